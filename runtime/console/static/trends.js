// A chart for each signal, all over the same span, and the latest events.

import { amount, byId, clock, element, show, showRows, unitName } from "./elements.js";
import { ask, Rejection } from "./requests.js";

const [INK, DIM, GRID, RED] = ["#22282e", "#555d65", "#d9dbdd", "#c01818"];
const TICKS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];
const BEHIND_AFTER = 15000; // ms without a new scan in the run file, besides three scan periods

export class Trends {
  // `when` words an event's time.
  constructor(plan, when) {
    this.when = when;
    this.span = "all";
    this.charts = [...plan.sensors, ...plan.actuators].map((signal) => {
      const remark = element("small");
      const plot = element("div", { className: signal.range ? "chart short" : "chart" });
      byId("trends").append(element("h3", {}, `${signal.name} `, remark), plot);
      return { signal, remark, plot };
    });
    this.buttons = plan.spans.map((span) => {
      const onclick = () => {
        this.span = span;
        this.refresh();
      };
      return element("button", { onclick }, span);
    });
    byId("spans").append(...this.buttons);
    addEventListener("scrollend", () => this.draw());
    addEventListener("resize", () => this.draw());
    addEventListener("load", () => this.draw());
  }

  async refresh() {
    for (const button of this.buttons) button.ariaPressed = button.textContent === this.span;
    if (this.asking) return;
    this.asking = true;
    const span = this.span;
    try {
      const data = await ask(`/trends/${encodeURIComponent(span)}`);
      if (data.end !== this.data?.end) this.grew = performance.now();
      [this.data, this.trouble] = [data, ""];
      const row = ({ time, kind, source, message }) => ({
        cells: [this.when(time), kind, source, message],
      });
      showRows(byId("event-rows"), data.events.map(row));
      this.draw();
    } catch (error) {
      this.trouble = error instanceof Rejection ? `the run file ${error.message}` : "no answer";
    } finally {
      this.asking = false;
    }
    if (span !== this.span) await this.refresh();
  }

  // The run file can fail, or fall behind, while the run goes on. `timing` is null if it does not.
  judge(timing) {
    const allowed = timing && BEHIND_AFTER + (3000 * timing.period) / timing.speed;
    const behind = performance.now() - this.grew > allowed && "the run file does not grow";
    const trouble = timing && (this.trouble || behind);
    show(byId("trend-trouble"), trouble ? `NOT UP TO DATE: ${trouble}` : "", "warning");
  }

  draw() {
    if (!this.data || !window.Plotly) return;
    for (const chart of this.charts) {
      const { top, bottom } = chart.plot.getBoundingClientRect();
      if (bottom > -innerHeight && top < 2 * innerHeight) drawChart(chart, this.data);
    }
  }
}

function drawChart({ signal, remark, plot }, { start, end, lines, trips }) {
  const value = lines[signal.name];
  const setpoint = lines[`${signal.name}.setpoint`] ?? { x: [], y: [] };
  const limits = Object.entries(signal.limits ?? {});
  const [low, high] = signal.range ?? extent([...value.y, ...setpoint.y], limits);
  const margin = 0.08 * (high - low);
  const inView = ([, level]) => level >= low && level <= high;
  const words = ([key, level]) => `${key.replace("_", " ")} ${level}`;
  const beyond = limits
    .filter((limit) => !inView(limit))
    .map(words)
    .join(", ");
  show(
    remark,
    [unitName(signal.unit), beyond && `off the chart: ${beyond}`].filter(Boolean).join(" · "),
  );

  const last = Math.max(end, start + 10);
  const step =
    TICKS.find((tick) => tick * 8 >= last - start) ?? 86400 * Math.ceil((last - start) / 691200);
  const tickvals = [];
  for (let tick = Math.ceil(start / step) * step; tick <= last; tick += step) tickvals.push(tick);
  const axis = { gridcolor: GRID, zeroline: false, fixedrange: true };
  const level = ([, y]) => ({
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: y,
    y1: y,
    line: { color: DIM, width: 1.5, dash: "dot" },
  });
  const upright = (x) => ({
    type: "line",
    yref: "paper",
    y0: 0,
    y1: 1,
    x0: x,
    x1: x,
    line: { color: RED, width: 1.5 },
  });
  const caption = (limit) => ({
    text: words(limit),
    xref: "paper",
    x: 1,
    xanchor: "left",
    y: limit[1],
    showarrow: false,
  });
  const traces = [
    trace(setpoint, { color: "#a3aab0", width: 4, dash: "9px,6px" }),
    trace(value, { color: INK, width: 1.5, shape: signal.range ? "hv" : "linear" }),
  ];
  const layout = {
    width: plot.clientWidth,
    height: plot.clientHeight,
    margin: { l: 56, r: 104, t: 4, b: 22 },
    font: { family: "system-ui, sans-serif", size: 11, color: DIM },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "#f8f8f8",
    showlegend: false,
    xaxis: { ...axis, range: [start, last], tickvals, ticktext: tickvals.map(clock) },
    yaxis: { ...axis, range: [low - margin, high + margin], exponentformat: "none" },
    shapes: [...limits.filter(inView).map(level), ...trips.map(upright)],
    annotations: limits.filter(inView).map(caption),
  };
  Plotly.react(plot, traces, layout, { displayModeBar: false, typesetMath: false });
}

function trace({ x, y }, line) {
  const text = x.map((time, index) => `${amount(y[index])} at ${clock(time)}`);
  return { x, y, text, line, mode: "lines", hoverinfo: "text" };
}

// A far limit would flatten the line, so only those within twice its height are taken in.
function extent(values, limits) {
  const known = values.filter((value) => value !== null);
  let [low, high] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const lacking = Math.max(0, (0.01 * Math.abs(high) || (low === high ? 1 : 0)) - (high - low));
  [low, high] = [low - lacking / 2, high + lacking / 2];
  const reach = 2 * (high - low);
  const near = limits.map(([, level]) => level).filter((y) => y > low - reach && y < high + reach);
  return [Math.min(low, ...near), Math.max(high, ...near)];
}
