"""Judges each reading: its quality, its alarms, and whether it is cause for a trip."""

import math

from ..config.schema import SensorSettings
from .signals import GOOD, SAME_INSTANT, Tell


class Sensor:
    def __init__(self, name: str, settings: SensorSettings, hold_for: float, tell: Tell) -> None:
        self.name = name
        self.cause = ""  # why the plant must be safe now, if it must
        self._settings = settings
        self._hold_for = hold_for
        self._tell = tell
        self._bad_since: float | None = None
        self._alarm = ""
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
            self._judge_good(value)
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
        if self._bad_since is None:
            self._bad_since = time
            self._tell("quality", self.name, f"bad reading: {quality}")
        if time - self._bad_since >= self._hold_for - SAME_INSTANT:
            self.cause = f"no good reading of {self.name} for {self._hold_for:g} s: {quality}"

    def _judge_good(self, value: float) -> None:
        if self._bad_since is not None:
            self._bad_since = None
            self._tell("quality", self.name, "the reading is good again")
        reads = f"{self.name} reads {value:.6g} {self._settings.unit}".rstrip()
        trip, alarm = self._beyond("trip", value), self._beyond("alarm", value)
        self.cause = trip and f"{reads}, {trip}"
        if alarm != self._alarm:
            self._alarm = alarm
            if alarm:
                self._tell("alarm", self.name, f"{reads}, {alarm}")
            else:
                self._tell("alarm-cleared", self.name, reads)

    def _beyond(self, kind: str, value: float) -> str:
        if value > (limit := getattr(self._settings, f"{kind}_above")):
            return f"above its {kind} limit of {limit:g}"
        if value < (limit := getattr(self._settings, f"{kind}_below")):
            return f"below its {kind} limit of {limit:g}"
        return ""
