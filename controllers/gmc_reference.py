"""GMC's reference system: the rate at which an output is asked to move, given its error."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..plants.linearization import Matrix


@dataclass(frozen=True)
class Reference:
    """K(s) = proportional + integral / s + lag_gain / (s + lag_pole), with time in seconds.

    The standard reference has no lag; the loop-shaping one needs it.
    """

    proportional: float
    integral: float
    lag_gain: float = 0.0
    lag_pole: float = 1.0

    @classmethod
    def standard(cls, tau: float, xi: float) -> Self:
        return cls(2 * xi / tau, 1 / tau / tau)  # eq. 10

    def polynomials(self) -> tuple[Matrix, Matrix]:
        """Return the numerator and the denominator, in falling powers of s."""
        above, below = np.array([self.proportional, self.integral]), np.array([1.0, 0.0])
        if not self.lag_gain:
            return above, below
        lag = [1.0, self.lag_pole]
        return np.convolve(above, lag) + np.r_[0.0, self.lag_gain * below], np.convolve(below, lag)

    def lag_step(self, period: float) -> tuple[float, float]:
        """Return a and b of the sampled lag, x⁺ = a x + b e."""
        settled = -math.expm1(-self.lag_pole * period)
        return 1 - settled, settled * self.lag_gain / self.lag_pole

    def sampled_loop(self, omega: Matrix, period: float, delay: float) -> tuple[Matrix, Matrix]:
        """Return the size and the unwrapped phase of the sampled K, times the sampled 1/s."""
        z, (a, b) = np.exp(1j * omega * period), self.lag_step(period)
        K = self.proportional + self.integral * period / (z - 1) + b / (z - a)
        size = abs(K) * period / abs(z - 1)
        return size, np.unwrap(np.angle(K)) - np.pi / 2 - omega * (period / 2 + delay)

    def is_stable(self, period: float, delay: float) -> bool:
        """Whether the sampled loop is stable when the model is exact."""
        if not 0 < self.integral * period < self.proportional < math.inf:
            return False
        nyquist = math.pi / period
        omega = np.geomspace(1e-3 * min(self.proportional, nyquist), nyquist, 2000)
        size, phase = self.sampled_loop(omega, period, delay)
        # The size falls with frequency, so the phase where it crosses one decides.
        return bool(size[-1] < 1 and phase[np.argmax(size < 1)] > -np.pi)
