// One chart, for the signals that share a unit.

import { amount, element, show, unitName } from "./elements.js";
import { date, roundTimes, timeOfDay, weekday, when } from "./time.js";

const [DIM, GRID, RED] = ["#555d65", "#d9dbdd", "#c01818"];
// None is red, amber or purple, which mean trouble on this page.
const COLOURS = ["#22282e", "#0072b2", "#009e73", "#8c6d31", "#56b4e9", "#cc79a7", "#7f8c1f"];
const [HOUR, DAY] = [3600, 86400];
const TICKS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, HOUR, 7200, 21600, 43200, DAY];
const TICK_WIDTH = 85; // pixels
const NO_LINE = { x: [], y: [] };

// Plotly reads some markup in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

export class Chart {
  // `zoom` gets the first and last second of a stretch that is dragged over.
  constructor(signals, zoom) {
    this.zoom = zoom;
    this.signals = signals.map((signal, index) => ({
      ...signal,
      colour: COLOURS[index % COLOURS.length],
    }));
    this.remark = element("small");
    this.heading = element("h3", {}, ...this.signals.flatMap((one) => [this.key(one), " "]));
    this.heading.append(this.remark);
    const size = signals.length > 2 ? "tall" : signals.every((one) => one.range) ? "short" : "";
    this.plot = element("div", { className: `chart ${size}` });
  }

  key(signal) {
    const key = element("button", { className: "key" }, signal.name);
    key.style.borderColor = signal.colour;
    key.onclick = () => {
      signal.hidden = key.classList.toggle("off");
      if (this.data) this.draw(this.data);
    };
    return key;
  }

  draw(data) {
    const first = !this.data;
    this.data = data;
    // Drawing anew would drop a drag that is under way.
    if (this.plot.matches(":active") || document.querySelector(".dragcover")) return;
    const signals = this.signals.filter((signal) => !signal.hidden);
    const traces = signals.flatMap((signal) => tracesOf(signal, data.lines));
    const limits = signals.flatMap((signal) => limitsOf(signal, this.signals.length > 1));
    const ranges = signals.every((one) => one.range) ? signals.flatMap((one) => one.range) : [];
    const values = ranges.length ? ranges : traces.flatMap(({ y }) => y);
    const least = Math.max(0, ...signals.map(({ range }) => (range ? range[1] - range[0] : 0) / 10));
    const [low, high] = extent(values, limits, least);
    const inView = limits.filter(({ level }) => level >= low && level <= high);
    const beyond = limits.filter((limit) => !inView.includes(limit)).map(({ words }) => words);
    const unit = unitName(this.signals[0].unit);
    const notes = [unit, beyond.length && `off the chart: ${beyond.join(", ")}`];
    show(this.remark, notes.filter(Boolean).join(" · "));

    const [width, height] = [this.plot.clientWidth, this.plot.clientHeight];
    const [start, end] = [data.start, Math.max(data.end, data.start + 5)];
    const steps = data.steps.filter((step) => step.start <= end && (step.end ?? end) > start);
    const named = this.plot === this.plot.parentNode.querySelector(".chart") ? steps : [];
    const axis = { gridcolor: GRID, zeroline: false, fixedrange: true };
    const margin = 0.1 * (high - low);
    const layout = {
      width,
      height,
      margin: { l: 44, r: 8, t: named.length ? 18 : 4, b: 22 },
      font: { family: "system-ui, sans-serif", size: 11, color: DIM },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "#f8f8f8",
      showlegend: false,
      // A finger on a chart must scroll the page; the buttons zoom there.
      xaxis: { ...axis, ...ticks(start, end, width), fixedrange: !matchMedia("(hover)").matches },
      yaxis: { ...axis, range: [low - margin, high + margin], exponentformat: "none" },
      shapes: [
        ...inView.map(levelLine),
        ...steps.map((step) => upright(step.start, "#a3aab0")),
        ...data.trips.map((time) => upright(time, RED)),
      ],
      annotations: [
        ...captions(inView, (16 * (high - low)) / height),
        ...named.flatMap((step) => stepCaption(step, start, end, width)),
      ],
    };
    const options = { displayModeBar: false, typesetMath: false, showTips: false };
    Plotly.react(this.plot, traces, layout, { ...options, doubleClick: false });
    if (first) {
      this.plot.on("plotly_relayout", (change) => {
        const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
        if (ends.every(Number.isFinite)) this.zoom(...ends);
      });
    }
  }
}

