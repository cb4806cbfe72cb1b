// The form that retunes a running loop.

import { element } from "./elements.js";
import { send, tell, typedNumber } from "./requests.js";

const isTime = (key) => key.endsWith("_time");

// Its keys come with the first status. A loop that cannot be retuned gets no form.
export function addTuning(plate, loop) {
  const fields = new Map();
  const onsubmit = async (event) => {
    event.preventDefault();
    const typed = [...fields].filter(([, field]) => field.value.trim());
    if (!typed.length) return tell(plate.verdict, "Not sent: no new value is given.", "warning");
    const words = typed.map(([key, field]) => word(key, field.value.trim(), plate.verdict));
    if (words.includes(null)) return;
    if (await send({ kind: "tune", target: loop, value: words.join(" ") }, plate.verdict)) {
      form.reset();
    }
  };
  const form = element("form", { onsubmit }, element("button", {}, "Retune"));
  const fold = element("details", { hidden: true }, element("summary", {}, "Tuning"), form);
  plate.verdict.before(fold);
  plate.updates.push((status) => {
    for (const [key, value] of Object.entries(status.tunings[loop] ?? {})) {
      if (!fields.has(key)) {
        fields.set(key, element("input", { autocomplete: "off" }));
        const name = element("span", {}, key.replace("_", " ") + (isTime(key) ? " (s)" : ""));
        form.lastChild.before(element("label", { className: "line" }, name, fields.get(key)));
        fold.hidden = false;
      }
      fields.get(key).placeholder = value === null ? "off" : Number(value.toPrecision(4));
    }
  });
}

function word(key, typed, verdict) {
  if (isTime(key) && typed === "off") return `${key}=off`;
  const value = typedNumber(typed, verdict);
  return value === null ? null : `${key}=${value}${isTime(key) ? "s" : ""}`;
}
