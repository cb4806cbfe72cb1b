"""Linear systems, and their discrete equivalents.

`scipy.signal` has these too, but importing it would double the time to the first scan.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..plants.linearization import Matrix


@dataclass(frozen=True)
class StateSpace:
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix

    @classmethod
    def from_transfer_function(
        cls, numerator: Sequence[float] | Matrix, denominator: Sequence[float] | Matrix
    ) -> "StateSpace":
        """Return the controllable form of a proper ratio of polynomials in falling powers."""
        order = len(denominator) - 1
        below = np.asarray(denominator, dtype=float) / denominator[0]
        above = np.pad(np.asarray(numerator, dtype=float), (order + 1 - len(numerator), 0))
        above /= denominator[0]
        A = np.eye(order, k=-1)
        A[:1] = -below[1:]
        C = above[1:] - above[0] * below[1:]
        return cls(A, np.eye(order, 1), C[None, :], above[None, :1])

    def zero_order_hold(self, period: float) -> "StateSpace":
        from scipy.linalg import expm

        order, inputs = self.B.shape
        held = np.block([[self.A, self.B], [np.zeros((inputs, order + inputs))]])
        moved = np.asarray(expm(held * period), dtype=float)
        return StateSpace(moved[:order, :order], moved[:order, order:], self.C, self.D)

    def tustin(self, period: float) -> "StateSpace":
        """Raises numpy's LinAlgError for a pole at exactly 2/period."""
        identity = np.eye(len(self.A))
        inverse = np.linalg.inv(identity - self.A * period / 2).astype(float)
        B = inverse @ self.B * period
        A = inverse @ (identity + self.A * period / 2)
        return StateSpace(A, B, self.C @ inverse, self.D + self.C @ B / 2)
