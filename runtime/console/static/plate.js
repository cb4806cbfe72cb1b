// A panel of readings and controls, with the verdict on its latest command.

import { element } from "./elements.js";
import { send, typedNumber } from "./requests.js";

export class Plate {
  constructor(title, remark = "") {
    const name = element("h2", {}, `${title} `, element("small", {}, remark));
    this.heading = element("div", { className: "heading" }, name);
    this.verdict = element("output");
    const fields = element("fieldset", {}, this.heading, this.verdict);
    this.section = element("section", { className: "plate", ariaLabel: title }, fields);
    this.updates = [];
  }

  add(...lines) {
    this.verdict.before(element("div", { className: "signal" }, ...lines));
  }

  button(text, command) {
    return element("button", { onclick: () => send(command, this.verdict) }, text);
  }

  // The field never shows the live value, so no refresh has anything to overwrite.
  entry(kind, target, whyNot = () => "") {
    const field = element("input", { ariaLabel: `New ${kind} of ${target}`, autocomplete: "off" });
    const button = element("button", {}, "Set");
    const onsubmit = async (event) => {
      event.preventDefault();
      const typed = field.value;
      const value = typedNumber(typed, this.verdict);
      if (value === null) return;
      if ((await send({ kind, target, value }, this.verdict)) && field.value === typed) {
        field.value = "";
      }
    };
    this.updates.push((status) => {
      const reason = whyNot(status);
      field.disabled = button.disabled = Boolean(reason);
      field.placeholder = reason || `new ${kind}`;
    });
    return element("form", { onsubmit }, field, button);
  }
}
