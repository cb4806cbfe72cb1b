"""The plants that a PID is tuned for, as frequency responses, and how a law fares on each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....plants.linearization import Matrix
from ..operating.closed_loop import Complex
from ..operating.driven_plant import Mask
from ..operating.loop_check import LoopCheck

_TIME_STEP = 0.05  # between the times of a response, on a log scale
_RINGING = 0.12  # the share of a load's error that may swing back: a damping of about 0.6


@dataclass(frozen=True)
class Plants:
    """`responses` has a row for each plant."""

    omega: Matrix
    period: float
    responses: Complex
    turns: Matrix  # by how much 1 + L must turn, from the lowest frequency up, to be stable
    delay: float  # the longest
    areas: Matrix  # from the real part of a signal's transform to its area in each time step

    @classmethod
    def of(cls, checks: Sequence[LoopCheck]) -> Self:
        omega, period = checks[0].omega, checks[0].systems[0].period
        systems = [system for check in checks for system in check.systems]
        return cls(
            omega,
            period,
            np.concatenate([check.responses[:, :, 0, 0] for check in checks]),
            np.array([_needed_turn(system.poles, omega[0] * period) for system in systems]),
            max(float(point.delays.max()) for point in checks[0].points),
            _cosine_transform(omega, period),
        )

    def some(self, rows: Sequence[int]) -> Self:
        return replace(self, responses=self.responses[list(rows)], turns=self.turns[list(rows)])

    def are_stable(self, controller: Complex) -> Mask:
        distance = 1 + self.responses * controller
        turned = np.angle(distance[:, 1:] * distance[:, :-1].conj()).sum(axis=1)
        return np.asarray(abs(turned - self.turns) < 0.7 * math.pi)

    def load_errors(self, controller: Complex) -> Matrix:
        """Return ∫|error| dt after a unit step at the input, and more for a loop that rings."""
        errors = self.responses / (1 + self.responses * controller) / (1j * self.omega)
        net = 1 / (1j * self.omega[0] * controller[0]).real
        shares = errors.real @ self.areas / net
        against = np.maximum(-shares, 0.0)
        # An inverse response comes before the error's peak, and is no ringing.
        late = np.arange(shares.shape[1]) > shares.argmax(axis=1)[:, None]
        ringing = np.maximum((against * late).sum(axis=1) / _RINGING, 1.0)
        return np.asarray(abs(net) * (1 + 2 * against.sum(axis=1)) * ringing, float)


def _needed_turn(poles: Complex, lowest: float) -> float:
    """Return Nyquist's count for a plant under integral action. `lowest` is in rad a period."""
    integrating = abs(poles - 1) < lowest
    return float(math.pi * ((1 + integrating.sum()) / 2 + (abs(poles[~integrating]) > 1).sum()))


def _cosine_transform(omega: Matrix, period: float) -> Matrix:
    """Return 2/π ∫ · cos(ωt) dω · dt, exact for what is straight between the frequencies."""
    times = np.exp(np.arange(math.log(period), math.log(1e-3 / omega[0]), _TIME_STEP))
    middles, widths = (omega[1:] + omega[:-1])[:, None] / 2, np.diff(omega)[:, None]
    means = np.sin(middles * times) * np.sinc(widths * times / (2 * math.pi))
    weights = np.diff(np.pad(means, ((1, 1), (0, 0))), axis=0)
    return np.asarray(2 / math.pi * _TIME_STEP * weights, float)
