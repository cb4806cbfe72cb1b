// The list of alarms, each with its own acknowledgement.

import { byId, element, showRows } from "./elements.js";
import { send, tell } from "./requests.js";
import { when } from "./time.js";

const verdict = byId("alarm-verdict");
let causeStood = false;

export function showAlarms(status, live) {
  const alarms = status?.alarms ?? [];
  const rows = alarms.map(row).reverse();
  showRows(byId("alarm-rows"), rows.length ? rows : [{ cells: [live ? "None" : "Not known"] }], ack);
  byId("ack").disabled = alarms.every((alarm) => alarm.acknowledged);
  byId("reset").disabled = !status?.trip;
  // A refused reset would otherwise say that a cause stands, under a banner that says none does.
  const cause = status?.trip?.standing_cause;
  if (causeStood && !cause && verdict.classList.contains("warning")) tell(verdict, "");
  causeStood = Boolean(cause);
}

function row({ time, kind, source, message, active, acknowledged }) {
  const standing = kind === "trip" ? "latched" : active ? "active" : "cleared";
  const seen = acknowledged ? "acknowledged" : "UNACKNOWLEDGED";
  return {
    cells: [kind.toUpperCase(), when(time), `${standing}, ${seen}`, message],
    className: `${kind === "trip" ? "danger" : "warning"} ${acknowledged ? "acknowledged" : ""}`,
    subject: acknowledged ? "" : source,
  };
}

function ack(source) {
  const onclick = () => send({ kind: "ack", target: source }, verdict);
  return element("button", { onclick, ariaLabel: `Acknowledge ${source}` }, "Seen");
}

byId("ack").onclick = () => send({ kind: "ack" }, verdict);
byId("reset").onclick = () => send({ kind: "reset" }, verdict);
