"""The exact responses of lags and an integrator to an input that holds between its samples."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

Reals = NDArray[np.float64]

MOST_LIKENESS = 1 - 1e-6  # the response of two lags divides by their difference


@dataclass(frozen=True)
class Shape:
    """How an input acts, but for its gain: one or two lags, or an integrator and at most one."""

    lags: tuple[float, ...]  # the longer first
    delay: float
    integrates: bool = False

    @classmethod
    def of_two_lags(cls, size: float, likeness: float, delay: float) -> Self:
        angle = math.asin(likeness) / 2
        return cls((size * math.cos(angle), size * math.sin(angle)), delay)

    @property
    def size(self) -> float:
        return math.hypot(*self.lags)

    @property
    def likeness(self) -> float:
        """Of two lags: 0 if one vanishes, and 1 if they are equal."""
        return 2 * math.prod(self.lags) / self.size**2


class HeldInput:
    """An input that keeps each value until the next, and had its first one all along."""

    def __init__(self, times: Reals, values: Reals) -> None:
        changes = np.r_[True, np.diff(values) != 0]
        self.first = float(values[0])
        self.times, self._moves = times[changes], values[changes] - self.first
        self._jumps, self._held_for = np.diff(self._moves, prepend=0), np.diff(self.times)
        self._areas = np.r_[0, np.cumsum(self._moves[:-1] * self._held_for)]

    @classmethod
    def unit_step(cls, time: float) -> Self:
        return cls(np.array([time, time]), np.array([0.0, 1.0]))

    def response(self, shape: Shape, times: Reals) -> Reals:
        """Return the response, at unit gain, to the moves away from the first value."""
        times = times - shape.delay
        last = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        since, moves = np.maximum(times - self.times[last], 0), self._moves[last]
        lagged: list[Reals] = [
            moves - self._lacking(lag)[last] * np.exp(-since / lag) for lag in shape.lags
        ]
        if shape.integrates:
            response = self._areas[last] + moves * since
            response -= shape.lags[0] * lagged[0] if lagged else 0.0
        elif lagged[1:]:
            longer, shorter = shape.lags
            response = (longer * lagged[0] - shorter * lagged[1]) / (longer - shorter)
        else:
            response = lagged[0] if lagged else moves
        return np.asarray(response, float)

    def _lacking(self, lag: float) -> Reals:
        # What the response still lacks decays, and jumps at each change: a bidiagonal system.
        bands = np.ones((2, len(self.times)))
        bands[1, :-1] = -np.exp(-self._held_for / lag)
        return np.asarray(dtbtrs(bands, self._jumps, uplo="L")[0].ravel(), float)
