"""A Smith predictor's loop on the uncertainty regions of Laughlin, Rivera and Morari (1987)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...smith_process import Complex, Process, Real
from .family import Family

_POINTS_PER_RIPPLE = 48
_LOG_STEP = 0.04
_NEGLIGIBLE_LOOP_GAIN = 0.04


@dataclass(frozen=True)
class Weight:
    """The bound on sensitivity: w = 1/max_peak, times (a s + 1)/(a s) if eq. 18's `a` is given."""

    max_peak: float
    a: float | None = None

    def __call__(self, omega: Real) -> Real:
        shape = np.ones_like(omega) if self.a is None else np.hypot(1, 1 / (self.a * omega))
        return shape / self.max_peak


UNWEIGHTED = Weight(1.0)


@dataclass(frozen=True)
class WorstCase:
    """The process that sets a peak: a member's parameters, a factor on its gain, and its delay."""

    frequency: float
    parameters: Mapping[str, float]
    gain_factor: float
    delay: float


class Regions:
    """The continuous-time loops of a family under one predictor, given by its model and λ.

    The sensitivity is (1 − h)/(1 − h + q p): q is the IMC controller, and h is q times the model.
    """

    def __init__(self, family: Family, filter_time: float, model: Process | None = None) -> None:
        self.family = family
        self.filter_time = filter_time
        self.model = model or family.nominal
        self._delay_tolerance = family.delay_tolerance

    def imc_controller(self, omega: Real) -> Complex:
        s, model = 1j * omega, self.model
        lags = np.prod(1 - s / model.placed_poles(self.filter_time)[:, None], axis=0)
        return np.asarray(np.polyval(model.denominator, s) / (model.numerator[-1] * lags))

    def paths(self, omega: Real) -> tuple[Complex, Complex]:
        """Return 1 − h, and a row of q p for each member."""
        q = self.imc_controller(omega)
        return 1 - q * self.model.response(omega), q * self.family.responses(omega)

    def worst_sensitivity(self, omega: Real) -> Real:
        """Return eq. 24: one over the distance from −1 to the nearest region."""
        return self._envelope(omega, *self.paths(omega))

    def peak(self, weight: Weight = UNWEIGHTED) -> float:
        """Return the highest weighted sensitivity of any process; infinite if one is unstable."""
        return self._summit(weight)[1] if self.stable else math.inf

    def worst_case(self, weight: Weight) -> WorstCase:
        omega = np.array([self._summit(weight)[0]])
        rest, forward = self.paths(omega)
        squares, gains, _ = self._nearest(omega, rest, forward)
        member = int(squares.argmin())
        shift = np.angle(-forward / rest)[member, 0] / omega[0]
        return WorstCase(
            float(omega[0]),
            self.family.labels[member] if self.family.labels else {},
            float(gains[member, 0]),
            self.family.nominal.delay
            + float(np.clip(shift, -self._delay_tolerance, self._delay_tolerance)),
        )

    def mu(self, omega: Real, weight: Weight | None) -> Real:
        """Return eq. 15 for the multiplicative description; without a weight, eq. 11."""
        h = self.imc_controller(omega) * self.model.response(omega)
        stability = np.abs(h) * self.family.multiplicative_bound(omega, self.model)
        return stability if weight is None else stability + np.abs(1 - h) * weight(omega)

    def peak_mu(self, weight: Weight | None) -> float:
        grid = self.frequencies
        return _summit(lambda omega: self.mu(omega, weight), grid, self.mu(grid, weight))[1]

    def squared_error(self) -> float:
        """Return section 6.2's bound on ∫e² dt after a unit step; exact for a single process."""
        if not self.stable:
            return math.inf
        omega = self.frequencies
        density = (self._on_grid / omega) ** 2
        ends = density[0] * omega[0] + 1 / omega[-1]
        return float(np.trapezoid(density * omega, np.log(omega)) + ends) / math.pi

    @cached_property
    def stable(self) -> bool:
        """Whether every loop is stable. A small peak alone does not show that."""
        omega = self.frequencies
        rest, forward = self._paths_on_grid
        if np.isinf(self._on_grid).any():
            return False
        for gain in set(self.family.gains):
            # The model and q are stable, so 1 − h + q p must not wind around the origin.
            closed = rest + gain * forward
            turns = np.angle(closed[:, 1:] * closed[:, :-1].conj()).sum(axis=1)
            if (np.abs(np.angle(closed[:, 0]) + turns) > math.pi / 2).any():
                return False
            if self._lacks_delay_margin(omega, -gain * forward / rest):
                return False
        return True

    @cached_property
    def frequencies(self) -> Real:
        """A grid in rad/s that resolves every resonance, and the ripple that the delay causes."""
        family, model = self.family, self.model
        slowest = family.slowest_time + model.relative_degree * self.filter_time
        lowest, highest = 3e-3 * min(1.0, family.gains[0]) / slowest, self._highest_frequency()
        resonant = family.resonant_frequencies
        resonant = resonant[resonant < highest]
        grid = np.exp(np.arange(math.log(lowest), math.log(highest), _LOG_STEP))
        if model.delay > 0:
            # Far up, neighbouring ripples are alike, so whole ones are skipped. The delay's phase
            # then runs on across each gap, and the grid stays small however short λ is.
            ripple = 2 * math.pi / model.delay
            kept = np.unique(np.floor(np.r_[grid, resonant, highest] / ripple))
            within = np.arange(_POINTS_PER_RIPPLE) / _POINTS_PER_RIPPLE
            even = ripple * (kept[:, None] + within).ravel()
            joint = ripple / (_POINTS_PER_RIPPLE * _LOG_STEP)
            grid = np.concatenate([grid[grid < joint], even[(even >= joint) & (even < highest)]])
        return np.union1d(np.append(grid, highest), resonant)

    def _highest_frequency(self) -> float:
        """Return a frequency above which every sensitivity is close to one."""
        omega = np.geomspace(10, 1e6, 26) / self.filter_time
        gain = np.abs(self.imc_controller(omega) * self.family.responses(omega)).max(axis=0)
        matters = np.flatnonzero(gain * self.family.gains[1] > _NEGLIGIBLE_LOOP_GAIN)
        highest = omega[min(matters.max(initial=0) + 1, len(omega) - 1)]
        # A slow filter leaves a small peak at the delay's first half turn.
        first_ripple = 2 * math.pi / self.model.delay if self.model.delay else 0.0
        return float(max(highest, min(first_ripple, omega[-1])))

    @cached_property
    def _paths_on_grid(self) -> tuple[Complex, Complex]:
        return self.paths(self.frequencies)

    @cached_property
    def _on_grid(self) -> Real:
        return self._envelope(self.frequencies, *self._paths_on_grid)

    def _summit(self, weight: Weight) -> tuple[float, float]:
        return _summit(
            lambda omega: weight(omega) * self.worst_sensitivity(omega),
            self.frequencies,
            weight(self.frequencies) * self._on_grid,
        )

    def _envelope(self, omega: Real, rest: Complex, forward: Complex) -> Real:
        squares, _, inside = self._nearest(omega, rest, forward)
        distance = np.sqrt(np.maximum(squares.min(axis=0), 1e-30))
        return np.where(inside.any(axis=0), np.inf, 1 / distance)

    def _nearest(self, omega: Real, rest: Complex, forward: Complex) -> tuple[Real, Real, Real]:
        """Return each sector's squared distance from −1, its nearest gain, and if it holds −1."""
        turned = forward * (-1 / rest)
        size = np.abs(turned) + 1e-100
        gap = np.maximum(np.abs(np.angle(turned)) - omega * self._delay_tolerance, 0)
        cosine = np.cos(gap)
        ideal = cosine / size
        gains = np.clip(ideal, *self.family.gains)
        radius = gains * size
        return 1 + radius * (radius - 2 * cosine), gains, (gap == 0) & (gains == ideal)

    def _lacks_delay_margin(self, omega: Real, turned: Complex) -> bool:
        """Whether an arc of delays passes through −1 between two frequencies of the grid."""
        size = np.abs(turned)
        row, at = np.nonzero((size[:, :-1] > 1) != (size[:, 1:] > 1))
        before, after = turned[row, at], turned[row, at + 1]
        share = np.log(np.abs(before)) / np.log(np.abs(before / after))
        margin = np.abs(np.angle(before * (after / before) ** share))
        crossover = omega[at] + share * (omega[at + 1] - omega[at])
        return bool((margin < crossover * self._delay_tolerance).any())


def _summit(curve: Callable[[Real], Real], grid: Real, values: Real) -> tuple[float, float]:
    """Return the place and height of a curve's maximum, refined around its highest `values`."""
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(values[tops])[-4:]]
    left, centre, right = (grid[np.clip(tops + side, 0, len(grid) - 1)] for side in (-1, 0, 1))
    rows = np.arange(len(tops))
    for _ in range(2):
        points = np.hstack([np.linspace(left, centre, 7).T, np.linspace(centre, right, 7)[1:].T])
        heights = curve(points.ravel()).reshape(points.shape)
        best = heights.argmax(axis=1)
        left, centre, right = (points[rows, np.clip(best + side, 0, 12)] for side in (-1, 0, 1))
    return float(points.flat[heights.argmax()]), float(heights.max())
