"""H∞ synthesis that explains an ill-posed problem, and always ends."""

import math
from dataclasses import dataclass

import control
import numpy as np

from ..result import DesignError
from .lti import Reals, System, balanced, diagonal, faster, is_stable, static
from .slicot import slicot

_GAMMA_RANGE = (1e-9, 1e9)
_BISECTION_TOLERANCE = 0.002
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class GeneralizedPlant:
    """A system whose last inputs u are controls and whose last outputs y are measured: u = K y."""

    system: System
    measurements: int
    controls: int

    def closed_by(self, controller: System) -> System:
        """Return the closed loop from the other inputs to the other outputs."""
        return self.system.lft(controller, self.controls, self.measurements)


@dataclass(frozen=True)
class HinfDesign:
    controller: System
    gamma: float  # the closed loop's H∞ norm with this controller


def sensitivity_problem(
    plant: System,
    performance: System,
    effort: System | None = None,
    complementary: System | None = None,
) -> GeneralizedPlant:
    """Return the problem of keeping [performance·S; effort·K S; complementary·T] small.

    The weights are square, and K acts on setpoint minus output. If `plant` has more outputs or
    inputs than `performance` and `effort` weigh, its first ones lead to and from a perturbation,
    and stay first. Without `effort`, the loop is taken to be square.
    """
    outputs = performance.ninputs
    controls = outputs if effort is None else effort.ninputs
    to_delta, from_delta = plant.noutputs - outputs, plant.ninputs - controls
    # (from Δ, setpoint, u) → (to Δ, y, setpoint, u)
    w, r, u = np.split(np.eye(plant.ninputs + outputs), [from_delta, from_delta + outputs])
    opened = diagonal(plant, static(np.eye(outputs + controls))) * static(np.vstack([w, u, r, u]))
    z, y, r, u = np.split(np.eye(opened.noutputs), np.cumsum([to_delta, outputs, outputs]))
    weighted = [
        (static(np.eye(to_delta)) if to_delta else None, z),
        (performance, r - y),
        (effort, u),
        (complementary, y),
        (static(np.eye(outputs)), r - y),
    ]
    weights, signals = zip(*(pair for pair in weighted if pair[0] is not None), strict=True)
    return GeneralizedPlant(
        diagonal(*weights) * static(np.vstack(signals)) * opened, outputs, controls
    )


def mixed_sensitivity(
    plant: System, performance: System, effort: System, complementary: System | None = None
) -> HinfDesign:
    """Minimize the H∞ norm of [performance·S; effort·K S; complementary·T]. Raises DesignError."""
    return synthesize(sensitivity_problem(control.ss(plant), performance, effort, complementary))


def synthesize(plant: GeneralizedPlant, back_off: float = 0.02, guess: float = 1.0) -> HinfDesign:
    """Return a stabilizing controller whose γ is at most `back_off` above the least.

    At the optimum itself some of the controller's poles go to infinity. The search for γ starts at
    `guess`. Raises DesignError if the problem is ill-posed.
    """
    system = plant.system
    if not all(np.isfinite(part).all() for part in (system.A, system.B, system.C, system.D)):
        raise DesignError("The plant or a weight is not finite. Check the parameters and scales.")
    if not system.nstates:
        raise DesignError("Neither the plant nor a weight has any dynamics. Give a dynamic weight.")
    # The solver's tolerances are absolute, so it gets time in the problem's own unit.
    rates = np.abs(np.linalg.eigvals(system.A))
    rate = float(np.median(rates[rates > 0])) if rates.any() else 1.0
    scaled = GeneralizedPlant(
        balanced(faster(system, 1 / rate)), plant.measurements, plant.controls
    )
    _check_well_posed(scaled)
    gamma, best = _least_gamma(scaled, guess)
    design = _attempt(scaled, gamma * (1 + back_off)) or best
    return HinfDesign(balanced(faster(design.controller, rate)), design.gamma)


