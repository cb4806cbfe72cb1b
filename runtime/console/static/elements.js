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
  for (const name of ["warning", "danger"]) target.classList.toggle(name, name === tone);
}

const shownRows = new WeakMap();

export function showRows(body, rows) {
  const content = JSON.stringify(rows);
  if (shownRows.get(body) === content) return;
  shownRows.set(body, content);
  const row = ({ cells, className = "" }) =>
    element("tr", { className }, ...cells.map((cell) => element("td", {}, cell)));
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

export function clock(seconds) {
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}
