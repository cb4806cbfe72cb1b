"""Notices a reading that stays away from its setpoint, whatever keeps its loop from it."""

import math
from collections.abc import Sequence

from ....config.durations import describe
from ...rig.rig import Rig
from ...signals import GOOD, SAME_INSTANT
from ..alarms import Alarms
from ..board import Board
from ..loop import Loop
from .interlocks import Cause

# Of the error, in half of `deviation_time`: a reading that gains this much is on its way.
_HEADWAY = 0.05


class DeviationWatch:
    """For one sensor's `alarm_deviation` or `trip_deviation`, which is `band`.

    Headway is judged on the mean readings of two halves of the time, so that noise is none.
    """

    def __init__(
        self, name: str, band: float, rig: Rig, loops: Sequence[Loop], board: Board
    ) -> None:
        self.name, self._band, self._board = name, band, board
        self._settings = rig.sensors[name]
        self._sensor = list(rig.sensors).index(name)
        self._loops = [loop for loop in loops if self._sensor in loop.sensors]
        self._restart(0.0, 0.0)

    @property
    def in_control(self) -> bool:
        return any(loop.acts_through for loop in self._loops)

    def cause(self, time: float) -> Cause | None:
        """Once found, it stands until the reading is back, or its loop leaves auto."""
        board, sensor = self._board, self._sensor
        if not self.in_control:
            self._restart(time, 0.0)
        elif board.qualities[sensor] == GOOD:
            reading = board.readings[sensor]
            error = board.setpoints.values[sensor] - reading
            side = math.copysign(1, error) if abs(error) > self._band else 0.0
            if side != self._side:
                self._restart(time, side)
            if side and not self._cause:
                self._add(time, reading, error)
        return self._cause

    def _restart(self, time: float, side: float) -> None:
        self._side, self._half_began = side, time
        self._count, self._readings, self._errors = 0, 0.0, 0.0
        self._goal: float | None = None  # the mean reading that this half has to pass
        self._cause: Cause | None = None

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
            self._cause = self.name, f"{self.name} has been {where} {lasted}"


class DeviationAlarm:
    def __init__(self, watch: DeviationWatch, alarms: Alarms) -> None:
        self._watch, self._alarms = watch, alarms
        self._source = f"{watch.name}.deviation"  # the sensor's own name is its limit alarm
        self._alarmed = False

    def watch(self, time: float) -> None:
        watch = self._watch
        cause = watch.cause(time)
        if cause and not self._alarmed:
            self._alarms.sound(self._source, cause[1])
        elif self._alarmed and not cause:
            news = "is back near its setpoint" if watch.in_control else "has no loop in auto now"
            self._alarms.clear(self._source, f"{watch.name} {news}")
        self._alarmed = bool(cause)
