// Keeps the page up to date, and says so when it is not.

import { byId, clock, setTone, show, showRows } from "./elements.js";
import { buildFaceplates } from "./faceplates.js";
import { ask, send, tell } from "./requests.js";
import { Trends } from "./trends.js";

const STATE_EVERY = 500; // ms
const TRENDS_EVERY = 2000;
const SILENT_AFTER = 4000;
const MISS_MATTERS_FOR = 60000;
const CHECK = "Check the plant.";
const STALE = {
  denied: () => [
    "NO ACCESS",
    "Open the whole address that the run printed, with the part after #.",
  ],
  silent: () => [
    "STALE DATA: no contact with the run",
    `It may still be in control, or have ended. This page cannot operate it. ${CHECK} ` +
      `For a new page: reactorloop ui ${plan?.file ?? "RUN"}`,
  ],
  stalled: () => [
    "STALE DATA: the run has stalled",
    `It makes no scans and takes no commands. Only the PLC's watchdog can act. ${CHECK}`,
  ],
  ended: () => ["RUN ENDED: nothing is in control", sentence(state.message)],
  failed: () => ["RUN FAILED: nothing is in control", sentence(state.message)],
  lost: () => ["STALE DATA: the run cannot be found", `${sentence(state.message)} ${CHECK}`],
  killed: () => [
    "RUN DIED: nothing is in control",
    `It recorded no safe values. Only the PLC's watchdog can act. ${CHECK}`,
  ],
};

let plan, trends, showFaceplates;
let state = { condition: "connecting", status: null };
let answered = Date.now(); // not performance.now(), which may stand still while a PC sleeps
let lastLive = null;
let causeStood = false;
const misses = { count: null, at: -Infinity };

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");
const isOver = () => ["ended", "failed", "killed", "lost"].includes(state.condition);

// On a real plant, the time of day says more than the time from the start.
function when(seconds) {
  if (plan.command !== "run") return clock(seconds);
  const day = new Date(Date.parse(plan.started) + 1000 * seconds);
  const parts = { weekday: "short", hour: "2-digit", minute: "2-digit" };
  return `${clock(seconds)} (${day.toLocaleString([], parts)})`;
}

function build() {
  const rungs = {
    sim: "Simulation",
    hil: "Simulation, on a virtual PLC",
    run: `PLC at ${plan.url}`,
  };
  const shadow = plan.shadow ? ", in SHADOW: nothing is written" : "";
  show(byId("rig"), plan.rig);
  show(byId("rung"), (rungs[plan.command] ?? "") + shadow);
  showFaceplates = buildFaceplates(plan, byId("plates"));
  trends = new Trends(plan, when);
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

function showStatus(status) {
  const { link, timing } = status;
  show(byId("time"), clock(status.time));
  const working = plan.command === "sim" ? "simulated" : "OK";
  show(byId("link"), link.ok ? working : "LOST", link.ok ? "" : "danger");
  if (timing.missed > (misses.count ?? Infinity)) misses.at = Date.now();
  misses.count = timing.missed;
  const ms = (seconds) => `${(1000 * seconds).toFixed(1)} ms`;
  show(
    byId("timing"),
    `${timing.scans} scans of ${timing.period} s, ${timing.missed} missed; ` +
      `${ms(timing.lateness)} late, at worst ${ms(timing.worst_lateness)}`,
    Date.now() - misses.at < MISS_MATTERS_FOR ? "warning" : "",
  );
  byId("ack").disabled = status.alarms.every((alarm) => alarm.acknowledged);
  byId("reset").disabled = !status.trip;
  // A refused reset would otherwise say that a cause stands, under a banner that says none does.
  const [verdict, cause] = [byId("alarm-verdict"), status.trip?.standing_cause];
  if (causeStood && !cause && verdict.classList.contains("warning")) tell(verdict, "");
  causeStood = Boolean(cause);
  showFaceplates(status);
}

function alarmRow({ time, kind, message, active, acknowledged }) {
  const standing = kind === "trip" ? "latched" : active ? "active" : "cleared";
  const seen = acknowledged ? "acknowledged" : "UNACKNOWLEDGED";
  return {
    cells: [kind.toUpperCase(), when(time), `${standing}, ${seen}`, message],
    className: `${kind === "trip" ? "danger" : "warning"} ${acknowledged ? "acknowledged" : ""}`,
  };
}

// Returns the headline, its detail and its tone, for the worst that stands.
function summary({ link, trip, alarms, sensors, modes, shadow }) {
  if (!link.ok) {
    const outlook = trip
      ? "Tripped, but only the PLC's watchdog can act."
      : "A trip follows if it lasts.";
    return [
      "PLC LINK LOST",
      `The outputs may not arrive. ${outlook} ${sentence(link.failure)}`,
      "danger",
    ];
  }
  if (trip) {
    const next = trip.standing_cause
      ? `Reset must wait: ${trip.standing_cause}.`
      : "No cause stands now. Reset leads to manual.";
    const outputs = shadow ? "in shadow, nothing is written" : "outputs sent to their safe values";
    const cause = trip.message.replace(/\.$/, "");
    return [`TRIPPED: ${outputs}`, `At ${when(trip.time)}, ${cause}. ${next}`, "danger"];
  }
  const bad = Object.keys(sensors).filter((name) => sensors[name].quality !== "good");
  if (bad.length)
    return ["BAD READING", `${bad.join(", ")}. A trip follows if it lasts.`, "warning"];
  if (alarms.length) {
    const count = alarms.length > 1 ? `${alarms.length} ALARMS` : "ALARM";
    const cleared = alarms.some((alarm) => alarm.active) ? "" : ", cleared";
    const { time, message } = alarms.at(-1);
    return [count + cleared, `At ${when(time)}, ${message}`, "warning"];
  }
  const manual = Object.keys(modes).filter((name) => modes[name] === "manual");
  return ["No alarms", manual.length ? `In manual: ${manual.join(", ")}.` : "", ""];
}

function showCondition() {
  const unheard = !isOver() && state.condition !== "denied" && Date.now() - answered > SILENT_AFTER;
  const condition = unheard ? "silent" : state.condition;
  if (condition === "connecting") return;
  const live = condition === "live";
  const [headline, detail, tone] = live ? summary(state.status) : STALE[condition]();
  const since =
    !live && lastLive ? `Last live at ${new Date(lastLive).toLocaleTimeString()}. ` : "";
  show(byId("headline"), headline);
  show(byId("detail"), since + detail);
  setTone(byId("banner"), tone);
  document.body.classList.toggle("stale", !live);
  document.title = `${headline.split(":")[0]} · ${plan?.rig ?? "reactorloop"}`;
  for (const fields of document.querySelectorAll("fieldset")) fields.disabled = !live;
  byId("safe").disabled = isOver(); // while there is any hope, it can be tried
  const rows = state.status?.alarms.map(alarmRow).reverse() ?? [];
  showRows(byId("alarm-rows"), rows.length ? rows : [{ cells: [live ? "None" : "Not known"] }]);
  trends?.judge(live && !document.hidden ? state.status.timing : null);
}

byId("safe").onclick = () => send({ kind: "safe" }, byId("safe-verdict"));
byId("ack").onclick = () => send({ kind: "ack" }, byId("alarm-verdict"));
byId("reset").onclick = () => send({ kind: "reset" }, byId("alarm-verdict"));
setInterval(showCondition, STATE_EVERY); // a request that hangs must not keep the page looking live
followState();
