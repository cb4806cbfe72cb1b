"""Notices a reading that keeps rising although its loop has nothing left to give."""

import math
from collections import deque
from statistics import median_low
from typing import TYPE_CHECKING

from ...signals import GOOD
from .contract import Finding, Watch
from .saturation import exhausted, has_run_out

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop

# An overshoot from stored heat slows down: each kelvin takes this much longer than the last.
_SLOWING = 1.25
_SPIKE = 5.0  # seconds; a reading counts once it has lasted this long, or five scans
_STORED_HEAT = 45.0  # seconds, or 30 scans, in which a rise may come from before the loop ran out


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    sensors = board.rig.sensors
    return [RunawayWatch(n, board, loops) for n in sensors if sensors[n].trip_runaway < math.inf]


class RunawayWatch:
    """For one sensor with a `trip_runaway`. Unlike a fixed limit, it works at any setpoint."""

    def __init__(self, name: str, board: "Board", loops: "list[Loop]") -> None:
        self._name, self._settings, self._board = name, board.rig.sensors[name], board
        self._sensor, self._all_loops = list(board.rig.sensors).index(name), loops
        self._loops = [loop for loop in loops if self._sensor in loop.sensors]
        self._lowest = math.inf  # since the loop ran out
        self._passed: list[float] = []  # when it stood there, and passed each third of the rise
        period, plans = board.rig.period, board.rig.loops.values()
        spike = min(math.ceil(_SPIKE / period), 5)
        self._width = 2 * spike + 1
        self._recent: deque[float] = deque(maxlen=self._width)  # since the loop ran out
        model, actuators = board.rig.model, list(board.rig.actuators.values())
        delay = max(
            (model.delay(actuators[i].signal) for p in plans for i in p.actuators), default=0
        )
        self._grace = max(1.2 * delay + spike * period, min(_STORED_HEAT, 30 * period))
        self._answered_at = math.inf  # when the plant has had time to feel the actuators' ends
        self._lapses = 0  # scans in a row in which the loop had not run out

    def look(self) -> list[Finding] | None:
        board, time = self._board, self._board.time
        if board.qualities[self._sensor] != GOOD:
            return None
        reading, setpoint = board.readings[self._sensor], board.setpoints.values[self._sensor]
        if not (reading > setpoint and any(map(self._has_run_out, self._loops))):
            # The loop's answer to a spike does not undo a rise that is under way.
            self._lapses += 1
            if self._recent and (len(self._passed) < 2 or self._lapses > self._width):
                self._recent.clear()
                self._lowest, self._passed = math.inf, []
            return None
        if not self._recent:
            self._answered_at = time + self._grace
        self._recent.append(reading)
        self._lapses = 0
        if len(self._recent) < self._width:
            return None
        reading, third = median_low(self._recent), self._settings.trip_runaway / 3
        answered = time - board.elapsed <= self._answered_at < time
        if answered and reading < self._lowest + third * (len(self._passed) - 1):
            self._lowest = math.inf  # that rise was heat on its way, and is over
        if reading < self._lowest:
            self._lowest, self._passed = reading, [time]
        thirds = int(min((reading - self._lowest) / third, len(self._passed) + 3))
        if thirds < len(self._passed):
            return None
        self._passed += [time] * (thirds + 1 - len(self._passed))
        if thirds < 3 or time <= self._answered_at:
            return None
        before, last, now = self._passed[-3:]
        if now - last > _SLOWING * (last - before):
            return None
        rise = f"from {self._lowest:.4g} to {reading:.4g} {self._settings.unit}".rstrip()
        runs = f"{self._name} runs away {rise}, above its setpoint of {setpoint:.4g}"
        return [Finding("trip", self._name, runs + exhausted(board, self._all_loops))]

    def _has_run_out(self, measuring: "Loop") -> bool:
        """A hold counts too, so that a bad reading or a lost write does not restart the watch."""
        loop, board = measuring.acts_through, self._board
        if loop is None or self._sensor in board.disarmed:
            return False
        outputs = board.actuators.as_shares(board.actuators.written)
        return has_run_out(board.rig, loop.name, outputs, board.actuators.pinned)
