"""How far the true plant went in a campaign, beside its trip limits."""

import math
from collections.abc import Mapping, Sequence

from ..reports.page import Page, rounded
from ..rig.rig import Rig

Reached = Mapping[str, Sequence[float]]  # by sensor, the lowest and the highest true value


def reach_lines(rig: Rig, reached: Reached) -> list[str]:
    return [
        f"{name} truly went from {rounded(low)} to {rounded(high)} {rig.sensors[name].unit}".strip()
        + ", beyond its trip limit" * _beyond(rig, name, low, high)
        for name, (low, high) in reached.items()
    ]


def reach_table(page: Page, rig: Rig, reached: Reached) -> None:
    rows = []
    for name, (low, high) in reached.items():
        sensor = rig.sensors[name]
        limits = [x if math.isfinite(x) else "" for x in (sensor.trip_below, sensor.trip_above)]
        rows.append([name, sensor.unit, low, high, *limits])
    page.table(
        ["true value of", "unit", "lowest", "highest", "trips below", "trips above"],
        rows,
        abnormal=[i for i, name in enumerate(reached) if _beyond(rig, name, *reached[name])],
    )


def _beyond(rig: Rig, name: str, low: float, high: float) -> bool:
    return low < rig.sensors[name].trip_below or high > rig.sensors[name].trip_above
