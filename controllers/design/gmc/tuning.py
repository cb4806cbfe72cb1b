"""The robust GMC reference K_opt, and the search for the τ and ξ that come closest to it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ....plants.linearization import Matrix
from ...gmc_reference import Reference
from ..linear.nu_gap import nu_gap

Tuning = tuple[float, float]  # τ in seconds, and ξ

_POINTS_PER_DECADE = 60
_RESTARTS = 8


class Shaping:
    """McFarlane and Glover's loop shaping of 1/s with W = k (s + z) / s, eqs. 14 to 16.

    A Riccati solver yields only suboptimal controllers, which roll off and mislead the tuning.
    Here the optimum has a closed form: K∞ = (g s + q) / (s + g q), and b_opt = 1 / √(1 + g²).
    """

    def __init__(self, k: float, z: float, period: float) -> None:
        self.k, self.z, self.period = k, z, period
        root = 1 + math.sqrt(1 + 4 * z / k)
        g = 1 + 4 * z / k / (1 + math.sqrt(1 + 2 * z / k)) / root
        q = 2 * z / root
        pole = g * q
        self.b_opt = 1 / math.hypot(1, g)
        self.optimal = Reference(k * g, k * z / g, k * (1 - z / pole) * (q - g * pole), pole)
        # The sampled controller knows nothing beyond the Nyquist frequency.
        nyquist = math.pi / period
        lowest = 1e-3 * min(z, k * z, k, nyquist)
        points = round(_POINTS_PER_DECADE * math.log10(nyquist / lowest))
        self.omega = np.geomspace(lowest, nyquist, points)

    @property
    def weight_tuning(self) -> Tuning:
        """The τ and ξ whose standard reference is W itself."""
        return 1 / math.sqrt(self.k * self.z), math.sqrt(self.k / self.z) / 2

    def gap(self, reference: Reference) -> float:
        """Return δ_ν(K_opt, K)."""
        return nu_gap(self.optimal.polynomials(), reference.polynomials(), self.omega)

    def margins(self, reference: Reference, delay: float) -> Matrix:
        """Return, by frequency, the margin b of the sampled loop, for the shaped plant W/s."""
        size, phase = reference.sampled_loop(self.omega, self.period, delay)
        plant, _ = Reference(self.k, self.k * self.z).sampled_loop(self.omega, self.period, 0.0)
        difference = abs(1 + size * np.exp(1j * phase))
        return np.asarray(difference / np.hypot(1, plant) / np.hypot(1, size / plant), float)


def tune(cost: Callable[[Reference], float], start: Tuning, most: Tuning) -> Tuning:
    """Return the τ and ξ, no larger than `most`, at which `cost` is least."""
    upper = np.log(most)
    point = np.minimum(np.log(start), upper)

    def cost_at(logarithms: Matrix) -> float:
        # Sloping away beyond a bound keeps the simplex from going flat against it.
        beyond = np.maximum(logarithms - upper, 0.0)
        return cost(Reference.standard(*np.exp(logarithms - beyond))) + float(beyond.sum())

    # The costs are maxima, and a simplex can stall on their ridges; a fresh one gets further.
    least = math.inf
    for _ in range(_RESTARTS):
        simplex = point + np.array([[0, 0], [0.5, 0], [0, -0.5]])
        found = minimize(
            cost_at,
            point,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-10},
        )
        if found.fun >= least * (1 - 1e-6):
            break
        point, least = found.x, found.fun
    tau, xi = np.minimum(np.exp(point), most).tolist()
    return tau, xi
