"""Sums what the tolerances leave unexplained of one reading, and judges the sum."""

import math
from collections.abc import Sequence

from .ensemble import Band
from .noise import Noise, Resolution
from .plan import MonitorPlan, memory
from .structure import Structure

# A sum spans the noise of two readings, and is judged for months on end. Its mean over a few
# checks is quieter, and so finds a slow fault sooner.
_DEVIATIONS, _MEAN_DEVIATIONS, _MEAN_CHECKS = 12, 7, 6
_MODEL_ERROR = 0.05  # of a predicted move, since no model is exact
_MOST_PATIENCE = 10.0  # seconds
_CLEARS_AFTER = 30.0  # seconds under half the limit
_OFTEN = 0.3  # of the time; spikes that come this often mislead a loop as a lasting error does


class Evidence:
    """Two fading sums, of the reading's excess over its band and of its shortfall (Page's test).

    They fade as quickly as the plant forgets, so the noise of successive readings cancels in them.
    """

    def __init__(self, plan: MonitorPlan, structure: Structure, sensor: int) -> None:
        self.sensed, self._sensor = plan.sensors[sensor], sensor
        self._carries, self._reach = bool(structure.carried[sensor]), structure.reach[sensor]
        # Seconds for which a jump may still be a spike.
        patience = min(plan.hold_for, _MOST_PATIENCE) if self.sensed.judged else 0.0
        self._patience = max(patience, 2 * plan.period) - plan.period / 2
        self._fading = 1 / memory(plan.period)
        self._period, self._spike_memory = plan.period, max(120.0, 20 * plan.period)
        self._stride = structure.stride * plan.period
        self._lag = max(3 * plan.period, self._stride / 2)  # that a probe or a link may add
        self.noise, self._resolution = Noise(self.sensed.noise), Resolution(self._reach)
        self.excess = 0.0  # by how much the reading was off, when that was found
        self.error = 0.0  # of a single healthy reading
        # Of the latest check: the limits on a sum and on its mean, the share of the sums that
        # outlasted it, and what it added to both sides of the band.
        self.limit = self.mean_limit = math.inf
        self.kept = self.allowance = 0.0
        self.calm_above = self.calm_below = 0.0  # a reading beyond calls for a check at once
        self._speed = 0.0  # the fastest that the reading was lately expected to move
        self.forget()

    def forget(self) -> None:
        """Drop the evidence, and find the reading anew."""
        self.side = 0  # 1 while the reading is too high, and -1 while it is too low
        self._high = self._low = self._mean = self._quiet = 0.0
        self._spiking = 0.0  # a fading share of the time
        self.interrupt()

    def interrupt(self) -> None:
        """Keep the evidence, but take the readings as they come until a spike would be over."""
        self.settling = self._patience + self._lag / 3
        self._from = math.nan  # where the prediction started
        self._seconds = 0.0
        self._doubted: dict[bool, float] = {}  # since when: of a jump out of the band, and within
        self._missed, self._missed_in = 0.0, math.inf  # lately, and in how many seconds
        self.noise.interrupt()

    def weigh(self, seconds: float, reading: float, band: Band, errors: Sequence[float]) -> bool:
        """Return whether the reading is believed. NaN is not, nor a jump that may be a spike."""
        self._seconds += seconds
        if reading != reading:
            return False
        self._resolution.add(reading)
        if self._from == self._from and not self._add(reading, band, errors):
            return False
        self._from = reading if self._carries else band.expected
        self._seconds, self._doubted = 0.0, {}
        room = self.limit + 2 * self._speed * self._stride
        self.calm_above, self.calm_below = reading - room, reading + room
        return True

    def _add(self, reading: float, band: Band, errors: Sequence[float]) -> bool:
        (expected, above, below, slopes, _), seconds = band, self._seconds
        move, miss = abs(expected - self._from), reading - expected
        kept, usual = 0.0, self._missed
        if self._carries:
            kept = math.exp(seconds * (min(slopes[self._sensor], 0.0) - self._fading))
            usual *= seconds / self._missed_in
        speed = max(move / seconds, self._speed * max(kept, 0.7))
        deviation, step = self.noise.deviation, self._resolution.step
        least, rest = (
            max(0.005 * self._reach, 0.001 * abs(expected)),
            1.5 * step + self._lag * speed,
        )
        limit = max(_DEVIATIONS * deviation, least) + rest
        allowance = _MODEL_ERROR * move
        for other, slope in enumerate(slopes):
            if other != self._sensor:
                allowance += abs(slope) * errors[other] * seconds
        over, under = miss - above - allowance, -miss - below - allowance

        if self.settling > 0:
            self.settling -= seconds
        elif limit < math.inf:
            # A jump within the band counts too, since the way back from it may leave the band.
            outside = max(over, under) > limit / 2
            # One that is not judged is believed at once, or the model would go on without it.
            jumps = self.sensed.judged and (outside or abs(miss - usual) > limit / 2)
            if jumps and seconds - self._doubted.setdefault(outside, seconds) < self._patience:
                if outside:
                    self._count_spike(over, under)
                return False
            if self._spiking:
                self._spiking *= math.exp(-seconds / self._spike_memory)
            self.limit, self.mean_limit = limit, max(_MEAN_DEVIATIONS * deviation, least) + rest
            self.kept, self.allowance, self.error = kept, allowance, deviation + step / 2
            self._high = max(kept * self._high + over, 0.0)
            self._low = max(kept * self._low + under, 0.0)
            largest = max(self._high, self._low)
            self._mean += (largest - self._mean) / _MEAN_CHECKS
            if self.side or largest > limit or self._mean > self.mean_limit:
                self._judge(largest, seconds)
            self._missed = (self._missed + miss) / 2
            self._missed_in = (min(self._missed_in, self._stride) + seconds) / 2
        self._speed = speed
        self.noise.add(miss, kept)
        return True

    def _count_spike(self, over: float, under: float) -> None:
        self._spiking += self._period / self._spike_memory
        if self._spiking > _OFTEN and not self.side:
            self.side, self.excess = (1 if over > under else -1), max(over, under)

    def _judge(self, largest: float, seconds: float) -> None:
        limit = self.mean_limit
        if self.sensed.judged and not self.side:
            self.side, self.excess = (1 if self._high > self._low else -1), largest
            self._mean = limit
        # No more is kept than was needed, so that the finding ends soon after its fault.
        self._high, self._low = min(self._high, limit), min(self._low, limit)
        self._mean = min(self._mean, limit)
        calm = self._mean < limit / 2 and self._spiking < _OFTEN / 2
        self._quiet = self._quiet + seconds if calm else 0.0
        if self._quiet >= _CLEARS_AFTER:
            self.side, self._quiet = 0, 0.0
