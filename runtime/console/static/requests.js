// All that the page asks of its server.

import { show } from "./elements.js";

const VERDICT_STAYS = 8000; // ms; a refusal stays until the next command
// A browser has six connections to a server. State and trends take two, and GO SAFE needs one.
const MOST_WAITING = 3;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export class Rejection extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

export async function ask(path, options = {}) {
  const token = encodeURIComponent(location.hash.slice(1));
  const headers = { ...options.headers, Authorization: `Bearer ${token}` };
  const response = await fetch(path, { ...options, headers });
  const content = await response.json();
  if (!response.ok) throw new Rejection(response.status, content.error);
  return content;
}

let waiting = 0;
const fading = new WeakMap();

export function tell(output, text, tone = "") {
  clearTimeout(fading.get(output));
  show(output, text, tone);
}

// Returns the number, or null after saying in `output` why it is none.
export function typedNumber(typed, output) {
  if (NUMBER.test(typed.trim()) && Number.isFinite(Number(typed))) return Number(typed);
  const remedy = "Write one such as 52.5, with a point and no unit.";
  tell(output, `Not sent: “${typed}” is not a number. ${remedy}`, "warning");
  return null;
}

// Shows the scan's verdict in `output`, and returns whether the command was carried out.
export async function send(command, output, headers = {}) {
  if (waiting >= MOST_WAITING && command.kind !== "safe") {
    tell(output, "Not sent: earlier commands still wait for a scan.", "warning");
    return false;
  }
  tell(output, "Waiting for the next scan…");
  waiting += 1;
  try {
    const body = JSON.stringify(command);
    const verdict = await ask("/command", { method: "POST", body, headers });
    if (verdict.kind === "refused") {
      tell(output, `Refused: ${verdict.message}`, "warning");
      return false;
    }
    tell(output, `Done: ${verdict.message}`);
    fading.set(
      output,
      setTimeout(() => show(output, ""), VERDICT_STAYS),
    );
    return true;
  } catch (error) {
    const reason = error instanceof Rejection ? error.message : "the server does not answer";
    tell(output, `NOT CONFIRMED: ${reason}.`, "danger");
    return false;
  } finally {
    waiting -= 1;
  }
}
