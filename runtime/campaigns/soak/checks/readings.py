"""Says when a reading calls for the safe values."""

import math

from ....rig.rig import Rig
from ....signals import GOOD, LINK_LOST, Readings, Sample
from ..planning.traits import span
from .formulas import FormulaView

_LIVELY_SCANS = 30
_FAR_OFF, _TIME_TO_ANSWER = 0.1, 300.0  # of a sensor's span, and seconds


class ReadingWatch:
    def __init__(self, name: str, rig: Rig, formulas: FormulaView) -> None:
        settings = self._settings = rig.sensors[name]
        self.name, self._index = name, list(rig.sensors).index(name)
        self.failed = False  # in the latest scan, and by itself rather than with the link
        self._formulas = formulas
        self._patience = rig.settings.safety.hold_for + rig.period / 2
        self._noisy = bool(rig.settings.simulation.noise.get(name))
        self._far = _FAR_OFF * span(rig, name)
        # Strictly inside these, a good reading needs no second look.
        self._low = max(settings.valid[0], settings.trip_below)
        self._high = min(settings.valid[1], settings.trip_above)
        self._is_plain = settings.frozen_after == math.inf and not settings.armed_if
        self._calm = self._is_plain
        self._value, self._changes = math.nan, 0  # in so many scans running
        self._changed_at = self._near_at = 0.0
        self._stopped_dead = False
        self._bad_since = self._armed_since = math.inf

    def cause(self, readings: Readings, sample: Sample) -> str:
        """Return why the plant must be safe, if this reading says that it must."""
        value, status = readings.values[self._index], readings.statuses[self._index]
        if self._calm and status == GOOD and self._low < value < self._high:
            return ""
        settings, time = self._settings, sample.time
        armed = not settings.armed_if or self._is_armed(settings.armed_if, time)
        delivered = status == GOOD or settings.formula
        if delivered and settings.valid[0] <= value <= settings.valid[1] and math.isfinite(value):
            self.failed, self._calm = False, self._is_plain
            if settings.frozen_after == math.inf or not self._is_frozen(value, sample):
                self._bad_since = math.inf
                if not armed or settings.trip_below <= value <= settings.trip_above:
                    return ""
                return f"{self.name} read {value:g}, beyond its trip limit"
        else:
            self.failed, self._calm = status != LINK_LOST and not settings.formula, False
        self._bad_since = min(self._bad_since, time)
        if time - self._bad_since > self._patience and settings.on_bad == "trip":
            return f"{self.name} had been bad for longer than hold_for"
        return ""

    def _is_armed(self, condition: str, time: float) -> bool:
        holds = self._formulas.value(condition)
        self._armed_since = min(self._armed_since, time) if holds else math.inf
        return time - self._armed_since > self._settings.armed_after

    def _is_frozen(self, value: float, sample: Sample) -> bool:
        """Beyond doubt: its noise has stopped dead, or it ignores a setpoint that is far off."""
        time, frozen_after = sample.time, self._settings.frozen_after
        if value != self._value:
            self._value, self._changed_at, self._near_at = value, time, time
            self._changes += 1
            self._stopped_dead = self._noisy and self._changes > _LIVELY_SCANS
            return False
        self._changes = 0
        if self._stopped_dead:
            return time - self._changed_at > frozen_after + 1e-6
        in_auto = all(mode == "auto" for mode in sample.modes)
        if not (in_auto and abs(sample.setpoints[self._index] - value) > self._far):
            self._near_at = time
        return time - self._near_at > frozen_after + _TIME_TO_ANSWER
