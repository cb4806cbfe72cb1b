"""Draws one episode of a soak test: what was injected, above what the plant did."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....config.durations import describe
from ...reports.page import GREY, INK, RED, Page, colour, label
from ...reports.panels import Panel, draw_stack, key
from ...reports.thinning import Series
from ...rig.rig import Rig

_STYLES = {
    "reading": {"color": GREY, "width": 0.7},
    "true value": {"color": colour(0), "width": 1.8},
    "setpoint": {"color": INK, "width": 1, "dash": "dash"},
    "output": {"color": colour(1), "width": 1.2},
}
_MARKERS = {"fault begins": {"color": INK}, "trip": {"color": RED, "symbol": "x"}}


def draw_episode(page: Page, rig: Rig, episode: Mapping[str, Any]) -> None:
    panels = [_timeline(episode)]

    def line(role: str, column: str) -> Series:
        series = Series(*np.array(episode["trends"][column], float))
        panels[-1].line(series, role, _STYLES[role], legendgroup=role)
        return series

    for name, sensor in rig.sensors.items():
        panels.append(Panel(name, sensor.unit))
        line("reading", name)
        true = line("true value", rig.true_column(name))
        # A spike of the reading must not flatten the rest.
        if (seen := np.append(true.finite, line("setpoint", f"{name}.setpoint").finite)).size:
            panels[-1].view(float(seen.min()), float(seen.max()))
    for name, actuator in rig.actuators.items():
        panels.append(Panel(name, actuator.unit, 110))
        line("output", name)
    keys = [key(role, role, marker=style) for role, style in _MARKERS.items()]
    keys += [key(role, role, line=style) for role, style in _STYLES.items()]
    length, violated = episode["length"], episode["violated"]
    draw_stack(page, panels, keys, max(length, rig.period), (length,) * violated)
    since = f"Time counts from {describe(episode['start'])} into the case. "
    page.paragraph(
        since * bool(episode["start"]) + "The red line is the violation." * violated, "note"
    )
    rows = [(describe(time), *rest) for time, *rest in episode["events"]]
    page.table(["time", "kind", "source", "event"], rows, folded_under="The episode's last events")


def _timeline(episode: Mapping[str, Any]) -> Panel:
    marks = {
        "fault begins": episode["faults"],
        "trip": [(time, label(f"trip: {source}")) for time, source in episode["trips"]],
    }
    names = [name for found in marks.values() for name in sorted({name for _, name in found})]
    axis = {"type": "category", "categoryarray": names[::-1], "dtick": 1}
    panel = Panel("Faults and trips", height=30 + 18 * len(names), axis=axis)
    for role, found in marks.items():
        points = {"x": [time for time, _ in found], "y": [name for _, name in found]}
        look = {"mode": "markers", "marker": _MARKERS[role], "showlegend": False}
        panel.traces.append(points | look | {"name": role, "legendgroup": role})
    return panel
