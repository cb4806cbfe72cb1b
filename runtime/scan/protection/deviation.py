"""Notices a reading that stays away from its setpoint, whatever keeps its loop from it."""

import math
from typing import TYPE_CHECKING

from ....config.durations import describe
from ...signals import GOOD, SAME_INSTANT
from .contract import Finding, Watch
from .saturation import exhausted

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop

# Of the error, in half of `deviation_time`: a reading that gains this much is on its way.
_HEADWAY = 0.05
_READINGS_A_SPIKE = 8  # in a row on one side, after which one jump is overlooked; noise has fewer


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [
        DeviationWatch(name, band, trips, board, loops)
        for name, sensor in board.rig.sensors.items()
        for band, trips in ((sensor.trip_deviation, True), (sensor.alarm_deviation, False))
        if band < math.inf
    ]


class DeviationWatch:
    """Once found, a deviation stands until the reading is back, or its loop leaves auto.

    Headway is judged on the mean readings of two halves of the time, so that noise is none.
    """

    def __init__(
        self, name: str, band: float, trips: bool, board: "Board", loops: "list[Loop]"
    ) -> None:
        self.name, self._band, self._trips, self._board = name, band, trips, board
        self._settings = board.rig.sensors[name]
        self._sensor, self._all_loops = list(board.rig.sensors).index(name), loops
        self._loops = [loop for loop in loops if self._sensor in loop.sensors]
        self._last, self._in_a_row = math.nan, 0
        self._restart(0.0, 0.0)

    def look(self) -> list[Finding] | None:
        board, sensor, stood = self._board, self._sensor, self._cause
        in_control = any(loop.acts_through for loop in self._loops)
        if not in_control or sensor in board.disarmed:
            self._restart(board.time, 0.0)
        elif board.qualities[sensor] == GOOD:
            reading = board.readings[sensor]
            error = board.setpoints.values[sensor] - reading
            side = math.copysign(1, error) if abs(error) > self._band else 0.0
            if side != self._side:
                steady, self._in_a_row = self._in_a_row >= _READINGS_A_SPIKE, 0
                if steady and self._side and abs(reading - self._last) > self._band:
                    side = 0.0
                else:
                    self._restart(board.time, side)
            elif side:
                self._last, self._in_a_row = reading, self._in_a_row + 1
            if side and not self._cause:
                self._add(board.time, reading, error)
        if self._trips and self._cause:
            return [Finding("trip", self.name, self._cause + exhausted(board, self._all_loops))]
        if self._trips or self._cause == stood:
            return None
        source = f"{self.name}.deviation"  # the sensor's own name is its limit alarm
        if self._cause:
            return [Finding("alarm", source, self._cause)]
        news = "is back near its setpoint" if in_control else "has no loop in auto now"
        return [Finding("alarm-cleared", source, f"{self.name} {news}")]

    def _restart(self, time: float, side: float) -> None:
        self._side, self._half_began = side, time
        self._count, self._readings, self._errors = 0, 0.0, 0.0
        self._goal: float | None = None  # the mean reading that this half has to pass
        self._cause = ""

    def _add(self, time: float, reading: float, error: float) -> None:
        self._count += 1
        self._readings += reading
        self._errors += error
        settings = self._settings
        if time - self._half_began < settings.deviation_time / 2 - SAME_INSTANT:
            return
        mean, goal = self._readings / self._count, self._goal
        next_goal = mean + _HEADWAY * self._errors / self._count
        self._restart(time, self._side)
        self._goal = next_goal
        if goal is not None and self._side * (goal - mean) > 0:
            band = f"{self._band:g} {settings.unit}".rstrip()
            where = f"over {band} {'below' if error > 0 else 'above'} its setpoint"
            lasted = f"for {describe(settings.deviation_time)}, and is not coming back"
            self._cause = f"{self.name} has been {where} {lasted}"
