"""Fixed-structure tuning of an outer loop, against the real parameters themselves."""

import control
import numpy as np
from scipy.optimize import minimize

from ..linear.lti import Reals, System, balanced, evaluate
from ..result import DesignError
from ..robust.lft import box_corners
from .residual_problem import ResidualProblem

_MOST_CORNERS = 64
_UNSTABLE = 1e3  # the cost of an unstable loop, to which its growth is added
_RESTARTS = 3
_TRUSTED_LAG = 2.5  # radians; beyond it the rational stand-in no longer has a dead time's phase


def tuned_controller(problem: ResidualProblem) -> System:
    """Return the PID-like controller with the least worst gain over the tolerances' corners.

    For relative degree n it has an integrator, n zeros and a filter of order n. The corners prove
    nothing about the inside, so analyse the result. Raises DesignError.
    """
    cost = _WorstGain(problem)
    degree, fastest = problem.degree, 1 / (problem.delay + problem.period / 2)
    starts = [
        np.log(np.r_[speed * np.poly(-speed * spacing), np.poly([-4 * speed] * degree)[1:]])
        for speed in fastest * np.geomspace(1e-4, 1, 17)
        for spacing in (ratio ** np.arange(1, degree + 1) for ratio in (0.3, 0.1, 0.03))
    ]
    logs = min(starts, key=cost)
    for _ in range(_RESTARTS):  # a simplex stalls on the ridges of a maximum; a new one moves on
        simplex = logs + 0.7 * np.eye(len(logs) + 1, len(logs), k=-1)
        logs = minimize(
            cost,
            logs,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-3},
        ).x
    if cost(logs) >= _UNSTABLE:
        raise DesignError("It found no gains that keep every plant within the tolerances stable.")
    above, below = cost.polynomials(logs)
    return balanced(control.ss(control.tf(above, below)))


class _WorstGain:
    """The logarithm of the closed loop's peak gain, at its worst over corners and dead times."""

    def __init__(self, problem: ResidualProblem) -> None:
        self._problem = problem
        omega = problem.frequencies(12)
        self._s = 1j * omega
        # Roots stay within the grid: beyond it they cost nothing, and would drift off for ever.
        self._bounds = [
            np.log(
                np.r_[
                    np.poly([-end] * (problem.degree + 1))[1:], np.poly([-end] * problem.degree)[1:]
                ]
            )
            for end in omega[[0, -1]]
        ]
        error, effort, disturbances, cover = problem.weights_at(omega)
        self._error, self._effort = abs(error.ravel()), abs(effort.ravel())
        self._cover = cover.ravel()
        count = len(problem.family.blocks)
        deltas = [*box_corners(count, _MOST_CORNERS), np.zeros(count)]
        plants = [control.ss(*problem.family.closed(each)) for each in deltas]
        responses = np.array([evaluate(plant, self._s) for plant in plants])
        self._plants = responses[:, :, 0, 0]
        # Disturbances and noise all reach the one reading, so they act as one of this size.
        sizes = np.linalg.norm(responses[..., 1:] @ disturbances, axis=(2, 3))
        self._upset = np.hypot(sizes, problem.noise)
        lag = problem.lag()
        self._lag = evaluate(lag, self._s).ravel()
        self._any_phase = omega * (problem.delay + problem.period / 2) > _TRUSTED_LAG
        self._lagged = [_characteristic_parts(plant[:, :1] * lag) for plant in plants]

    def polynomials(self, logs: Reals) -> tuple[Reals, Reals]:
        above, smoothing = np.split(
            np.exp(np.clip(logs, *self._bounds)), [self._problem.degree + 1]
        )
        below = np.convolve(np.r_[1.0, smoothing] / smoothing[-1], [1.0, self._problem.leak])
        return above / self._problem.input_gain, below

    def __call__(self, logs: Reals) -> float:
        above, below = self.polynomials(logs)
        growth = max(
            np.roots(np.polyadd(np.convolve(above, zeros), np.convolve(below, poles))).real.max()
            for zeros, poles in self._lagged
        )
        if growth >= 0:
            return float(_UNSTABLE + 1 + growth * self._problem.period)
        drive = np.polyval(above, self._s) / np.polyval(below, self._s) * self._lag
        loop = self._plants * drive
        # How near the loop comes to −1. The dead time's complex δ takes it straight there.
        nearest = np.where(self._any_phase, 1 - abs(loop), abs(1 + loop)) - abs(self._cover * loop)
        if (least := nearest.min()) <= 0:
            return float(_UNSTABLE - least / (1 - least))
        # The closed loop has rank one, so its gain is a product of two lengths.
        gains = np.hypot(self._error, self._effort * abs(drive)) * self._upset / nearest
        return float(np.log(gains.max()))


def _characteristic_parts(plant: System) -> tuple[Reals, Reals]:
    """Return numerator and denominator, with no factor cancelled."""
    poles = np.asarray(np.poly(plant.A).real, float)
    return np.poly(plant.A - plant.B @ plant.C).real - poles, poles
