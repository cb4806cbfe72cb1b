"""The gain M with which x⁺ = A x + B e + M (applied − demand) follows a limited output."""

from contextlib import suppress

import numpy as np

from ..plants.linearization import Matrix
from .contract import Vector
from .discretization import StateSpace

_TRACKING_PERIODS = 10.0
_QUICK = 0.3  # rad a period; what a law does above this is taken as done at once
_RINGING = -0.5  # the real part of a sampled pole


def anti_windup_gain(system: StateSpace, ranges: Vector, periods: float | None = None) -> Matrix:
    """Return an M that makes A − M C stable. `ranges` holds the actuators' spans.

    Its poles go to the law's zeros, so that the state follows the applied output alone and has
    nothing to wind up. `periods` asks for a tracking time instead, but gets it only with one slow
    mode for each output: several that are sped up together charge against each other.
    Raises ValueError if a mode that does not decay is hidden from the output.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    if not A.size:
        return np.zeros((0, len(C)))
    radius = np.exp(-0.5 / (periods or _TRACKING_PERIODS))
    if periods is None or (abs(np.linalg.eigvals(A)) > radius).sum() > len(C):
        if D.shape[0] == D.shape[1] == np.linalg.matrix_rank(D):
            gain = B @ np.linalg.inv(D)
            zeros = np.linalg.eigvals(A - gain @ C)
            if abs(zeros).max() < 1 - 1e-9 and zeros.real.min() > _RINGING:
                return gain
        with suppress(ValueError):
            return _at_tamed_zeros(system)
    for each in (radius, 1.0):
        with suppress(ValueError):
            return _mirroring(A, C, np.asarray(ranges), each)
    raise ValueError("a mode that does not decay is hidden from the output")


def _at_tamed_zeros(system: StateSpace) -> Matrix:
    """Mirror an unstable zero, and move one that is missing or would ring to the origin.

    The first is what a Kalman filter does, for noise at the law's input and next to none after it.
    """
    from scipy.linalg import schur, solve_discrete_are

    A, B, C, D = system.A, system.B, system.C, system.D
    quick = C @ np.linalg.solve(np.exp(1j * _QUICK) * np.eye(len(A)) - A, B) + D
    sizes = np.linalg.norm(quick, axis=1, keepdims=True)
    sizes[sizes == 0] = 1.0
    seen, direct = C / sizes, D / sizes
    noise = direct @ direct.T + 1e-4 * np.eye(len(C))
    P = solve_discrete_are(A.T, seen.T, B @ B.T, noise, s=B @ direct.T)
    gain = (A @ P @ seen.T + B @ direct.T) @ np.linalg.inv(seen @ P @ seen.T + noise) / sizes.T
    # A gain within the space of some modes moves no others.
    T, Z, count = schur(A - gain @ C, sort=lambda real, _: real < _RINGING / 5)
    if count:
        ringing = Z[:, :count]
        gain += ringing @ _mirroring(T[:count, :count], C @ ringing, sizes[:, 0], 0.1)
    return _stabilizing(A, C, gain)


def _mirroring(A: Matrix, C: Matrix, spans: Matrix, radius: float) -> Matrix:
    """A filter with no process noise mirrors the modes outside `radius`, and leaves the rest."""
    from scipy.linalg import matrix_balance, solve_discrete_are

    balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)
    seen = C * scales / spans[:, None]
    size = np.linalg.norm(seen) or 1.0
    slow, unit = balanced / radius, seen / size
    P = solve_discrete_are(slow.T, unit.T, 1e-10 * np.eye(len(A)), np.eye(len(C)))
    gain = balanced @ P @ unit.T @ np.linalg.inv(unit @ P @ unit.T + np.eye(len(C)))
    return _stabilizing(A, C, scales[:, None] * gain / size / spans)


def _stabilizing(A: Matrix, C: Matrix, gain: Matrix) -> Matrix:
    if not abs(np.linalg.eigvals(A - gain @ C)).max() < 1:
        raise ValueError("the gain leaves a mode that does not decay")
    return np.asarray(gain, dtype=float)
