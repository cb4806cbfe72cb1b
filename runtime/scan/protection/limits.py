"""Holds each reading against its alarm and trip limits, and notices one that is often bad."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...signals import GOOD, LINK_LOST, SAME_INSTANT
from .contract import Finding, Watch
from .flicker import Flicker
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
        self._quality = GOOD  # of the scan before
        self._flicker = Flicker(board.rig.settings.safety.hold_for, board.rig.period)
        self._flickers = False  # whether that alarm stands
        self._lost = False  # whether the alarm of `on_bad` stands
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
        findings = list(self._judge_quality(board.time, quality))
        if quality == GOOD:
            findings += self._judge_good(board.time, value)
        self._calm = self._flicker.calm and not (self._alarm or self._cause)
        if self._settings.on_bad == "alarm":
            return [*self._tell_of_loss(quality), *findings]
        # A lost link is one cause, however many sensors it has.
        echo = quality == LINK_LOST and board.cause
        for cause in () if echo else filter(None, (self._cause, self._failure(quality))):
            findings.append(Finding("trip", self.name, cause + exhausted(board, self._loops)))
        return findings

    def _judge_quality(self, time: float, quality: str) -> Iterator[Finding]:
        flicker, source = self._flicker, f"{self.name}.flicker"
        if quality != self._quality:
            self._quality = quality
            news = "the reading is good again" if quality == GOOD else f"bad reading: {quality}"
            self._board.tell("quality", self.name, news)
        flicker.note(time, quality != GOOD)
        if flicker.often and not self._flickers and quality not in (GOOD, LINK_LOST):
            self._flickers = True
            yield Finding(
                "alarm", source, f"{self.name} was bad for {flicker.how_often}: {quality}"
            )
        elif self._flickers and not flicker.often:
            self._flickers = False
            yield Finding("alarm-cleared", source, f"{self.name} is seldom bad now")

    def _tell_of_loss(self, quality: str) -> Iterator[Finding]:
        """A lost device has an alarm of its own."""
        if self._flicker.lasting and quality != LINK_LOST and not self._lost:
            self._lost, self._alarm = True, ""  # it takes the place of a limit's alarm
            yield Finding(
                "alarm", self.name, f"{self._failure(quality)}; the run goes on without it"
            )
        elif self._lost and quality == GOOD:
            self._lost = False
            yield Finding("alarm-cleared", self.name, f"{self.name} can be read again")

    def _failure(self, quality: str) -> str:
        if self._flicker.lasting:
            hold_for = self._board.rig.settings.safety.hold_for
            return f"no good reading of {self.name} for {hold_for:g} s: {quality}"
        if self._flicker.mostly and self._flickers:
            return f"{self.name} is bad for most of the time: {self._flicker.how_often}"
        return ""

    def _judge_good(self, time: float, value: float) -> Iterator[Finding]:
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
        disarmed = self._sensor in self._board.disarmed
        inside = disarmed or (inside and not self._beyond("alarm", value))
        self._inside_since = min(self._inside_since, time) if inside else math.inf
        return time - self._inside_since >= settings.alarm_clears_after - SAME_INSTANT

    def _beyond(self, kind: str, value: float) -> str:
        if self._sensor in self._board.disarmed:
            return ""
        if value > (limit := getattr(self._settings, f"{kind}_above")):
            return f"above its {kind} limit of {limit:g}"
        if value < (limit := getattr(self._settings, f"{kind}_below")):
            return f"below its {kind} limit of {limit:g}"
        return ""
