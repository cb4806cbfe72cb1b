"""Controller order reduction, judged by what it does to the closed loop."""

import warnings

import control
import numpy as np

from ..result import DesignError
from .lti import Reals, System, evaluate, gains, is_stable
from .slicot import slicot


def reduce_order(
    controller: System, plant: System, frequencies: Reals, most_states: int, tolerance: float = 0.01
) -> System:
    """Return the smallest controller that changes the loop's sensitivities by under `tolerance`.

    Failing that, return the closest one of at most `most_states` states. The candidates are
    balanced residualizations, which keep the steady gain, and the loop is u = K (setpoint − y).
    Raises DesignError if none of them is stabilizing.
    """
    G, K = (evaluate(system, 1j * frequencies) for system in (plant, controller))
    SG = np.linalg.solve(np.eye(plant.noutputs) + G @ K, G)
    candidates = []
    for order in range(min(most_states, controller.nstates) + 1):
        reduced = _residualized(controller, order)
        if reduced is None or not is_stable(control.feedback(plant, reduced)):
            continue
        difference = evaluate(reduced, 1j * frequencies) - K
        change = max(gains(SG @ difference).max(), gains(difference @ SG).max())
        if change < tolerance:
            return reduced
        candidates.append((change, reduced))
    if not candidates:
        raise DesignError(
            f"The controller has {controller.nstates} states, and no reduction to {most_states} "
            "or fewer keeps the loop stable. Allow more states."
        )
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _residualized(system: System, order: int) -> System | None:
    """Return None if there is no such reduction: unstable modes are never removed."""
    if order == system.nstates:
        return system
    slycot = slicot()
    sizes = system.nstates, system.ninputs, system.noutputs
    matrices = (part.copy() for part in (system.A, system.B, system.C, system.D))
    try:
        with warnings.catch_warnings(
            action="ignore", category=slycot.exceptions.SlycotResultWarning
        ):
            states, A, B, C, D, *_ = slycot.ab09nd("C", "B", "S", *sizes, *matrices, nr=order)
    except slycot.exceptions.SlycotArithmeticError:
        return None
    return control.ss(A, B, C, D) if states <= order else None
