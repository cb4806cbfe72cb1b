"""The confidence intervals of a model's gains, lags and delays."""

from dataclasses import replace

import numpy as np

from .noise import CONFIDENCE, Scatter
from .problem import Candidate
from .responses import MOST_LIKENESS, Reals, Shape


def jacobian(found: Candidate) -> Reals:
    """Return the model's slopes by each shape's own figures, and then by its coefficients."""

    def output(position: int, shape: Shape) -> Reals:
        return found.problem.terms(found.with_shape(position, shape)) @ found.coefficients

    slopes = [
        (output(position, ahead) - output(position, behind)) / distance
        for position, shape in enumerate(found.shapes)
        for behind, ahead, distance in _neighbours(shape, found.problem.interval)
    ]
    return np.column_stack([*slopes, found.terms])


def scatter_of(found: Candidate) -> Scatter:
    return Scatter(found.problem.times, jacobian(found), found.residuals)


def intervals(found: Candidate) -> list[dict[str, float]]:
    """Return, for each input, ± by the parameters' names."""
    scatter = scatter_of(found)
    widths, first, tolerances = scatter.half_widths(), 0, []
    gains = widths[-len(found.coefficients) :]
    for shape, gain in zip(found.shapes, gains, strict=False):
        own = slice(first, first := first + 1 + len(shape.lags))
        if shape.lags[1:]:
            delay, lag, second = _of_two_lags(shape, scatter.draws()[own])
            more = {"time_constant_2": second}
        else:
            (delay, lag, *_), more = [*widths[own], 0.0], {}
        tolerances.append({"gain": gain, "time_constant": lag, **more, "delay": delay})
    return tolerances


def _neighbours(shape: Shape, interval: float) -> list[tuple[Shape, Shape, float]]:
    """Return shapes on either side, and their distance: for the delay, and then for each lag."""
    step = 1e-4 * (shape.size or interval)
    earlier, later = (replace(shape, delay=shape.delay + by) for by in (-step, step))
    pairs = [(earlier, later, 2 * step)]
    if shape.lags[1:]:
        mean, size, kinship = _smooth_figures(shape)
        low, high = max(kinship - 1e-3, 1e-8), min(kinship + 1e-3, MOST_LIKENESS**2)
        smaller, larger = (_shape_at(mean, size + by, kinship) for by in (-step, step))
        pairs.append((smaller, larger, 2 * step))
        pairs.append((_shape_at(mean, size, low), _shape_at(mean, size, high), high - low))
    elif shape.lags:
        shorter, longer = (replace(shape, lags=(shape.size + by,)) for by in (-step, step))
        pairs.append((shorter, longer, 2 * step))
    return pairs


def _smooth_figures(shape: Shape) -> Reals:
    """Return figures in which the response of two lags is close to linear.

    In the lags themselves it is not: a short one acts as a delay, and equal ones can trade places.
    """
    return np.array([shape.delay + sum(shape.lags), shape.size, shape.likeness**2])


def _shape_at(mean: float, size: float, kinship: float) -> Shape:
    shape = Shape.of_two_lags(size, kinship**0.5, 0.0)
    return replace(shape, delay=mean - sum(shape.lags))


def _of_two_lags(shape: Shape, errors: Reals) -> list[float]:
    """Return ± of the delay and the lags, from possible errors of the smooth figures."""
    mean, size, kinship = _smooth_figures(shape)[:, None] + errors
    angle = np.arcsin(np.sqrt(np.clip(kinship, 0, 1))) / 2
    longer, shorter = size * np.cos(angle), size * np.sin(angle)
    possible = np.array([np.maximum(mean - longer - shorter, 0), longer, shorter])
    # The interval is lopsided near equal lags, and ± must reach its further end.
    ends = np.quantile(possible, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=1)
    return [float(width) for width in np.abs(ends - [shape.delay, *shape.lags]).max(axis=0)]
