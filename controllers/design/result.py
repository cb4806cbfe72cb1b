"""What designing one loop yields."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Curve:
    """A line of a chart. NaN breaks it, so one `region` curve can hold many closed outlines."""

    name: str
    x: Sequence[float]
    y: Sequence[float]
    role: Literal["result", "limit", "region", "point"] = "result"


@dataclass(frozen=True)
class Chart:
    """Evidence for the design report. `plane` is the complex plane, with equal scales."""

    title: str
    caption: str  # how to read it
    x_label: str
    y_label: str
    axes: Literal["log-x", "log-log", "plane"]
    curves: Sequence[Curve]
    view: tuple[float, float, float, float] | None = None  # left, right, bottom, top


@dataclass(frozen=True)
class LoopDesign:
    """A designed loop, and whether it meets its specification."""

    figures: dict[str, Any]  # finite JSON values; stored, and given to the controller's `build`
    met: bool
    verdict: Sequence[str]  # plain sentences, the conclusion first
    warnings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    follows_recipe: bool = False  # whether other setpoints or other noise would give another law


class DesignError(Exception):
    """No controller could be found. The message says why, and what to change."""