function tracesOf({ name, unit, range, colour: color }, lines) {
  const trace = (label, { x, y }, line, opacity = 1) => {
    const text = x.map((time, at) => plain(`${label} ${amount(y[at], unit)}, ${when(time)}`));
    return { x, y, text, line: { color, ...line }, opacity, mode: "lines", hoverinfo: "text" };
  };
  const setpoint = lines[`${name}.setpoint`] ?? NO_LINE;
  // Of an output that cycles on and off, the share says more than the pulses.
  const value = lines[`${name}.demand`] ?? lines[name];
  const wanted = trace(`${name} setpoint`, setpoint, { width: 4, dash: "9px,6px" }, 0.35);
  const own = trace(name, value, { width: 1.5, shape: range ? "hv" : "linear" });
  return setpoint.x.length ? [wanted, own] : [own];
}

function limitsOf({ name, limits = {}, colour }, named) {
  return Object.entries(limits).map(([key, level]) => ({
    level,
    colour,
    words: `${named ? `${name} ` : ""}${key.replace("_", " ")} ${level}`,
  }));
}

function ticks(start, end, width) {
  const least = ((end - start) * TICK_WIDTH) / width;
  const step = TICKS.find((tick) => tick >= least) ?? DAY * Math.ceil(least / DAY);
  const tickvals = roundTimes(start, end, step);
  const words = (time) => {
    if (step >= DAY) return date(time);
    return (end - start > 18 * HOUR ? `${weekday(time)} ` : "") + timeOfDay(time, step < 60);
  };
  return { range: [start, end], tickvals, ticktext: tickvals.map(words) };
}

function levelLine({ level, colour: color }) {
  const line = { color, width: 1, dash: "dot" };
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line };
}

function upright(x, color) {
  return { type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: { color, width: 1.5 } };
}

// Limits that lie within a line of text of each other get their captions side by side.
function captions(limits, lineHeight) {
  return limits.map(({ level, words, colour: color }, index) => {
    const crowd = limits.slice(0, index).filter((one) => Math.abs(one.level - level) < lineHeight);
    const label = { text: plain(words), font: { color }, bgcolor: "#f8f8f8c0", showarrow: false };
    const place = { xref: "paper", x: 0.005 + 0.42 * crowd.length, xanchor: "left", y: level };
    return { ...place, yshift: 7, ...label };
  });
}

function stepCaption(step, start, end, width) {
  const [x, last] = [Math.max(step.start, start), Math.min(step.end ?? end, end)];
  const letters = Math.floor(((last - x) / (end - start)) * (width / 7.5));
  const place = { x, xanchor: "left", yref: "paper", y: 1, yanchor: "bottom" };
  const text = plain(step.name.length > letters ? `${step.name.slice(0, letters - 1)}…` : step.name);
  return letters < 3 ? [] : [{ ...place, text, showarrow: false }];
}

// A far limit would flatten the lines, so only those within their height are taken in.
function extent(values, limits, least) {
  const known = values.filter((value) => value !== null);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const height = Math.max(least, 0.01 * Math.abs(high)) || (low === high ? 1 : 0);
  const lacking = Math.max(0, height - (high - low));
  [low, high] = [low - lacking / 2, high + lacking / 2];
  const reach = high - low;
  const near = limits.map(({ level }) => level).filter((y) => y > low - reach && y < high + reach);
  return [Math.min(low, ...near), Math.max(high, ...near)];
}
