// The present step, what it waits for, and its question.

import { amount, byId, element, show } from "./elements.js";
import { send, tell, typedNumber } from "./requests.js";
import { lasting, timeOfDay } from "./time.js";

const SKIP_WITHIN = 5000; // ms between the two presses
const STATES = { ready: "NOT STARTED", running: "RUNNING", held: "HELD", done: "DONE" };

// Returns the function that shows a status.
export function buildProcedure(plan) {
  if (!plan.procedure.length) return () => {};
  const [verdict, field, skip] = ["step-verdict", "question-amount", "step-skip"].map(byId);
  const items = plan.procedure.map(({ name, words }) => element("li", { title: words }, name));
  byId("steps").append(...items);
  byId("procedure").hidden = false;
  let now;
  let skipping = { number: 0, until: 0 };

  // With the step's number, so that a late or double press cannot answer the next step.
  const toStep = (command) => send({ kind: "step", ...command }, verdict, { "For-Step": now.number });
  const isSkipping = () => skipping.number === now.number && performance.now() < skipping.until;
  byId("step-hold").onclick = () => send({ kind: "recipe", value: "hold" }, verdict);
  byId("step-resume").onclick = () => send({ kind: "recipe", value: "resume" }, verdict);
  skip.onclick = () => {
    const meant = isSkipping();
    skipping = { number: now.number, until: meant ? 0 : performance.now() + SKIP_WITHIN };
    show(skip, meant ? "Skip step" : "Really skip?", meant ? "" : "warning");
    if (meant) toStep({ value: "skip" });
  };
  byId("question").onsubmit = async (event) => {
    event.preventDefault();
    const given = now.asks_amount && field.value.trim();
    if (given && typedNumber(given, verdict) === null) return;
    if (await toStep({ value: "confirm", target: given || "" })) field.value = "";
  };

  return (status) => {
    if (now && now.number !== status.procedure.number) tell(verdict, "");
    now = status.procedure;
    const { state, number, dose } = now;
    show(byId("step-title"), `Step ${number} of ${now.steps}: ${now.name}`);
    show(byId("step-state"), STATES[state], state === "held" ? "warning" : "");
    show(byId("step-words"), plan.procedure[number - 1].words);
    byId("question").hidden = !now.question;
    show(byId("question-text"), now.question ?? "");
    field.hidden = !now.asks_amount;
    field.placeholder = dose?.unit ?? "";
    byId("dose").hidden = !dose;
    if (dose) {
      show(byId("dose-amount"), `${amount(dose.done)} of ${dose.amount} ${dose.unit}`);
      byId("dose-bar").style.width = `${Math.min(100, (100 * dose.done) / dose.amount)}%`;
    }
    const waits = { ready: "Start", held: `Resume (${now.held_for})` }[state];
    show(byId("step-waits"), waits ?? (now.waits_for.join("; ") || "–"));
    show(byId("step-left"), timeLeft(now, status.time));
    show(byId("step-resume"), state === "ready" ? "Start" : "Resume");
    byId("step-hold").disabled = state !== "running";
    skip.disabled = state === "ready";
    if (!isSkipping()) show(skip, "Skip step");
    items.forEach((item, index) => {
      item.className = index + 1 < number ? "done" : "";
      item.ariaCurrent = index + 1 === number ? "step" : null;
    });
  };
}

function timeLeft({ state, time_left, open_ended }, time) {
  if (!time_left) return open_ended ? "not known" : "–";
  if (open_ended) return `at least ${lasting(time_left)}`;
  const end = state === "running" ? `, until ${timeOfDay(time + time_left, false)}` : "";
  return lasting(time_left) + end;
}
