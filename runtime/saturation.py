"""Loops whose actuators have nothing left to give, and how the operator hears of them."""

import math
from collections.abc import Sequence

from ..config.durations import describe
from .alarms import Alarms
from .loop import Loop
from .outlets import CascadeOutlet
from .rig import Rig
from .signals import SAME_INSTANT


class SaturationAlarm:
    """For one loop with an `alarm_saturated_after`."""

    def __init__(self, rig: Rig, loop: Loop, after: float, alarms: Alarms) -> None:
        self._rig, self._loop, self._after, self._alarms = rig, loop, after, alarms
        self._source = f"loop {loop.name}"  # a sensor may have the same name
        self._since = math.inf
        self._alarmed = False

    def watch(self, time: float, written: list[float]) -> None:
        if not has_run_out(self._rig, self._loop, written):
            if self._alarmed:
                self._alarms.clear(self._source, "it is no longer saturated")
            self._since, self._alarmed = math.inf, False
            return
        self._since = min(self._since, time)
        if not self._alarmed and time - self._since >= self._after - SAME_INSTANT:
            self._alarmed = True
            lasted = f"have stood at their limits for {describe(self._after)}"
            self._alarms.sound(self._source, f"the actuators of {self._loop.name} {lasted}")


def has_run_out(rig: Rig, loop: Loop, written: list[float]) -> bool:
    """A hold counts too, so that a bad reading or a lost write does not restart a watch."""
    if loop.mode != "auto":
        return False
    if isinstance(loop.outlet, CascadeOutlet):
        return has_run_out(rig, loop.outlet.inner, written)
    actuators = list(rig.actuators.values())
    return all(written[index] in actuators[index].range for index in loop.actuators)


def exhausted(rig: Rig, loops: Sequence[Loop], written: list[float]) -> str:
    """End a trip's message with the actuators at their limits: then the law is not to blame."""
    limited = {index for loop in loops if loop.is_limited(written) for index in loop.actuators}
    ends = [
        f"{name} was already at its {'lowest' if written[index] == a.range[0] else 'highest'}"
        for index, (name, a) in enumerate(rig.actuators.items())
        if index in limited and written[index] in a.range
    ]
    return f"; {' and '.join(ends)}" if ends else ""
