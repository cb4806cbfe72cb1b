"""Charts stacked over one time axis, so that zooming one zooms all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...config.durations import SECONDS_IN
from .page import AXIS, GREY, RED, Page, Plot, label
from .thinning import Series

_TITLE_ROOM = 34  # pixels above each panel
_TOP, _BOTTOM = 36, 48
_TIMES = ("x", "base")  # of a trace


@dataclass
class Panel:
    """Its traces count time in seconds. `title` and `remark` are plain text."""

    title: str
    remark: str = ""
    height: int = 170
    traces: list[Plot] = field(default_factory=list)
    axis: Plot = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, unit: str, height: int) -> "Panel":
        return cls(f"{name} ({unit})" if unit else name, height=height)

    def line(self, series: Series, name: str, style: Plot, **more: Any) -> None:
        """Add a line with gaps at NaN. A point between two gaps becomes a dot."""
        common = {"name": label(name), "showlegend": False, **more}
        drawn = np.isfinite(series.values)
        self.traces.append(
            {"x": series.times, "y": series.values, "mode": "lines", "line": style, **common}
        )
        lone = drawn & ~np.r_[False, drawn[:-1]] & ~np.r_[drawn[1:], False]
        if lone.any():
            dots = {"mode": "markers", "marker": {"color": style["color"], "size": 4}}
            self.traces.append({"x": series.times[lone], "y": series.values[lone]} | dots | common)

    def view(self, low: float, high: float) -> None:
        """Show this range at first, with a margin."""
        margin = 0.07 * (high - low) if high - low > 1e-9 * abs(high) else 0.01 * abs(high) or 1.0
        if np.isfinite([low - margin, high + margin]).all():
            self.axis["range"] = [low - margin, high + margin]


@dataclass(frozen=True)
class Band:
    """A stretch of time that is shaded across all panels. One of no length is a dotted line."""

    start: float
    end: float
    colour: str
    name: str = ""

    def shape(self, seconds: float) -> Plot:
        place = {"x0": self.start / seconds, "x1": self.end / seconds, "y0": 0, "y1": 1}
        look: Plot = {"type": "line", "line": {"color": self.colour, "width": 1, "dash": "2px,3px"}}
        if self.end > self.start:
            look = {"type": "rect", "line": {"width": 0}, "fillcolor": self.colour}
            look |= {"name": label(self.name), "showlegend": bool(self.name)}
        return place | look | {"yref": "paper", "layer": "below"}


def key(name: str, group: str, **look: Any) -> Plot:
    """Return an entry of the legend, which switches the traces of `group`."""
    mode = "markers" if "marker" in look else "lines"
    entry = {"x": [None], "y": [None], "mode": mode, "name": label(name), "legendgroup": group}
    return entry | look


def draw_stack(
    page: Page,
    panels: list[Panel],
    keys: list[Plot],
    end: float,
    trips: tuple[float, ...] = (),
    *,
    heading: Sequence[Panel] = (),
    bands: Sequence[Band] = (),
    since: str = "",
) -> None:
    """Add the panels to a page, from time 0 to `end`, with a red line at each of `trips`.

    The panels of `heading` come first, and on paper again on each page. `since` names time 0.
    """
    panels = [*heading, *panels]
    unit = next((unit for unit in ("d", "h", "min") if end >= 4 * SECONDS_IN[unit]), "s")
    seconds = SECONDS_IN[unit]
    height = sum(panel.height + _TITLE_ROOM for panel in panels)
    traces, titles, top = [], [], 1.0
    layout: Plot = {}
    for number, panel in enumerate(panels, start=1):
        suffix = str(number) if number > 1 else ""
        top -= _TITLE_ROOM / height
        domain = [max(top - panel.height / height, 0.0), top]
        own = {"domain": domain, "automargin": True, "hoverformat": ".6~g", "exponentformat": "e"}
        layout[f"yaxis{suffix}"] = AXIS | own | panel.axis
        traces += [
            trace
            | {part: np.asarray(trace[part], float) / seconds for part in _TIMES if part in trace}
            | {"yaxis": f"y{suffix}"}
            for trace in panel.traces
        ]
        remark = f'   <span style="color:{GREY}">{label(panel.remark)}</span>'
        titles.append(
            {"text": f"<b>{label(panel.title)}</b>{remark}", "showarrow": False}
            | {"xref": "paper", "x": 0, "xanchor": "left"}
            | {"yref": "paper", "y": top, "yanchor": "bottom"}
        )
        top = domain[0]
    layout["xaxis"] = AXIS | {
        "anchor": f"y{len(panels) if len(panels) > 1 else ''}",
        "title": {"text": f"time ({unit})" + f" since {since}" * bool(since)},
        "range": [-0.005 * end / seconds, 1.005 * end / seconds],
        "hoverformat": ".7~g",
    }
    across = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": RED, "width": 1}}
    page.figure(
        traces + keys,
        layout
        | {
            "height": height + _TOP + _BOTTOM,
            "margin": {"l": 70, "r": 36, "t": _TOP, "b": _BOTTOM},
            "annotations": titles,
            "shapes": [across | {"x0": time / seconds, "x1": time / seconds} for time in trips]
            + [band.shape(seconds) for band in bands],
            "barmode": "overlay",
            "uniformtext": {"minsize": 10, "mode": "hide"},
            "meta": {
                "heights": [panel.height for panel in panels],
                "titleRoom": _TITLE_ROOM,
                "repeated": len(heading),
            },
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
        },
    )
