// The charts, all over the same stretch of time, and the latest events.

import { Chart } from "./chart.js";
import { byId, element, show, showRows } from "./elements.js";
import { ask, Rejection } from "./requests.js";
import { when } from "./time.js";

const BEHIND_AFTER = 15000; // ms without a new scan in the run file, besides three scan periods
const SHORTEST = 5; // seconds in a zoom
// By how much of the stretch its two ends move.
const MOVES = [
  ["Earlier", "‹", -0.5, -0.5],
  ["Zoom in", "+", 0.25, -0.25],
  ["Zoom out", "−", -0.5, 0.5],
  ["Later", "›", 0.5, 0.5],
];

export class Trends {
  constructor(plan) {
    this.span = "all"; // a span's name, which follows the run, or "FIRST-LAST" in seconds
    const zoom = (...ends) => this.zoom(...ends);
    this.charts = byUnit([...plan.sensors, ...plan.actuators]).map((one) => new Chart(one, zoom));
    byId("trends").append(...this.charts.flatMap((chart) => [chart.heading, chart.plot]));
    this.buttons = plan.spans.map((span) =>
      element("button", { onclick: () => this.choose(span) }, span),
    );
    byId("spans").append(...this.buttons);
    for (const [title, sign, first, last] of MOVES) {
      const onclick = () => {
        const { start, end } = this.data;
        this.zoom(start + first * (end - start), end + last * (end - start));
      };
      byId("zoom").append(element("button", { onclick, title, ariaLabel: title }, sign));
    }
    for (const change of ["scrollend", "resize", "load"]) {
      addEventListener(change, () => this.draw());
    }
  }

  choose(span) {
    this.span = span;
    this.refresh();
  }

  zoom(first, last) {
    const [recorded, length] = [this.data.recorded, Math.max(last - first, SHORTEST)];
    const start = Math.max(0, Math.min(first, recorded - length));
    this.choose(length >= recorded ? "all" : `${start.toFixed(3)}-${(start + length).toFixed(3)}`);
  }

  async refresh() {
    for (const button of this.buttons) button.ariaPressed = button.textContent === this.span;
    if (this.asking) return;
    this.asking = true;
    const span = this.span;
    try {
      const data = await ask(`/trends/${encodeURIComponent(span)}`);
      if (data.recorded !== this.data?.recorded) this.grew = performance.now();
      [this.data, this.trouble] = [data, ""];
      const row = ({ time, kind, source, message }) => ({
        cells: [when(time), kind, source, message],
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
    const zoomed = this.buttons.every((button) => button.textContent !== this.span);
    const text = trouble ? `NOT UP TO DATE: ${trouble}` : zoomed ? "ZOOMED: not following" : "";
    show(byId("trend-trouble"), text, "warning");
  }

  draw() {
    if (!this.data || !window.Plotly) return;
    for (const chart of this.charts) {
      const { top, bottom } = chart.plot.getBoundingClientRect();
      if (bottom > -innerHeight && top < 2 * innerHeight) chart.draw(this.data);
    }
  }
}

// Signals without a unit may have any scale, so each gets a chart of its own.
function byUnit(signals) {
  const groups = new Map();
  for (const signal of signals) {
    const key = signal.unit.replace("degC", "°C") || signal;
    groups.set(key, [...(groups.get(key) ?? []), signal]);
  }
  return [...groups.values()];
}
