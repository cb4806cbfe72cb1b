"""Counts a dose by a balance, and notices when the balance cannot be believed."""

import math
from collections import deque
from dataclasses import dataclass

from ....config.schema.procedure import DoseSettings

_LAG = 10.0  # seconds by which a balance may trail its pump, through the tube and its own filter
# Shares of the dose: the least jump that counts, the stretch over which the flow is compared,
# and the coarsest step expected of a reading that has never changed.
_LEAST_JUMP, _STRETCH, _COARSEST = 0.0025, 0.05, 0.01


class Scatter:
    """Learns how far a sensor's reading moves by itself, through noise and coarse steps."""

    def __init__(self, stated_noise: float | None) -> None:
        self._stated = stated_noise or 0.0
        self._last = self._last_change = math.nan
        self._bends: deque[float] = deque(maxlen=120)  # which a steady flow leaves at zero
        self._step = math.inf

    def observe(self, reading: float) -> None:
        change, self._last = reading - self._last, reading
        if math.isfinite(bend := change - self._last_change):
            self._bends.append(abs(bend))
        if 0 < abs(change) < self._step:
            self._step = abs(change)
        self._last_change = change

    def band(self, amount: float) -> float:
        """Return the largest change in one scan that needs no cause, in a dose of `amount`."""
        bends = sorted(self._bends)
        if len(bends) < 8 and not self._stated:
            return 0.25 * amount
        # Of normal noise, three bends in four are under 2.8 standard deviations.
        noise = bends[len(bends) * 3 // 4] / 2.8 * (1 + 15 / len(bends)) if len(bends) >= 8 else 0.0
        step = 2.5 * self._step if self._step < math.inf else _COARSEST * amount
        return max(_LEAST_JUMP * amount, 8 * max(noise, self._stated), step)


@dataclass
class Tally:
    """All that a resumed run needs to count on. Amounts are in the dose's unit."""

    reading: float = math.nan  # the last that was believed
    change: float = 0.0  # of the believed readings
    direction: int = 0  # up or down, once the change shows it
    pumped: float = 0.0  # by the pump's own count
    unseen: float = 0.0  # of that, since the reading last changed
    doubt: float = 0.0  # what else may have gone in while no run was looking


class Balance:
    def __init__(
        self, dose: DoseSettings, flow: float, period: float, scatter: Scatter, tally: Tally
    ) -> None:
        """`flow` is per second."""
        self._dose, self._scatter, self.tally = dose, scatter, tally
        self._lagging = min(_LAG * flow, _STRETCH * dose.amount)
        self._in_two_scans = 2 * flow * period
        self._compare_afresh()

    @property
    def count(self) -> float:
        tally = self.tally
        return tally.direction * tally.change if tally.direction else abs(tally.change)

    def take(self, reading: float) -> str:
        """Count a good reading. Return what is wrong with it, if anything."""
        tally, band = self.tally, self._scatter.band(self._dose.amount)
        if not self._believe(reading, band):
            return f"jumped by {reading - tally.reading:+.4g}, as when it is bumped or tared"
        slack = band + self._lagging
        if tally.unseen - self._excused > slack:
            return f"has stood still while the pump gave {tally.unseen:.3g}"
        for count, pumped in self._marks:
            counted, given = self.count - count, tally.pumped - pumped
            if abs(counted - given) > self._dose.tolerance * given + slack:
                return f"counted {counted:.4g} while the pump gave {given:.4g}"
        # The whole dose shows a wrong flow, and the last stretches a sudden fault.
        if tally.pumped - self._marks[-1][1] > max(_STRETCH * self._dose.amount, 4 * slack):
            self._marks[1:] = [self._marks[-1], (self.count, tally.pumped)]
        return ""

    def rejoin(self, reading: float) -> bool:
        """Go on after a pause. Where the reading cannot follow from the last, the pump counts."""
        tally, band = self.tally, self._scatter.band(self._dose.amount)
        band = min(band, max(_STRETCH * self._dose.amount, self._in_two_scans))
        if not (believed := self._believe(reading, band)):
            seen = tally.pumped - tally.unseen
            gain = self.count / seen if tally.direction and seen > 10 * band else 1.0
            tally.change += math.copysign(gain * tally.unseen, tally.direction or tally.change)
            tally.reading, tally.unseen = reading, 0.0
        tally.doubt = 0.0
        self._compare_afresh()
        return believed

    def _believe(self, reading: float, band: float) -> bool:
        tally = self.tally
        change = reading - tally.reading if math.isfinite(tally.reading) else 0.0
        ahead = tally.direction * change if tally.direction else abs(change)
        most = (tally.unseen + tally.doubt) * (1 + self._dose.tolerance) + self._in_two_scans
        if not -band <= ahead <= most + band:
            return False
        tally.reading = reading
        if change:
            tally.change += change
            tally.unseen = self._excused = 0.0
        if not tally.direction and abs(tally.change) > band:
            tally.direction = 1 if tally.change > 0 else -1
        return True

    def _compare_afresh(self) -> None:
        self._marks = [(self.count, self.tally.pumped)]
        self._excused = self.tally.unseen
