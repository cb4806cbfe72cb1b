"""Judges each reading: its quality, its alarms, and whether it is cause for a trip."""

import math

from ...config.schema.rig import SensorSettings
from ..signals import GOOD, SAME_INSTANT, Tell
from .alarms import Alarms


class Sensor:
    def __init__(
        self, name: str, settings: SensorSettings, hold_for: float, tell: Tell, alarms: Alarms
    ) -> None:
        self.name = name
        self.cause = ""  # why the plant must be safe now, if it must
        self._settings = settings
        self._hold_for = hold_for
        self._tell = tell
        self._bad_since: float | None = None
        self._alarms = alarms
        self._alarm = ""
        self._inside_since = math.inf  # while an alarm stands
        self._last_value = math.nan
        self._changed_at = 0.0
        # Strictly inside these there is nothing to judge, which is nearly always.
        self._calm_above = max(settings.valid[0], settings.trip_below, settings.alarm_below)
        self._calm_below = min(settings.valid[1], settings.trip_above, settings.alarm_above)
        self._watches_freezing = settings.frozen_after < math.inf
        self._calm = not self._watches_freezing

    def assess(self, time: float, value: float, status: str) -> str:
        """Return the reading's quality, and update `cause`."""
        if self._calm and status == GOOD and self._calm_above < value < self._calm_below:
            return GOOD
        quality = self._quality(time, value) if status == GOOD else status
        if quality == GOOD:
            self._judge_good(time, value)
        else:
            self._judge_bad(time, quality)
        self._calm = quality == GOOD and not (self.cause or self._alarm or self._watches_freezing)
        return quality

    def _quality(self, time: float, value: float) -> str:
        settings = self._settings
        if not math.isfinite(value):
            return "not a number"
        if not settings.valid[0] <= value <= settings.valid[1]:
            return "outside valid range"
        if value != self._last_value:
            self._last_value, self._changed_at = value, time
        return "frozen" if time - self._changed_at >= settings.frozen_after - SAME_INSTANT else GOOD

    def _judge_bad(self, time: float, quality: str) -> None:
        self._inside_since = math.inf
        if self._bad_since is None:
            self._bad_since = time
            self._tell("quality", self.name, f"bad reading: {quality}")
        if time - self._bad_since >= self._hold_for - SAME_INSTANT:
            self.cause = f"no good reading of {self.name} for {self._hold_for:g} s: {quality}"

    def _judge_good(self, time: float, value: float) -> None:
        if self._bad_since is not None:
            self._bad_since = None
            self._tell("quality", self.name, "the reading is good again")
        reads = f"{self.name} reads {value:.6g} {self._settings.unit}".rstrip()
        trip, alarm = self._beyond("trip", value), self._beyond("alarm", value)
        self.cause = trip and f"{reads}, {trip}"
        if alarm and alarm != self._alarm:
            self._alarm = alarm
            self._alarms.sound(self.name, f"{reads}, {alarm}")
        if self._alarm and self._has_settled(time, value):
            self._alarm = ""
            self._alarms.clear(self.name, reads)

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
