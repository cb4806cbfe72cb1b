"""Finds the lags and delays of least squared error, at any sample times."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import orth
from scipy.optimize import least_squares

from .problem import Candidate, Problem
from .responses import MOST_LIKENESS, HeldInput, Reals, Shape

_MOST_BINS = 2**15
_STARTS = 3


def search(problem: Problem, *, integrates: bool = False, lagged: bool = True) -> Candidate:
    """Fit at most one lag for each input: over a grid first, since a delay has many minima."""
    lags = [(lag,) for lag in lag_grid(problem, 6)] if lagged else [()]
    trials = [Shape(own, 0.0, integrates) for own in lags]
    if len(problem.inputs) == 1:
        grid = Grid(problem, problem.inputs[0])
        ranked = sorted((grid.best(s, problem.background([s])) for s in trials), key=_error)
        return polish(problem, [[shape] for _, shape in ranked[:_STARTS]])

    # One input at a time. A few lags together stand in for each of the others.
    span = float(np.ptp(problem.times))
    typical = [Shape((span / n,) * lagged, 0.0, integrates) for n in (60, 15, 4)]
    shapes = []
    for held in problem.inputs:
        others = [
            o.response(s, problem.times) for o in problem.inputs for s in typical if o is not held
        ]
        grid = Grid(problem, held)
        tried = (grid.best(s, [*others, *problem.background([s])]) for s in trials[::2])
        shapes.append(min(tried, key=_error)[1])
    found = polish(problem, [shapes, *([shape] * len(shapes) for shape in typical[1:])])
    for position in range(len(shapes)):
        found = best_of([found, _tried_anew(found, position, typical)])
    return found


def _tried_anew(found: Candidate, position: int, trials: Sequence[Shape]) -> Candidate:
    """Search one input's delay again, while the others may still give way a little."""
    problem = found.problem
    background = problem.background(found.shapes)
    for other, (held, shape) in enumerate(zip(problem.inputs, found.shapes, strict=True)):
        longer = replace(shape, lags=tuple(1.1 * lag for lag in shape.lags))
        near = shape, longer, replace(shape, delay=shape.delay + problem.interval)
        background += [held.response(s, problem.times) for s in near if other != position]
    grid = Grid(problem, problem.inputs[position])
    shapes = dict.fromkeys(grid.best(shape, background)[1] for shape in trials)
    return polish(problem, [found.with_shape(position, shape) for shape in shapes])


def with_second_lag(found: Candidate, position: int) -> Candidate:
    """Refit with one more lag for an input, which takes over a part of its delay."""
    (lag,), delay = found.shapes[position].lags, found.shapes[position].delay
    short = min(0.15 * lag, max(delay / 2, found.problem.interval))
    pairs = [(lag, short), (0.75 * lag, 0.5 * lag)]
    shapes = [Shape(pair, max(lag + delay - sum(pair), 0.0)) for pair in pairs]
    return polish(found.problem, [found.with_shape(position, shape) for shape in shapes])


def polish(problem: Problem, starts: Sequence[Sequence[Shape]]) -> Candidate:
    """Return the best of the minima that lie nearest to `starts`."""
    sample = problem.sample()
    if sample is not problem and len(starts) > 1:
        tried = [*starts, *(_descend(sample, start).shapes for start in starts)]
        starts = [best_of(Candidate(problem, shapes) for shapes in tried).shapes]
    return best_of(_descend(problem, start) for start in starts)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.mean_square)


def lag_grid(problem: Problem, in_a_decade: int) -> list[float]:
    shortest, longest = problem.interval / 2, 10 * float(np.ptp(problem.times))
    count = round(in_a_decade * math.log10(longest / shortest))
    return [float(lag) for lag in np.geomspace(shortest, longest, count)]


