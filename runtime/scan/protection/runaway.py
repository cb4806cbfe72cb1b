"""Notices a reading that keeps rising although its loop has nothing left to give."""

import math
from collections.abc import Sequence

from ...rig.rig import Rig
from ...signals import GOOD
from ..board import Board
from ..loop import Loop
from .interlocks import Cause

# An overshoot from stored heat slows down: each kelvin takes this much longer than the last.
_SLOWING = 1.25


class RunawayWatch:
    """For one sensor with a `trip_runaway`. Unlike a fixed limit, it works at any setpoint."""

    def __init__(self, name: str, rig: Rig, loops: Sequence[Loop], board: Board) -> None:
        self._name, self._settings, self._board = name, rig.sensors[name], board
        self._sensor = list(rig.sensors).index(name)
        self._loops = [loop for loop in loops if self._sensor in loop.sensors]
        self._actuators, self._wiring = list(rig.actuators.items()), rig.settings.loops
        self._lowest = math.inf  # since the loop ran out
        self._passed: list[float] = []  # when it stood there, and passed each third of the rise

    def cause(self, time: float) -> Cause | None:
        board = self._board
        if board.qualities[self._sensor] != GOOD:
            return None
        reading, setpoint = board.readings[self._sensor], board.setpoints.values[self._sensor]
        if not (reading > setpoint and any(map(self._has_run_out, self._loops))):
            self._lowest = math.inf
            return None
        if reading < self._lowest:
            self._lowest, self._passed = reading, [time]
        third = self._settings.trip_runaway / 3
        thirds = int(min((reading - self._lowest) / third, len(self._passed) + 3))
        if thirds < len(self._passed):
            return None
        self._passed += [time] * (thirds + 1 - len(self._passed))
        if thirds < 3:
            return None
        before, last, now = self._passed[-3:]
        if now - last > _SLOWING * (last - before):
            return None
        rise = f"from {self._lowest:.4g} to {reading:.4g} {self._settings.unit}".rstrip()
        return self._name, f"{self._name} runs away {rise}, above its setpoint of {setpoint:.4g}"

    def _has_run_out(self, measuring: Loop) -> bool:
        """A hold counts too, so that a bad reading or a lost write does not restart the watch."""
        loop = measuring.acts_through
        if loop is None:
            return False
        written, wiring = self._board.actuators.written, self._wiring[loop.name]
        highest: dict[str, bool] = {}
        for index in loop.actuators:
            name, actuator = self._actuators[index]
            if written[index] not in actuator.range:
                return False
            highest[name] = written[index] == actuator.range[1]
        # Between heating and cooling, actuators that share a demand are all closed.
        if split := wiring.split:
            return len({highest[name] == (high > low) for name, (low, high) in split.items()}) == 1
        return not wiring.input or any(highest.values())


def exhausted(rig: Rig, loops: Sequence[Loop], written: list[float]) -> str:
    """End a trip's message with the actuators at their limits: then the law is not to blame."""
    limited = {index for loop in loops if loop.is_limited(written) for index in loop.actuators}
    ends = [
        f"{name} was already at its {'lowest' if written[index] == a.range[0] else 'highest'}"
        for index, (name, a) in enumerate(rig.actuators.items())
        if index in limited and written[index] in a.range
    ]
    return f"; {' and '.join(ends)}" if ends else ""
