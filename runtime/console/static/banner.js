// The worst that stands, as a headline, its detail and its tone.

import { when } from "./time.js";

const CHECK = "Check the plant.";

const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");

export function staleBanner(condition, message, plan) {
  return {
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
    ended: () => ["RUN ENDED: nothing is in control", sentence(message)],
    failed: () => ["RUN FAILED: nothing is in control", sentence(message)],
    lost: () => ["STALE DATA: the run cannot be found", `${sentence(message)} ${CHECK}`],
    killed: () => [
      "RUN DIED: nothing is in control",
      `It recorded no safe values. Only the PLC's watchdog can act. ${CHECK}`,
    ],
  }[condition]();
}

export function liveBanner(status, plan) {
  for (const look of [lostLink, trip, local, badReading, alarms, procedure]) {
    const banner = look(status, plan);
    if (banner) return banner;
  }
  const manual = Object.keys(status.modes).filter((name) => status.modes[name] === "manual");
  return ["No alarms", manual.length ? `In manual: ${manual.join(", ")}.` : "", ""];
}

function doubts({ not_safe }) {
  const reasons = Object.entries(not_safe).map(([name, why]) => `${name} (${why})`);
  return reasons.length ? `NOT KNOWN TO BE SAFE: ${reasons.join(", ")}. ` : "";
}

function lostLink(status, plan) {
  const lost = plan.devices.filter((one) => !one.dispensable && !status.devices[one.name].ok);
  if (!lost.length) return null;
  const names = lost.map((one) => one.name).join(", ");
  const outlook = status.trip ? `Tripped. ${doubts(status)}` : "A trip follows if it lasts. ";
  return [
    plan.devices.length > 1 ? `LINK LOST: ${names}` : "PLC LINK LOST",
    `Outputs may not arrive there. ${outlook}${sentence(status.link.failure)}`,
    "danger",
  ];
}

function trip(status) {
  if (!status.trip) return null;
  const { time, message, standing_cause } = status.trip;
  const next = standing_cause
    ? `Reset must wait: ${standing_cause}.`
    : "No cause stands now. Reset leads to manual.";
  const outputs = status.safe_confirmed ? "the outputs are safe" : "outputs not yet confirmed safe";
  return [
    `TRIPPED: ${status.shadow ? "in shadow, nothing is written" : outputs}`,
    `${status.shadow ? "" : doubts(status)}At ${when(time)}, ${message.replace(/\.$/, "")}. ${next}`,
    "danger",
  ];
}

function local({ devices, shadow }, plan) {
  const unlent = plan.devices.filter(({ name }) => devices[name].remote === false);
  if (shadow || !unlent.length) return null;
  const names = unlent.map((one) => one.title).join(", ");
  return ["IN LOCAL", sentence(`this run cannot move the outputs of ${names}`), "warning"];
}

function badReading({ sensors }, plan) {
  const bad = plan.sensors.filter(
    ({ name, on_bad }) => on_bad === "trip" && sensors[name].quality !== "good",
  );
  const names = bad.map((one) => one.name).join(", ");
  return bad.length ? ["BAD READING", `${names}. A trip follows if it lasts.`, "warning"] : null;
}

function alarms({ alarms }) {
  if (!alarms.length) return null;
  const count = alarms.length > 1 ? `${alarms.length} ALARMS` : "ALARM";
  const cleared = alarms.some((alarm) => alarm.active) ? "" : ", cleared";
  const { time, message } = alarms.at(-1);
  return [count + cleared, `At ${when(time)}, ${message}`, "warning"];
}

function procedure({ procedure }) {
  if (procedure?.question) return ["WAITING FOR YOU", procedure.question, "request"];
  if (procedure?.state === "ready") return ["NOT STARTED", "Press Start to begin.", "request"];
  if (procedure?.state !== "held") return null;
  return ["PROCEDURE HELD", `${sentence(procedure.held_for)} Resume goes on.`, "request"];
}
