"""The design report: each loop's verdict, and the evidence for it."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...config.errors import InputError
from ...controllers.design.result import Chart, Curve
from ..designs.store import Design
from .design_summary import three_sentences
from .page import AXIS, INK, RED, Page, Plot, beside, colour, label


def design_report(design: Design) -> Path:
    """Write NAME.design.html beside the design file, and return its path. Raises InputError."""
    if design.path is None:
        raise InputError("nothing was designed", "Every setting of this rig is given.")
    page = Page(f"Design of {design.path.stem.removesuffix('.design')}")
    page.paragraph(" ".join(three_sentences(design)), "" if design.met else "failure")
    page.paragraph(f"Design file: {design.path}", "note")
    whole = design.whole
    page.heading(f"Whole rig: {whole.headline}")
    for sentence in whole.verdict:
        page.paragraph(sentence, "failure" if whole.stable is False else "")
    for warning in whole.warnings:
        page.paragraph(warning, "warning")
    page.heading("Not checked", 3)
    for omission in whole.not_checked:
        page.paragraph(f"{omission[0].upper()}{omission[1:]}.")
    if whole.monitor:
        page.heading("The monitor")
        page.paragraph("The smallest faults that it sees, for at least half of the recipe.", "note")
        for sentence in whole.monitor:
            page.paragraph(sentence)
    for name, loop in design.loops.items():
        page.heading(f"Loop {name}: specification {'met' if loop.met else 'MISSED'}")
        for position, sentence in enumerate(loop.verdict):
            page.paragraph(sentence, "" if loop.met or position else "failure")
        for warning in loop.warnings:
            page.paragraph(warning, "warning")
        for chart in loop.charts:
            page.heading(chart.title, 3)
            page.paragraph(chart.caption, "note")
            traces = [_trace(curve, index) for index, curve in _numbered(chart)]
            page.figure(traces, _layout(chart))
        page.heading("Figures", 3)
        page.paragraph("As in the design file: times in s, and frequencies in rad/s.", "note")
        page.table([], _figures(loop.figures))
    return page.write(beside(design.path))


def _numbered(chart: Chart) -> Iterator[tuple[int, Curve]]:
    """Number the curves that take a colour of their own."""
    index = 0
    for curve in chart.curves:
        yield index, curve
        index += curve.role in ("result", "region")


def _trace(curve: Curve, index: int) -> Plot:
    tint = colour(index)
    looks: dict[str, Plot] = {
        "result": {"line": {"color": tint, "width": 2}},
        "limit": {"line": {"color": RED, "width": 1.5, "dash": "8px,4px"}},
        "region": {"line": {"color": tint, "width": 1}, "fill": "toself", "fillcolor": f"{tint}30"},
        "point": {"mode": "markers", "marker": {"color": INK, "size": 8}},
    }
    points = {"x": np.asarray(curve.x, float), "y": np.asarray(curve.y, float)}
    return points | {"name": label(curve.name), "mode": "lines"} | looks[curve.role]


def _layout(chart: Chart) -> Plot:
    x: Plot = AXIS | {"title": {"text": label(chart.x_label)}, "hoverformat": ".4~g"}
    y: Plot = AXIS | {"title": {"text": label(chart.y_label)}, "hoverformat": ".4~g"}
    logarithmic = {"plane": [], "log-x": [x], "log-log": [x, y]}[chart.axes]
    for axis in logarithmic:
        axis |= {"type": "log", "dtick": 1, "exponentformat": "power"}
        axis["minor"] = {"showgrid": True, "gridcolor": "#f4f5f7", "dtick": "D1"}
    if chart.axes == "log-x":
        y["rangemode"] = "tozero"
    if chart.view:
        for axis, ends in ((x, chart.view[:2]), (y, chart.view[2:])):
            axis["range"] = [math.log10(end) if "type" in axis else end for end in ends]
    legend = {"traceorder": "normal", "orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"}
    layout = {"xaxis": x, "yaxis": y, "showlegend": True, "legend": legend}
    if chart.axes != "plane":
        return layout
    for axis in (x, y):
        axis |= {"zeroline": True, "zerolinecolor": "#b9c0c6", "constrain": "domain"}
    y["scaleanchor"] = "x"
    return layout | {"height": 640, "width": 660}


def _figures(figures: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _figures(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, "–" if value is None else value
        elif all(isinstance(entry, int | float) for entry in value):
            yield prefix + name, ", ".join(f"{entry:.4g}" for entry in value)