def _least_gamma(plant: GeneralizedPlant, guess: float) -> tuple[float, HinfDesign]:
    """Bracket the least γ with widening steps, then bisect."""
    lowest, highest = _GAMMA_RANGE
    low, high, step = 0.0, guess, 1.1
    while (best := _attempt(plant, high)) is None:
        if high >= highest:
            raise DesignError(
                "No stabilizing controller was found: the problem is too badly conditioned. "
                "Scale the inputs and outputs to a size near 1, or raise the effort weight."
            )
        low, high, step = high, min(high * step, highest), step**2
    while high > max(low * (1 + _BISECTION_TOLERANCE), lowest):
        gamma, step = (math.sqrt(low * high), step) if low else (high / step, step**2)
        if design := _attempt(plant, gamma):
            high, best = gamma, design
        else:
            low = gamma
    return high, best


def _attempt(plant: GeneralizedPlant, gamma: float) -> HinfDesign | None:
    """Return the central controller for `gamma`, if it really is stabilizing and that good."""
    system, slycot = plant.system, slicot()
    sizes = system.nstates, system.ninputs, system.noutputs, plant.controls, plant.measurements
    try:
        *matrices, _ = slycot.sb10fd(*sizes, gamma, system.A, system.B, system.C, system.D)
        if not all(np.isfinite(part).all() for part in matrices):
            return None
        controller = control.ss(*matrices)
        loop = plant.closed_by(controller)
        norm = float(control.linfnorm(loop, 1e-5)[0]) if is_stable(loop) else math.inf
    except (slycot.exceptions.SlycotArithmeticError, ValueError):  # the second: an algebraic loop
        return None
    return HinfDesign(controller, norm) if norm <= gamma * (1 + _BISECTION_TOLERANCE) else None


def _check_well_posed(plant: GeneralizedPlant) -> None:
    """Raise DesignError unless the assumptions of Glover and Doyle's formulas hold."""
    system, A = plant.system, plant.system.A
    B1, B2 = np.hsplit(system.B, [-plant.controls])
    C1, C2 = np.vsplit(system.C, [-plant.measurements])
    D12 = system.D[: -plant.measurements, -plant.controls :]
    D21 = system.D[-plant.measurements :, : -plant.controls]
    if np.linalg.matrix_rank(D12, rtol=1e-8) < plant.controls:
        raise DesignError(
            "Fast moves of an actuator cost nothing, so the best controller has infinite gain "
            "(D12 is rank-deficient). Give every actuator an effort weight that stays above zero "
            "at high frequency."
        )
    if np.linalg.matrix_rank(D21, rtol=1e-8) < plant.measurements:
        raise DesignError(
            "A measurement is taken to be perfect, so the best controller has infinite gain "
            "(D21 is rank-deficient). Let noise or a setpoint enter every measurement directly."
        )
    if _has_hidden_mode(A.T, B2.T, also_unstable=True):
        raise DesignError(
            "An unstable or integrating mode cannot be moved by the actuators. Drive an input "
            "that reaches it; if it belongs to a weight, make that weight stable."
        )
    if _has_hidden_mode(A, C2, also_unstable=True):
        raise DesignError(
            "An unstable or integrating mode cannot be seen in the measurements. Measure an "
            "output that shows it; if it belongs to a weight, make that weight stable."
        )
    for a, b, c, d in ((A, B2, C1, D12), (A.T, C2.T, B1.T, D21.T)):
        cancelling = np.linalg.pinv(d) @ c
        if _has_hidden_mode(a - b @ cancelling, c - d @ cancelling, also_unstable=False):
            raise DesignError(
                "The plant or a weight has a pole or zero on the imaginary axis, such as an "
                "integrator, which H∞ synthesis cannot shift. Move it slightly to the left."
            )


def _has_hidden_mode(A: Reals, C: Reals, also_unstable: bool) -> bool:
    """Hautus's test, for the modes on the imaginary axis and perhaps those to its right."""
    size = max(float(np.linalg.norm(A, 2)), 1.0)
    C = C * size / (np.linalg.norm(C, 2) or 1.0)
    for pole in np.linalg.eigvals(A):
        if (-pole.real if also_unstable else abs(pole.real)) < 1e-14 * size:
            pencil = np.vstack([A - pole * np.eye(len(A)), C])
            if np.linalg.matrix_rank(pencil, _RANK_TOLERANCE * size) < len(A):
                return True
    return False
