"""A rational system fitted to magnitudes over frequency."""

import math

import control
import numpy as np
from scipy.optimize import least_squares
from scipy.signal import tf2ss

from .lti import Reals, System, balanced, static

_DAMPING_RANGE = (0.2, 1e3)


def fit_magnitude(frequencies: Reals, logs: Reals, order: int, weights: Reals) -> System:
    """Fit log magnitudes by a stable, minimum-phase system with its corners near the grid.

    Numerator and denominator are each quadratic factors, and one linear factor if `order` is odd.
    The unknowns are the logs of the gain, and of each side's corners, dampings and odd corner.
    """
    pairs = order // 2
    squares = frequencies[:, None, None] ** 2
    signs = np.array([[1.0], [-1.0]])

    def factors(x: Reals) -> list[Reals]:
        return np.hsplit(np.exp(x[1:]).reshape(2, order), [pairs, 2 * pairs])

    def misfit(x: Reals) -> Reals:
        corner, damping, odd = factors(x)
        quadratic = (corner**2 - squares) ** 2 + (2 * damping * corner) ** 2 * squares
        powers = np.concatenate([quadratic, odd**2 + squares], axis=2)
        return np.asarray(weights * (x[0] + (signs * np.log(powers)).sum((1, 2)) / 2 - logs))

    ends = np.log([frequencies.min() / 3, frequencies.max() * 3])
    side = np.repeat([ends, np.log(_DAMPING_RANGE), ends], [pairs, pairs, order % 2], axis=0)
    low, high = np.vstack([[-np.inf, np.inf], side, side]).T

    def improved(*start: Reals) -> Reals:
        x = np.clip(np.concatenate(start), low, high)
        return least_squares(misfit, x, bounds=(low, high), ftol=1e-3, max_nfev=30).x

    spread = _paired([], list(np.exp(np.linspace(ends[0], ends[1], order + 2)[1:-1])))
    x = improved(logs.mean(keepdims=True), spread, spread)
    # Two real corners can turn into a resonance only if they share a factor.
    x = improved(x[:1], *(_paired_anew(*side) for side in zip(*factors(x), strict=True)))

    corner, damping, odd = factors(x)
    ratios = [
        *np.stack([np.ones_like(corner), 2 * damping * corner, corner**2]).T,
        *np.stack([np.ones_like(odd), odd]).T,
    ]
    sections = (balanced(control.ss(*tf2ss(*ratio))) for ratio in ratios)
    return math.prod(sections, start=static(np.exp(x[:1])))


def _paired_anew(corners: Reals, dampings: Reals, odd: Reals) -> Reals:
    real = dampings >= 1
    apart = dampings[real] + np.sqrt(dampings[real] ** 2 - 1)
    resonances = list(zip(corners[~real], dampings[~real], strict=True))
    return _paired(resonances, sorted([*corners[real] / apart, *corners[real] * apart, *odd]))


def _paired(quadratics: list[tuple[float, float]], rising: list[float]) -> Reals:
    """Join the nearest real corners into quadratic factors, and return one side's unknowns."""
    while len(rising) > 1:
        nearest = int(np.diff(np.log(rising)).argmin())
        first, second = rising.pop(nearest), rising.pop(nearest)
        corner = math.sqrt(first * second)
        quadratics.append((corner, (first + second) / (2 * corner)))
    return np.log([*np.transpose(quadratics).ravel(), *rising])
