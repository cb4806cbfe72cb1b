// Builds and fills elements. Strings only ever become text, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Touches only what has changed, so that a selection or a screen reader is not disturbed.
export function show(target, text, tone = "") {
  if (target.textContent !== text) target.textContent = text;
  setTone(target, tone);
}

export function setTone(target, tone) {
  for (const name of ["request", "warning", "danger"]) target.classList.toggle(name, name === tone);
}

const shownRows = new WeakMap();

// A row with a `subject` ends in the control that `control` makes for it.
export function showRows(body, rows, control) {
  const content = JSON.stringify(rows);
  if (shownRows.get(body) === content) return;
  shownRows.set(body, content);
  const row = ({ cells, className = "", subject }) => {
    const parts = subject === undefined ? cells : [...cells, subject && control(subject)];
    return element("tr", { className }, ...parts.map((part) => element("td", {}, part)));
  };
  body.replaceChildren(...rows.map(row));
}

// Four digits, or five from 100 up, where a tenth of a degree is too coarse.
export function amount(value, unit = "") {
  if (value === null) return "–";
  const size = Math.abs(value);
  const digits = size >= 1e4 ? value.toFixed(0) : value.toPrecision(size >= 100 ? 5 : 4);
  return `${value === 0 ? "0" : digits} ${unitName(unit)}`.trim();
}

export const unitName = (unit) => (unit === "degC" ? "°C" : unit);
