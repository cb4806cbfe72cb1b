"""The tuning methods A to D of Laughlin, Rivera and Morari (1987).

Each returns the tuned loop, with a λ of `shortest` or more. A constant weight asks for the
smallest λ that meets it. Eq. 18's weight also punishes a slow loop, so it asks for the λ with the
lowest weighted peak, which may still be above one.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

from ...smith_process import Process, Real
from ..result import DesignError
from .family import Family
from .regions import Regions, Weight
from .sampled import SAMPLING_ALLOWANCE, SampledLoop

Measure = Callable[[float], float]  # of λ; the specification holds where it is one or less

_LONGEST = 2.0**12  # λ, in the family's slowest time


def tune_on_regions(family: Family, weight: Weight, shortest: float) -> Regions:
    """Method A: the exact regions. Raises DesignError if no λ keeps a constant peak."""
    found = _search(lambda time: Regions(family, time).peak(weight), family, weight, shortest)
    if found is None:
        reachable = Regions(family, _LONGEST * family.slowest_time).peak()
        raise DesignError(
            f"no lambda keeps the sensitivity peak at {weight.max_peak:g}: even a very slow loop "
            f"peaks at {reachable:.5g}. Raise max_peak above that; 2 is usual."
        )
    return Regions(family, found)


def tune_multiplicative(family: Family, weight: Weight, shortest: float) -> Regions:
    """Method B: eq. 15, on discs around the regions. Raises DesignError if they are too wide."""
    found = _search(lambda time: Regions(family, time).peak_mu(weight), family, weight, shortest)
    if found is None:
        reachable = Regions(family, _LONGEST * family.slowest_time).peak_mu(weight)
        raise DesignError(
            f"the multiplicative method finds no lambda for a peak of {weight.max_peak:g}: even a "
            f'very slow loop has μ = {reachable:.4g}. Use method = "regions", which is less '
            "conservative, raise max_peak, or narrow the tolerance of the gain."
        )
    return Regions(family, found)


def tune_quickly(family: Family, weight: Weight, shortest: float) -> Regions:
    """Method C: eq. 28 at the one frequency where l = 1. It guarantees nothing."""
    crossing = unit_crossing(family)
    if crossing is None:
        return Regions(family, shortest)
    demand = float(weight(np.array([crossing]))[0])
    if demand >= 1:
        raise DesignError(
            f"the weight asks for control at {crossing:.3g} rad/s, where the model is already "
            '100 % uncertain. Lengthen bandwidth_time, or use method = "regions".'
        )
    attenuation = ((1 + demand) / (1 - demand)) ** (1 / family.nominal.relative_degree)
    return Regions(family, max(math.sqrt(attenuation**2 - 1) / crossing, shortest))


def tune_with_model(family: Family, weight: Weight, period: float) -> Regions:
    """Method D: start from method A, and move the model's gain, slowest lag and delay as well.

    It lowers the weighted peak, or for a constant weight the worst squared error at that peak.
    Neither that figure nor λ ends above method A's. λ stays at one `period` or more.
    """
    start = tune_on_regions(family, weight, period)
    best, lowest = start, start.squared_error() if weight.a is None else start.peak(weight)

    def cost(logarithms: Real) -> float:
        nonlocal best, lowest
        gain, lag, delay, speed = np.exp(logarithms).tolist()
        time = max(start.filter_time * speed, period)
        loop = Regions(family, time, _moved(family.nominal, gain, lag, delay))
        peak = loop.peak(weight)
        value, excess = (loop.squared_error(), peak - 1) if weight.a is None else (peak, 0.0)
        if excess <= 0 and value < (1 - 1e-9) * lowest:
            best, lowest = loop, value
        return min(math.log(value) + 3 * max(excess, 0.0), 1e3)

    origin = np.zeros(4)
    minimize(
        cost,
        origin,
        method="Nelder-Mead",
        bounds=[(-0.7, 0.7)] * 3 + [(-2.0, 0.0)],
        options={
            "initial_simplex": np.vstack([origin, np.diag([0.15, -0.15, 0.1, -0.15])]),
            "maxfev": 300,
            "xatol": 2e-3,
            "fatol": 2e-4,
        },
    )
    # Without much delay, continuous time rewards a gain that the sampled loop cannot bear.
    bearable = max(SAMPLING_ALLOWANCE * best.peak(weight), SampledLoop(start, period).peak(weight))
    return best if SampledLoop(best, period).peak(weight) <= bearable else start


def stability_limit(family: Family, shortest: float, model: Process | None = None) -> float | None:
    """Return the λ above which eq. 11 proves robust stability, or None if it never does."""
    return _smallest_passing(
        lambda time: Regions(family, time, model).peak_mu(None), _ladder(family, shortest)
    )


def shortest_bandwidth_time(family: Family, max_peak: float, shortest: float) -> float:
    """Return the smallest `a` of eq. 18 that method A can meet; infinite if there is none."""

    def needed(time: float) -> float:
        loop = Regions(family, time)
        if loop.peak() >= max_peak:
            return math.inf
        omega = loop.frequencies
        return float(
            1 / np.min(omega * np.sqrt((max_peak / loop.worst_sensitivity(omega)) ** 2 - 1))
        )

    return needed(_minimizing(needed, _ladder(family, shortest)))


def unit_crossing(family: Family) -> float | None:
    """Return ω′, the lowest frequency at which the multiplicative bound reaches one, if any."""
    omega = np.geomspace(1e-4 / family.slowest_time, 1e6 * np.abs(family.roots).max(), 1500)
    reached = np.flatnonzero(family.multiplicative_bound(omega) >= 1)
    if not reached.size:
        return None
    if reached[0] == 0:
        raise DesignError(
            "the gain is 100 % uncertain or more, which the quick method cannot handle. "
            'Use method = "regions".'
        )
    low, high = omega[reached[0] - 1 : reached[0] + 1]
    return float(
        brentq(lambda at: family.multiplicative_bound(np.array([at]))[0] - 1, low, high, rtol=1e-9)
    )


def _ladder(family: Family, shortest: float) -> list[float]:
    """Return falling values of λ that end at `shortest`."""
    longest = _LONGEST * max(family.slowest_time, shortest)
    return [shortest * 2.0**rung for rung in range(int(math.log2(longest / shortest)), -1, -1)]


def _search(measure: Measure, family: Family, weight: Weight, shortest: float) -> float | None:
    find = _smallest_passing if weight.a is None else _minimizing
    return find(measure, _ladder(family, shortest))


def _smallest_passing(measure: Measure, ladder: list[float]) -> float | None:
    passing: list[float] = []

    def slack(time: float) -> float:
        value = measure(time)
        if value <= 1:
            passing.append(time)
        # The reciprocal stays finite for an unstable loop.
        return 1 / max(value, 1e-9) - 1

    for time in ladder:
        if slack(time) < 0 and passing:
            brentq(slack, time, min(passing), xtol=1e-5 * time)
            break
    return min(passing, default=None)


def _minimizing(measure: Measure, ladder: list[float]) -> float:
    tried: dict[float, float] = {}

    def cost(time: float) -> float:
        tried[float(time)] = measure(time)
        return -1 / tried[time]

    for time in ladder:
        cost(time)
        if tried[time] > 2 * min(tried.values()):
            break
    rung = min(tried, key=tried.__getitem__)
    bounds = (max(rung / 2, ladder[-1]), rung * 2)
    minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-5 * rung})
    return min(tried, key=tried.__getitem__)


def _moved(model: Process, gain: float, lag: float, delay: float) -> Process:
    """Return `model` with factors on its gain, its slowest real lag and its delay."""
    denominator = model.denominator
    # Rounding splits a repeated pole into a slightly complex pair.
    real = model.poles.real[np.abs(model.poles.imag) < 1e-3 * np.abs(model.poles)]
    if real.size and lag != 1:
        slowest = -1 / real.max()
        others = np.polydiv(denominator, [slowest, 1.0])[0]
        others *= denominator[-1] / others[-1]
        denominator = np.convolve(others, [slowest * lag, 1.0]).astype(np.float64)
    return Process(model.numerator * gain, denominator, model.delay * delay)
