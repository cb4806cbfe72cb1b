"""An anti-windup gain under which a saturated actuator gives up only its own output."""

import control
import numpy as np
from scipy.optimize import linear_sum_assignment

from .lti import Reals
from .sampled_loop import SampledLoop

_FASTEST = 0.3  # the share of an actuator's excess demand that is taken back in one period
_ABOVE_LEAK = 30  # how much faster that is, at least, than the integrators leak


def paired_anti_windup(loop: SampledLoop) -> Reals | None:
    """Return M for x⁺ = A x + B e + M (applied − demand), or None if the loop does not suit it.

    The excess demand of an actuator is fed to the integrators as an error in the output that the
    relative gains pair it with. At rest, the errors of the other outputs are therefore still zero.
    """
    A, B, C, D = (getattr(loop.controller, key) for key in "ABCD")
    size = len(C)
    if not 1 < size == B.shape[1] <= len(A):
        return None
    poles, modes = np.linalg.eig(A)
    slow = np.argsort(abs(1 - poles))[:size]
    slowest = _ABOVE_LEAK * abs(1 - poles[slow]).max()
    if slowest > _FASTEST:
        return None
    integrators = (modes[:, slow] @ np.linalg.pinv(modes)[slow]).real
    into_integrators = integrators @ B
    proportional = D + C @ np.linalg.solve(np.eye(len(A)) - A + integrators, B - into_integrators)
    integral = C @ into_integrators
    relative_gains = integral * np.linalg.pinv(integral).T
    pairs = linear_sum_assignment(abs(relative_gains - 1))
    if (relative_gains[pairs] <= 0).any():
        return None
    # Tracking at the integral time leaves the proportional part as the excess, so leaving the
    # limit causes neither a delay nor a kick.
    shares = 1 / np.clip(proportional[pairs] / integral[pairs], 1 / _FASTEST, 1 / slowest)
    gain = np.asarray(into_integrators[:, pairs[1]] * shares / integral[pairs], float)

    def is_stable(saturated: Reals) -> bool:
        tracking, free = gain * saturated, 1 - saturated[:, None]
        limited = A - tracking @ C, B - tracking @ D, free * C, free * D
        return loop.is_stable(control.ss(*limited, loop.controller.dt))

    return gain if all(map(is_stable, [*np.eye(size), np.ones(size)])) else None
