"""Holds each reading against its alarm and trip limits, and notices one that stays bad."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...signals import GOOD, SAME_INSTANT
from .contract import Finding, Watch
from .saturation import exhausted

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [Limits(name, board, loops) for name in board.rig.sensors]


class Limits:
    def __init__(self, name: str, board: "Board", loops: "list[Loop]") -> None:
        self.name, self._board, self._loops = name, board, loops
        self._sensor = list(board.rig.sensors).index(name)
        settings = self._settings = board.rig.sensors[name]
        self._bad_since: float | None = None
        self._alarm = self._cause = ""
        self._inside_since = math.inf  # while an alarm stands
        # Strictly inside these there is nothing to judge, which is nearly always.
        self._calm_above = max(settings.trip_below, settings.alarm_below)
        self._calm_below = min(settings.trip_above, settings.alarm_above)
        self._calm = True

    def look(self) -> list[Finding] | None:
        board = self._board
        value, quality = board.readings[self._sensor], board.qualities[self._sensor]
        if self._calm and quality == GOOD and self._calm_above < value < self._calm_below:
            return None
        good, time = quality == GOOD, board.time
        findings = list(self._judge_good(time, value)) if good else []
        if not good:
            self._judge_bad(time, quality)
        self._calm = good and not (self._alarm or self._cause)
        if self._cause:
            findings.append(Finding("trip", self.name, self._cause + exhausted(board, self._loops)))
        return findings

    def _judge_bad(self, time: float, quality: str) -> None:
        self._inside_since, hold_for = math.inf, self._board.rig.settings.safety.hold_for
        if self._bad_since is None:
            self._bad_since = time
            self._board.tell("quality", self.name, f"bad reading: {quality}")
        if time - self._bad_since >= hold_for - SAME_INSTANT:
            self._cause = f"no good reading of {self.name} for {hold_for:g} s: {quality}"

    def _judge_good(self, time: float, value: float) -> Iterator[Finding]:
        if self._bad_since is not None:
            self._bad_since = None
            self._board.tell("quality", self.name, "the reading is good again")
        reads = f"{self.name} reads {value:.6g} {self._settings.unit}".rstrip()
        trip, alarm = self._beyond("trip", value), self._beyond("alarm", value)
        self._cause = trip and f"{reads}, {trip}"
        if alarm and alarm != self._alarm:
            self._alarm = alarm
            yield Finding("alarm", self.name, f"{reads}, {alarm}")
        if self._alarm and self._has_settled(time, value):
            self._alarm = ""
            yield Finding("alarm-cleared", self.name, reads)

    def _has_settled(self, time: float, value: float) -> bool:
        """Whether the reading is back inside for good, and not just by its noise."""
        settings = self._settings
        if self._alarm.startswith("above"):
            inside = value <= settings.alarm_above - settings.alarm_deadband
        else:
            inside = value >= settings.alarm_below + settings.alarm_deadband
        inside = inside and not self._beyond("alarm", value)
        self._inside_since = min(self._inside_since, time) if inside else math.inf
        return time - self._inside_since >= settings.alarm_clears_after - SAME_INSTANT

    def _beyond(self, kind: str, value: float) -> str:
        if value > (limit := getattr(self._settings, f"{kind}_above")):
            return f"above its {kind} limit of {limit:g}"
        if value < (limit := getattr(self._settings, f"{kind}_below")):
            return f"below its {kind} limit of {limit:g}"
        return ""
