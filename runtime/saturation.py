"""Loops whose actuators have nothing left to give, and how the operator hears of them."""

import math
from collections.abc import Sequence

from ..config.durations import describe
from .alarms import Alarms
from .board import Board
from .interlocks import Cause
from .loop import Loop
from .outlets import CascadeOutlet
from .rig import Rig
from .signals import GOOD, SAME_INSTANT

_HEADWAY = 0.1  # of the largest error: a loop that has gained this much is on its way


class SaturationWatch:
    """Notices a loop that has stood at its limits for `after`, and is no nearer its setpoints."""

    def __init__(self, rig: Rig, loop: Loop, board: Board, after: float, *, trips: bool) -> None:
        self.name = loop.name
        self._tolerated = [s.tolerated_error if trips else 0.0 for s in rig.sensors.values()]
        self._rig, self._loop, self._board, self._after = rig, loop, board, after
        self._since = math.inf
        self._largest: dict[int, float] = {}  # each sensor's error since then
        self._setpoints: list[float] = []
        self._cause: Cause | None = None

    def cause(self, time: float) -> Cause | None:
        """Once found, it stands until an actuator leaves its limit, or the loop leaves auto."""
        if not has_run_out(self._rig, self._loop, self._board.actuators.written):
            self._since, self._largest, self._cause = math.inf, {}, None
        elif not self._cause and self._is_stuck(time):
            lasted = f"has been saturated for {describe(self._after)}"
            self._cause = self.name, f"{self.name} {lasted}, and is no nearer its setpoint"
        return self._cause

    def _is_stuck(self, time: float) -> bool:
        board, largest = self._board, self._largest
        before, setpoints = self._setpoints, list(board.setpoints.values)
        self._setpoints = setpoints
        errors = {
            index: abs(setpoints[index] - board.readings[index])
            for index in self._loop.sensors
            if board.qualities[index] == GOOD and math.isfinite(setpoints[index])
        }
        # A step of the setpoint is a new task, and is given its full time.
        stepped = any(abs(setpoints[i] - before[i]) > _HEADWAY * e for i, e in largest.items())
        largest.update({i: max(error, largest.get(i, 0.0)) for i, error in errors.items()})
        is_due = time - self._since >= self._after - SAME_INSTANT and any(
            error > self._tolerated[i] for i, error in errors.items()
        )
        gained = is_due and any(e < (1 - _HEADWAY) * largest[i] for i, e in errors.items())
        if stepped or gained or self._since == math.inf:
            self._since, self._largest = time, errors
            return False
        return is_due


class SaturationAlarm:
    def __init__(self, watch: SaturationWatch, alarms: Alarms) -> None:
        self._watch, self._alarms = watch, alarms
        self._source = f"loop {watch.name}"  # a sensor may have the same name
        self._alarmed = False

    def watch(self, time: float) -> None:
        cause = self._watch.cause(time)
        if cause and not self._alarmed:
            self._alarms.sound(self._source, cause[1])
        elif self._alarmed and not cause:
            self._alarms.clear(self._source, "it is no longer saturated")
        self._alarmed = bool(cause)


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
