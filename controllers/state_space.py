"""A discrete linear controller with anti-windup in observer form."""

from dataclasses import dataclass
from operator import add, sub

import numpy as np

from ..plants.linearization import Matrix
from .contract import Controller, Known, Vector
from .discretization import StateSpace

_TRACKING_PERIODS = 10.0


def anti_windup_gain(system: StateSpace, ranges: Vector, periods: float | None = None) -> Matrix:
    """Return an M that makes A − M C stable. `ranges` holds the actuators' spans.

    Unless `periods` asks for a tracking time, a controller with a stable inverse is conditioned
    (M = B D⁻¹): its state then follows the applied output alone, and has nothing to wind up.
    Otherwise the smallest M is taken that brings every mode to about `periods` or faster.
    Raises ValueError if a mode that does not decay is hidden from the output.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    if not A.size:
        return np.zeros((0, len(C)))
    if periods is None and D.shape[0] == D.shape[1] == np.linalg.matrix_rank(D):
        gain = B @ np.linalg.inv(D)
        zeros = np.linalg.eigvals(A - gain @ C)
        if abs(zeros).max() < 1 - 1e-9 and zeros.real.min() > -0.5:  # stable, and no ringing
            return gain

    from scipy.linalg import matrix_balance, solve_discrete_are

    spans = np.asarray(ranges)
    balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)
    seen = C * scales / spans[:, None]
    size = np.linalg.norm(seen) or 1.0
    # A filter with no process noise mirrors the modes outside this radius, and leaves the rest.
    for radius in (np.exp(-0.5 / (periods or _TRACKING_PERIODS)), 1.0):
        slow, unit = balanced / radius, seen / size
        try:
            P = solve_discrete_are(slow.T, unit.T, 1e-10 * np.eye(len(A)), np.eye(len(C)))
        except (np.linalg.LinAlgError, ValueError):
            continue
        gain = balanced @ P @ unit.T @ np.linalg.inv(unit @ P @ unit.T + np.eye(len(C)))
        gain = scales[:, None] * gain / size / spans
        if abs(np.linalg.eigvals(A - gain @ C)).max() < 1:
            return np.asarray(gain, dtype=float)
    raise ValueError("a mode that does not decay is hidden from the output")


@dataclass
class StateSpaceController(Controller):
    """u = u₀ + C x + D e and x⁺ = A x + B e + M (applied − u), with e = setpoint − reading.

    u₀ is the output at which the loop took over.
    """

    system: StateSpace
    anti_windup: Matrix

    def __post_init__(self) -> None:
        system = self.system
        self._order = len(system.A)
        # One product gives the next state and the output.
        self._step = np.block([[system.A, system.B], [system.C, system.D]])

    def linear_form(self) -> StateSpace:
        return self.system

    def start(self, known: Known, applied: Vector) -> None:
        self._state = [0.0] * self._order
        self._rest = list(applied)

    def demand(self, known: Known) -> Vector:
        errors = map(sub, known.setpoints, known.readings)
        stepped = self._step.dot([*self._state, *errors]).tolist()
        self._next_state = stepped[: self._order]
        self._demand = [*map(add, self._rest, stepped[self._order :])]
        return self._demand

    def advance(self, applied: Vector) -> None:
        self._state = self._next_state
        if applied != self._demand:
            correction = self.anti_windup @ np.subtract(applied, self._demand)
            self._state = (correction + self._state).tolist()
