"""Marks a batch's steps, and the time of which there is no record, on its trends."""

from collections.abc import Sequence
from itertools import pairwise

from .digest import Digest
from .page import GREY, INK, label
from .panels import Band, Panel

_TINTS = ("#d5e2ee", "#e9eff5")
_MOST_BANDS = 200


def step_panels(runs: Sequence[Digest]) -> list[Panel]:
    """Return a panel with a row of named bars for each run, if any has steps."""
    if not (stepped := [run for run in runs if run.steps]):
        return []
    panel = Panel("Steps", height=26 * len(stepped))
    for row, run in enumerate(stepped):
        spans = _spans(run)
        names = [label(f"{step['number']} {step['name']}") for step in run.steps]
        panel.traces.append(
            {"type": "bar", "orientation": "h", "name": "steps", "showlegend": False, "width": 0.92}
            | {"base": [start for start, _ in spans], "x": [end - start for start, end in spans]}
            | {"y": [row] * len(spans), "hovertext": names, "hoverinfo": "text", "text": names}
            | {"textposition": "inside", "insidetextanchor": "middle", "textangle": 0}
            | {"marker": {"color": [_TINTS[n % 2] for n in range(len(spans))]}}
            | {"textfont": {"color": INK, "size": 12}}
        )
    panel.axis = {
        "tickvals": list(range(len(stepped))),
        "ticktext": [label(run.label[-36:]) * (len(runs) > 1) for run in stepped],
        "range": [len(stepped) - 0.5, -0.5],
        "fixedrange": True,
        "showgrid": False,
    }
    return [panel]


def bands(runs: Sequence[Digest]) -> list[Band]:
    """Return what crosses all panels. Overlaid runs have none, since each has its own times."""
    if len(runs) > 1:
        return []
    [run] = runs
    starts = [Band(start, start, GREY) for start, _ in _spans(run)[:_MOST_BANDS] if start]
    parts = pairwise(run.batch.parts)
    return starts + [
        Band(one.end, other.start, "#eceef0", "" if number else "no record")
        for number, (one, other) in enumerate(parts)
    ]


def _spans(run: Digest) -> list[tuple[float, float]]:
    return [(s["start"], run.end if s["end"] is None else s["end"]) for s in run.steps]
