"""How far a healthy reading may be from the truth: its noise, and the steps of a coarse one."""

import math
from collections import deque

_SAMPLES = 256
_FEWEST = 8  # before anything is judged
_WARM = 32  # until then the noise is worked out anew from each sample, and after it this rarely


class Noise:
    """The standard deviation: as `stated`, or learnt from a median, which faults hardly move."""

    def __init__(self, stated: float | None) -> None:
        self.deviation = math.inf if stated is None else stated
        self.learning = stated is None  # whether it wants a sample from every scan
        self._learns = stated is None
        self._samples: deque[float] = deque(maxlen=_SAMPLES)
        self._count = 0
        self._last = math.nan

    def add(self, miss: float, kept: float) -> None:
        """Take in how far a prediction missed. It had `kept` this share of the reading before."""
        change, self._last = abs(miss - self._last), miss
        if not self._learns or change != change:
            return
        self._samples.append(change / math.sqrt(1 + (1 + kept) ** 2 + kept**2))
        count = self._count = self._count + 1
        self.learning = count < _WARM
        if count >= _FEWEST and (self.learning or not count % _WARM):
            samples = sorted(self._samples)
            caution = 0.7 + 5 / math.sqrt(len(samples))  # 1 when there are enough
            self.deviation = caution * samples[len(samples) // 2] / 0.6745

    def interrupt(self) -> None:
        self._last = math.nan


class Resolution:
    """The step of a coarse reading. One that stands still gets a guess, until it shows a step."""

    def __init__(self, reach: float) -> None:
        self.step = 0.0
        self._reach = reach
        self._last = math.nan
        self._stood = self._shown = False

    def add(self, reading: float) -> None:
        change, self._last = abs(reading - self._last), reading
        if change == 0 or self._stood:
            guess = max(0.025 * abs(reading), 0.05 * self._reach)
            if not self._shown:
                self.step = change or max(self.step, guess)
                self._shown = change > 1e-3 * guess
        if 0 < change < self.step:
            self._shown = self._shown and (self._stood or change > self.step / 2)
            self.step = change
        self._stood = change == 0
