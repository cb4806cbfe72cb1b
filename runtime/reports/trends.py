"""The charts of a run report."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from .digest import MODES, STATES, Digest
from .marks import bands, step_panels
from .page import AMBER, GREY, INK, RED, Page, Plot, colour, label
from .panels import Panel, draw_stack, key
from .thinning import Series

ABNORMAL_EVENTS = ("trip", "failure")
_MOST_TRIP_LINES = 30
_SENSOR_LIMITS = [f"{k}_{side}" for k in ("trip", "alarm", "keep") for side in ("above", "below")]
_LINES: dict[str, Plot] = {
    "measured": {"width": 1.6},
    "true value": {"width": 1.2, "dash": "8px,2px,2px,2px"},
    "setpoint": {"width": 1.2, "dash": "6px,4px"},
    "simulated": {"width": 1.6},
    "estimate": {"width": 1.2, "dash": "3px,3px"},
    "output": {"width": 1.6, "shape": "hv"},
    "demand": {"width": 1.4, "dash": "2px,2px", "shape": "hv"},
    "trip limit": {"width": 1.2, "dash": "12px,4px", "color": RED},
    "alarm limit": {"width": 1.2, "dash": "12px,4px", "color": AMBER},
    "keep limit": {"width": 1.2, "dash": "12px,4px", "color": GREY},
    "output limit": {"width": 1, "dash": "12px,4px", "color": "#98a1a9"},
}
_MODE_COLOURS = {"auto": "#c5ccd2", "manual": "#e9b45c", "safe": RED}


class Trends:
    """Signals of several runs share a panel if they have the same name and unit."""

    def __init__(self, runs: Sequence[Digest]) -> None:
        self._runs = runs
        self._end = max(run.end for run in runs)
        self._keys: dict[str, Plot] = {}
        self._drawn = [(run, colour(index)) for index, run in enumerate(runs) if run.scans]

    def draw(self, page: Page) -> None:
        sensors = self._shared([list(run.settings.sensors) for run, _ in self._drawn])
        actuators = self._shared([list(run.settings.actuators) for run, _ in self._drawn])
        panels = [self._sensor(*signal, runs) for signal, runs in sensors.items()]
        panels += [self._actuator(*signal, runs) for signal, runs in actuators.items()]
        self._stack(page, [*panels, *self._lateness(), self._timeline()])

    def draw_states(self, page: Page) -> None:
        """Add the estimates, and the simulated plant's values that no sensor reads."""
        panels: dict[tuple[str, str], Panel] = {}
        for run, tint in self._drawn:
            measured = {f"true.{sensor.signal}" for sensor in run.settings.sensors.values()}
            for column, series in reversed(run.series.items()):
                kind, _, name = column.partition(".")
                known = column in measured and f"estimate.{name}" not in run.series
                if column.startswith(STATES) and not known:
                    unit = run.units[column]
                    panel = panels.setdefault((name, unit), Panel.of(name, unit, height=110))
                    self._line(panel, series, "simulated" if kind == "true" else kind, run, tint)
        if panels:
            page.heading("States of the plant")
            self._stack(page, list(reversed(panels.values())))

    def _shared(self, names: list[list[str]]) -> dict[tuple[str, str], list[tuple[Digest, str]]]:
        shared: dict[tuple[str, str], list[tuple[Digest, str]]] = {}
        for (run, tint), own in zip(self._drawn, names, strict=True):
            for name in own:
                shared.setdefault((name, run.units[name]), []).append((run, tint))
        return shared

    def _stack(self, page: Page, panels: list[Panel]) -> None:
        runs = [key(r.label, r.label, line={"color": tint, "width": 4}) for r, tint in self._drawn]
        trips = [event.time for run in self._runs for event in run.events if event.kind == "trip"]
        keys = [*(runs if len(self._runs) > 1 else []), *self._keys.values()]
        draw_stack(
            page,
            panels,
            keys,
            self._end,
            tuple(trips[:_MOST_TRIP_LINES]),
            heading=step_panels(self._runs),
            bands=bands(self._runs),
            since="" if self._runs[1:] else f"{self._runs[0].batch.clock(0):%Y-%m-%d %H:%M:%S}",
        )
        self._keys = {}

    def _line(
        self, panel: Panel, series: Series, role: str, run: Digest, tint: str, opacity: float = 1
    ) -> None:
        if not series.finite.size:
            return
        solid = "dash" not in _LINES[role]
        if len(self._runs) > 1:
            name, group = f"{run.label}: {role}", run.label
            if not solid:
                self._keys[role] = key(role, role, line=_LINES[role] | {"color": GREY})
        else:
            name, tint = role, tint if solid else INK
            group = "measured or applied" if role in ("measured", "output") else role
            self._keys[group] = key(group, group, line=_LINES[role] | {"color": tint})
        panel.line(series, name, _LINES[role] | {"color": tint}, legendgroup=group, opacity=opacity)

    def _limit(self, panel: Panel, value: float, role: str, in_view: bool = True) -> None:
        level = Series(np.array([0, self._end]), np.full(2, value))
        panel.line(level, role, _LINES[role], legendgroup=role)
        if in_view:
            self._keys[role] = key(role, role, line=_LINES[role])

    def _marks(self, panel: Panel, when: Series, height: float, name: str) -> None:
        """Underline the times at which `when` is no gap."""
        if when.finite.size:
            look = {"line": {"color": AMBER, "width": 5}}
            look["marker"] = {"color": AMBER, "size": 5, "symbol": "square"}
            where = {"x": when.times, "y": 0 * when.values + height, "mode": "lines+markers"}
            more = {"showlegend": False, "hoverinfo": "x+name"}
            panel.traces.append(key(name, name, **look) | where | more)
            self._keys[name] = key(name, name, line=look["line"])

    def _sensor(self, name: str, unit: str, runs: list[tuple[Digest, str]]) -> Panel:
        panel = Panel.of(name, unit, height=190)
        limits: dict[tuple[str, float], None] = {}
        for run, tint in runs:
            sensor, measured = run.settings.sensors[name], run.series[name]
            true = run.series.get(f"true.{sensor.signal}", measured)
            hidden = _differ(true, measured)  # behind noise, or a fault
            self._line(panel, measured, "measured", run, tint, opacity=0.5 if hidden else 1)
            if hidden:
                self._line(panel, true, "true value", run, tint)
            self._line(panel, run.series[f"{name}.setpoint"], "setpoint", run, tint)
            limits |= {(kind, getattr(sensor, kind)): None for kind in _SENSOR_LIMITS}
        low, high = _extent(panel)
        reach, remarks = high - low, []
        for kind, value in (limit for limit in limits if math.isfinite(limit[1])):
            # A distant limit would flatten the trend.
            near = low - reach <= value <= high + reach
            low, high = (min(low, value), max(high, value)) if near else (low, high)
            self._limit(panel, value, f"{kind.partition('_')[0]} limit", near)
            remarks.append(f"{kind.replace('_', ' ')} {value:g}{'' if near else ' (out of view)'}")
        panel.remark = ", ".join(remarks)
        panel.view(low, high)
        for run, _ in runs:
            below = low - 0.04 * (high - low)
            self._marks(panel, run.series[f"{name}.quality"], below, "bad reading")
        return panel

    def _actuator(self, name: str, unit: str, runs: list[tuple[Digest, str]]) -> Panel:
        actuators = [run.settings.actuators[name] for run, _ in runs]
        safe = [a.safe if a.safe == "hold" else f"{a.safe:g}" for a in actuators]
        facts = (
            f"range {a.range[0]:g} to {a.range[1]:g}, safe {value}"
            for a, value in zip(actuators, safe, strict=True)
        )
        panel = Panel.of(name, unit, height=130)
        panel.remark = "; ".join(dict.fromkeys(facts))
        limits = sorted({limit for actuator in actuators for limit in actuator.range})
        for limit in limits:
            self._limit(panel, limit, "output limit")
        for run, tint in runs:
            self._line(panel, run.series[f"{name}.demand"], "demand", run, tint)
            self._line(panel, run.series[name], "output", run, tint)
        low, high = _extent(panel)
        room = 0.5 * (limits[-1] - limits[0])
        panel.view(max(low, limits[0] - room), min(high, limits[-1] + room))
        if low < limits[0] - room or high > limits[-1] + room:
            panel.remark += f"; the demand leaves the view ({low:.4g} to {high:.4g})"
        return panel

    def _lateness(self) -> list[Panel]:
        panel = Panel("Lateness of the scans (ms)", height=80)
        for run, tint in self._drawn:
            late = run.series["lateness"]
            if late.finite.any():
                in_ms = Series(late.times, 1e3 * late.values)
                panel.line(in_ms, run.label, {"color": tint, "width": 1}, legendgroup=run.label)
            self._marks(panel, run.series["scan.missed"], 0, "missed scans")
        panel.view(0, _extent(panel)[1])
        return [panel] if panel.traces else []

    def _timeline(self) -> Panel:
        panel = Panel("Modes and events", "point at an event to read it")
        rows: list[str] = []
        for run, tint in self._drawn:
            prefix = f"{run.label}: " if len(self._runs) > 1 else ""
            for loop in run.settings.loops:
                self._modes(panel, run.series[f"{loop}.mode"], run.end, len(rows))
                rows.append(prefix + loop)
            panel.traces.append(_event_marks(run, tint, len(rows)))
            rows.append(f"{prefix}events")
        panel.height = 22 * len(rows)
        panel.axis = {
            "tickvals": list(range(len(rows))),
            "ticktext": [label(row if len(row) <= 36 else f"…{row[-35:]}") for row in rows],
            "range": [len(rows) - 0.5, -0.5],
            "fixedrange": True,
        }
        return panel

    def _modes(self, panel: Panel, modes: Series, end: float, row: int) -> None:
        changes = np.r_[True, np.diff(modes.values) != 0]
        edges, codes = np.r_[modes.times[changes], end], modes.values[changes]
        for code, mode in enumerate(MODES):
            if (held := np.flatnonzero(codes == code)).size:
                times = np.c_[edges[held], edges[held + 1], edges[held + 1]].ravel()
                bars = Series(times, np.tile([row, row, np.nan], held.size))
                style = {"color": _MODE_COLOURS[mode], "width": 12}
                panel.line(bars, mode, style, legendgroup=mode, hoverinfo="x+name")
                self._keys[mode] = key(mode, mode, line=style)