class Grid:
    """Tries all the delays of one input at once, by FFT."""

    def __init__(self, problem: Problem, held: HeldInput, most_bins: int = _MOST_BINS) -> None:
        self._output, self._held = problem.output, held
        start = min(problem.times[0], held.times[0])
        self._step = max(problem.interval, float(problem.times[-1] - start) / most_bins)
        self._bins = np.rint((problem.times - start) / self._step).astype(int)
        self._times = start + self._step * np.arange(self._bins[-1] + 1)
        self._size = next_fast_len(2 * self._bins[-1] + 2)
        self._delays = max(int(_longest_delay(problem, held) / self._step), 1)
        self._counts = self._spectrum(np.ones(len(self._bins)))
        self._background: Reals | None = None

    def best(self, shape: Shape, background: Sequence[Reals]) -> tuple[float, Shape]:
        """Return the least squared error beside `background`, and the shape with that delay."""
        self._set_aside(np.array(background).T)
        response = self._held.response(shape, self._times)
        spectrum = rfft(response, self._size).conj()
        energy = self._by_delay(self._counts * rfft(response**2, self._size).conj())
        free = energy - sum(self._by_delay(column * spectrum) ** 2 for column in self._basis)
        least = max(1e-9 * energy.max(), 1e-300)
        explained = self._by_delay(self._rest * spectrum) ** 2 / np.maximum(free, least)
        best = int(explained.argmax())
        return self._unexplained - float(explained[best]), replace(shape, delay=best * self._step)

    def _set_aside(self, background: Reals) -> None:
        if self._background is None or not np.array_equal(background, self._background):
            basis = orth(background / np.maximum(np.abs(background).max(axis=0), 1e-300))
            rest = self._output - basis @ (basis.T @ self._output)
            self._background, self._unexplained = background, float(rest @ rest)
            self._basis, self._rest = list(map(self._spectrum, basis.T)), self._spectrum(rest)

    def _spectrum(self, weights: Reals) -> np.ndarray:
        return np.asarray(rfft(np.bincount(self._bins, weights), self._size))

    def _by_delay(self, product: np.ndarray) -> Reals:
        return np.asarray(irfft(product, self._size)[: self._delays], float)


def _error(scored: tuple[float, Shape]) -> float:
    return scored[0]


def _longest_delay(problem: Problem, held: HeldInput) -> float:
    return max(float(problem.times[-1] - held.times[1]), problem.interval)


def _descend(problem: Problem, start: Sequence[Shape]) -> Candidate:
    interval, scale = problem.interval, float(np.std(problem.output)) or 1.0
    sizes = math.log(1 / 20), math.log(1000 * np.ptp(problem.times) / interval)
    unknowns = []  # each with its bounds
    for held, shape in zip(problem.inputs, start, strict=True):
        # The delay counts from −1 interval, so that a relative step never vanishes.
        unknowns.append(
            (1 + shape.delay / interval, 1.0, 1 + _longest_delay(problem, held) / interval)
        )
        if shape.lags:
            unknowns.append((math.log(shape.size / interval), *sizes))
        if shape.lags[1:]:
            unknowns.append((shape.likeness, 1e-4, MOST_LIKENESS))

    def at(point: Reals) -> Candidate:
        values, shapes = iter(point.tolist()), []
        for shape in start:
            delay = (next(values) - 1) * interval
            size = math.exp(next(values)) * interval if shape.lags else 0.0
            if shape.lags[1:]:
                shapes.append(Shape.of_two_lags(size, next(values), delay))
            else:
                shapes.append(Shape((size,) * len(shape.lags), delay, shape.integrates))
        return Candidate(problem, shapes)

    def residuals(point: Reals) -> Reals:
        return at(point).residuals / scale

    first, low, high = np.transpose(unknowns)
    found = least_squares(
        residuals,
        np.clip(first, low, high),
        bounds=(low, high),
        x_scale="jac",
        ftol=1e-7,
        gtol=1e-12,
        max_nfev=60,
    )
    return at(found.x)
