"""Judges whether a reading can be believed."""

import math

from ...config.schema.rig import SensorSettings
from ..signals import GOOD, SAME_INSTANT


class Sensor:
    def __init__(self, settings: SensorSettings) -> None:
        (self._low, self._high), self._frozen_after = settings.valid, settings.frozen_after
        self._watches_freezing = settings.frozen_after < math.inf
        self._last_value = math.nan
        self._changed_at = 0.0

    def quality(self, time: float, value: float) -> str:
        """Judge a reading that its device has called good."""
        if self._low < value < self._high and not self._watches_freezing:
            return GOOD
        if not math.isfinite(value):
            return "not a number"
        if not self._low <= value <= self._high:
            return "outside valid range"
        if value != self._last_value:
            self._last_value, self._changed_at = value, time
        return "frozen" if time - self._changed_at >= self._frozen_after - SAME_INSTANT else GOOD