def _event_marks(run: Digest, tint: str, row: int) -> Plot:
    tints = dict.fromkeys(ABNORMAL_EVENTS, RED) | {"alarm": AMBER, "warning": AMBER}
    events = sorted(run.events, key=lambda event: event.kind in ABNORMAL_EVENTS)  # those on top
    texts = (textwrap.wrap(f"{e.kind}, {e.source}: {e.message}", 70, max_lines=4) for e in events)
    return {
        "x": [event.time for event in events],
        "y": [row] * len(events),
        "mode": "markers",
        "marker": {"symbol": "diamond", "color": [tints.get(e.kind, tint) for e in events]}
        | {"size": 9},
        "hovertext": ["<br>".join(map(label, lines)) for lines in texts],
        "hoverinfo": "x+text",
        "showlegend": False,
    }


def _differ(one: Series, other: Series) -> bool:
    """Whether two lines part by more than a float32 register rounds."""
    if not (one.finite.size and other.finite.size):
        return True
    there = np.interp(other.times, one.times, one.values)
    return not np.allclose(there, other.values, rtol=1e-5, atol=0, equal_nan=True)


def _extent(panel: Panel) -> tuple[float, float]:
    values = np.concatenate([np.empty(0), *(trace["y"] for trace in panel.traces)])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
