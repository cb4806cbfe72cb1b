// Keeps the page up to date, and says so when it is not.

import { showAlarms } from "./alarms.js";
import { liveBanner, staleBanner } from "./banner.js";
import { byId, element, setTone, show } from "./elements.js";
import { buildFaceplates } from "./faceplates.js";
import { buildProcedure } from "./procedure.js";
import { ask, send } from "./requests.js";
import { sound } from "./sound.js";
import { clock, pause, setStart } from "./time.js";
import { Trends } from "./trends.js";

const STATE_EVERY = 500; // ms
const TRENDS_EVERY = 2000;
const SILENT_AFTER = 4000;
const MISS_MATTERS_FOR = 60000;
const QUIET = ["ended", "denied"];

let plan, trends, showFaceplates, showProcedure;
let state = { condition: "connecting", status: null };
let answered = Date.now(); // not performance.now(), which may stand still while a PC sleeps
let lastLive = null;
const misses = { count: null, at: -Infinity };
const deviceLabels = new Map();

const isOver = () => ["ended", "failed", "killed", "lost"].includes(state.condition);

function build() {
  const several = plan.devices.length > 1;
  const rungs = {
    sim: "Simulation",
    hil: `Simulation, on ${several ? "virtual devices" : "a virtual PLC"}`,
    run: several ? `Live, on ${plan.devices.length} devices` : `PLC at ${plan.url}`,
  };
  const shadow = plan.shadow ? ", in SHADOW: nothing is written" : "";
  show(byId("rig"), plan.rig);
  show(byId("rung"), (rungs[plan.command] ?? "") + shadow);
  for (const { name } of several ? plan.devices : []) deviceLabels.set(name, element("span"));
  byId("devices").append(...deviceLabels.values());
  byId("link").hidden = several;
  setStart(plan.started);
  showFaceplates = buildFaceplates(plan, byId("plates"));
  showProcedure = buildProcedure(plan);
  trends = new Trends(plan);
  followTrends();
}

async function followState() {
  while (!isOver()) {
    try {
      if (!plan) {
        plan = await ask("/plan");
        build();
      }
      state = await ask("/state", { signal: AbortSignal.timeout(2 * SILENT_AFTER) });
      answered = Date.now();
      if (state.condition === "live") lastLive = answered;
    } catch (error) {
      state = { ...state, condition: error.status === 401 ? "denied" : "silent" };
    }
    if (state.status) showStatus(state.status);
    showCondition();
    await pause(isOver() ? 0 : STATE_EVERY);
  }
  trends.refresh();
}

async function followTrends() {
  while (!isOver()) {
    if (!document.hidden) await trends.refresh();
    await pause(TRENDS_EVERY);
  }
}

// A request that hangs must not keep the page looking live.
async function followCondition() {
  for (;;) {
    await pause(STATE_EVERY);
    showCondition();
  }
}

function showStatus(status) {
  const { link, timing } = status;
  show(byId("time"), clock(status.time));
  const working = plan.command === "sim" ? "simulated" : "OK";
  show(byId("link"), link.ok ? working : "LOST", link.ok ? "" : "danger");
  for (const [name, label] of deviceLabels) {
    const { ok, remote, slow } = status.devices[name];
    const trouble = !ok ? "LOST" : remote === false ? "LOCAL" : slow ? "slow" : "";
    show(label, `${name} ${trouble || "OK"}`, !ok ? "danger" : remote === false ? "warning" : "");
  }
  if (timing.missed > (misses.count ?? Infinity)) misses.at = Date.now();
  misses.count = timing.missed;
  const ms = (seconds) => `${(1000 * seconds).toFixed(1)} ms`;
  const missing = Date.now() - misses.at < MISS_MATTERS_FOR;
  show(byId("timing"), `${timing.missed} of ${timing.scans} scans missed`, missing ? "warning" : "");
  byId("timing").title =
    `A scan every ${timing.period} s: ${ms(timing.lateness)} late, ` +
    `at worst ${ms(timing.worst_lateness)}`;
  showFaceplates(status);
  showProcedure(status);
}

function showCondition() {
  const unheard = !isOver() && state.condition !== "denied" && Date.now() - answered > SILENT_AFTER;
  const condition = unheard ? "silent" : state.condition;
  if (condition === "connecting") return;
  const [live, status] = [condition === "live", state.status];
  const [headline, detail, tone] = live
    ? liveBanner(status, plan)
    : staleBanner(condition, state.message, plan);
  const since =
    !live && lastLive ? `Last live at ${new Date(lastLive).toLocaleTimeString()}. ` : "";
  show(byId("headline"), headline);
  show(byId("detail"), since + detail);
  setTone(byId("banner"), tone);
  document.body.classList.toggle("stale", !live);
  document.title = `${headline.split(":")[0]} · ${plan?.rig ?? "reactorloop"}`;
  for (const fields of document.querySelectorAll("fieldset")) fields.disabled = !live;
  byId("safe").disabled = isOver(); // while there is any hope, it can be tried
  showAlarms(status, live);
  sound(live ? callOf(status) : QUIET.includes(condition) ? "" : "trip");
  trends?.judge(live && !document.hidden ? status.timing : null);
}

function callOf({ alarms, procedure }) {
  const unheard = alarms.filter((alarm) => !alarm.acknowledged);
  if (unheard.some((alarm) => alarm.kind === "trip")) return "trip";
  return unheard.length ? "alarm" : procedure?.question ? "question" : "";
}

byId("safe").onclick = () => send({ kind: "safe" }, byId("safe-verdict"));
byId("note").onsubmit = async (event) => {
  event.preventDefault();
  const [field, value] = [byId("note-text"), byId("note-text").value];
  if ((await send({ kind: "note", value }, byId("note-verdict"))) && field.value === value) {
    field.value = "";
  }
};
followCondition();
followState();
