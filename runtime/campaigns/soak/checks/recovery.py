"""Judges control over stretches of time: that nothing winds up, and that the loops recover."""

import math
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from .....config.durations import describe
from ....rig.rig import Rig
from ....signals import Event, Readings, Sample
from ..planning.plan import Watch
from ..planning.traits import kept, span, true_values
from .invariants import Violation

_FARTHEST = 100  # ranges by which a demand may lie outside its actuator's, on average
_AT_A_LIMIT = 0.1  # of a sensor's span
_CREEP = 0.05  # of the range: less movement than this in a third of a push is no windup
_SLOWING = 0.9  # a demand that is held back moves less than this share of its move before


def _true_value(rig: Rig, sensor: str) -> Callable[[Readings], float]:
    """Of a computed sensor that has none, the value itself must do."""
    if value := true_values(rig).get(sensor):
        return lambda readings: value(readings.truth)
    index = list(rig.sensors).index(sensor)
    return lambda readings: readings.values[index]


class ControlChecker:
    """`bands` holds, by sensor, the mean error of the true value that counts as recovered."""

    def __init__(
        self, rig: Rig, watches: Sequence[Watch], bands: Mapping[str, float], checks: Counter[str]
    ) -> None:
        self._rig, self._bands, self._checks = rig, bands, checks
        self._watches = deque(watches)
        self._sensed = [(list(rig.sensors).index(name), _true_value(rig, name)) for name in bands]
        self._kept = [
            (_true_value(rig, name), sensor.keep_above + margin, sensor.keep_below - margin)
            for name in kept(rig)
            for sensor, margin in [(rig.sensors[name], _AT_A_LIMIT * span(rig, name))]
        ]
        self._tripped_at = -math.inf
        self._next_start = watches[0].start if watches else math.inf
        self._sums = [[0.0] * (1 + len(bands) + len(rig.actuators)) for _ in range(3)]

    def scan(self, readings: Readings, sample: Sample, trip: Event | None) -> None:
        """Raises Violation."""
        if not math.isfinite(sum(sample.demands)) or not (
            trip or math.isfinite(sum(sample.estimates))
        ):
            raise Violation("bounded", "a demand or an estimate is not finite")
        if trip:
            self._tripped_at = sample.time
            if not (trip.source and trip.message):
                raise Violation("recovery", "the run tripped, and named no cause")
        if sample.time < self._next_start:
            return
        watch = self._watches[0]
        if sample.time >= watch.end:
            self.conclude()
        elif readings.truth and math.isfinite(sum(true(readings) for _, true in self._sensed)):
            errors = [abs(sample.setpoints[i] - true(readings)) for i, true in self._sensed]
            # A loop that has given way to a `keep_*` limit is doing as it should.
            if any(not low < true(readings) < high for true, low, high in self._kept):
                errors = [0.0] * len(errors)
            sums = self._sums[
                min(int(3 * (sample.time - watch.start) / (watch.end - watch.start)), 2)
            ]
            for index, value in enumerate((1.0, *errors, *sample.demands)):
                sums[index] += value

    def conclude(self) -> None:
        """Judge the stretch that has just ended, if there is one. Raises Violation."""
        if not self._watches:
            return
        watch, sums = self._watches.popleft(), np.array(self._sums)
        self._sums = np.zeros_like(sums).tolist()
        self._next_start = self._watches[0].start if self._watches else math.inf
        if self._tripped_at >= watch.calm_from or not sums[:, 0].all():
            self._checks["excused"] += watch.kind == "recovery" and not self._rig.settings.procedure
            return
        errors, demands = np.hsplit(sums[:, 1:] / sums[:, :1], [len(self._bands)])
        self._checks["bounded"] += 1
        # A demand may follow an error that grows.
        allowed = 1.02 * errors[1] + np.array(list(self._bands.values())) / 10
        steady = watch.kind == "windup" and bool((errors[2] <= allowed).all())
        for name, thirds in zip(self._rig.actuators, demands.T, strict=True):
            self._check_demand(name, thirds, steady)
        if watch.kind == "recovery":
            self._checks["recovery"] += 1
            for (name, band), thirds in zip(self._bands.items(), errors.T, strict=True):
                self._check_error(name, band, thirds, watch)

    def _check_error(
        self, name: str, band: float, thirds: NDArray[np.float64], watch: Watch
    ) -> None:
        if (error := thirds.mean()) <= band:
            return
        # A loop that is slow by design may still be shedding what a false reading taught it.
        calm, pace = watch.end - watch.calm_from, -np.diff(thirds).max()
        if error < 2 * band and error - 3 * pace * calm / (watch.end - watch.start) <= band:
            self._checks["excused"] += 1
            return
        off = f"{name} is {error:.3g} off its setpoint, and {band:.3g} is allowed"
        raise Violation("recovery", f"after over {describe(calm)} with no fault or trip, {off}")

    def _check_demand(self, name: str, thirds: NDArray[np.float64], steady: bool) -> None:
        low, high = self._rig.actuators[name].range
        beyond = (abs(thirds - (low + high) / 2) / (high - low) - 0.5).tolist()
        earlier, later = beyond[1] - beyond[0], beyond[2] - beyond[1]
        winding = steady and beyond[0] > 0 and earlier > _CREEP and later > _SLOWING * earlier
        if winding or beyond[2] > _FARTHEST:
            path = ", ".join(f"{demand:.4g}" for demand in thirds)
            raise Violation("bounded", f"{name} is at its limit, and its demand runs away: {path}")
