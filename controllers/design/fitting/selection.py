"""Chooses the simplest model that a test supports, and finds the columns that it lacks."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from .problem import Candidate, Problem
from .responses import HeldInput, Shape
from .search import Grid, best_of, lag_grid, polish, search, with_second_lag
from .tolerances import jacobian, scatter_of

MODELS = ("auto", "dead-time", "two-lag", "integrating")
_WORTH_HAVING = 0.94  # of the mean square: 3 % off the RMS
_CLEAR = 12.0  # less deviance. By chance, one more parameter gives that once in 2,000 tests
_MOST_SUSPECTS = 4
_COARSE = 4000  # delays that are tried for a column that was not given


def choose(one_lag: Candidate, model: str, rested: bool) -> Candidate:
    """Return the fit of a `model`, from that of one lag. `rested` rules out any other start."""
    whole = one_lag.problem
    first = Candidate(whole.sample(), one_lag.shapes)
    before = int(np.sum(whole.times < whole.first_move))
    # A transient is told from the response only by what comes before it, or by later moves.
    free_start = not rested and (whole.moves_again or before >= 5)
    if model == "integrating":
        found = _integrator(first.problem, free_start)
    else:
        found = _lags(first, model, free_start)
        if model == "auto":
            found = _or_integrator(found, free_start)
    if found is first:
        return one_lag
    if first.problem is whole:
        return found
    return polish(replace(whole, start=found.problem.start), [found.shapes])


def suspects(found: Candidate, others: Mapping[str, HeldInput]) -> list[str]:
    """Return the names of the columns that, as one more input, explain much of the residuals."""
    found = Candidate(found.problem.sample(), found.shapes)
    problem, slopes = found.problem, list(jacobian(found).T)
    left = replace(problem, output=found.residuals)
    trials = [Shape((lag,), 0.0, found.integrates) for lag in lag_grid(problem, 2)]
    screened = {}
    for name, held in others.items():
        grid = Grid(left, held, _COARSE)
        screened[name] = sorted((grid.best(s, slopes) for s in trials), key=lambda best: best[0])
    errors = {}
    promising = sorted(screened, key=lambda name: screened[name][0][0])
    for name in islice((n for n in promising if not _responds(problem, others[n])), _MOST_SUSPECTS):
        if screened[name][0][0] < 0.9 * found.mean_square * len(problem.times):
            wider = replace(problem, inputs=(*problem.inputs, others[name]))
            richer = polish(wider, [[*found.shapes, shape] for _, shape in screened[name][:2]])
            if _explains(richer, found):
                errors[name] = richer.error
    return sorted(errors, key=errors.__getitem__)


def _explains(richer: Candidate, found: Candidate) -> bool:
    """Whether the last input of `richer` is more than a lucky match."""
    column, times = richer.problem.inputs[-1], richer.problem.times
    halves = richer.error < 0.5 * found.error
    if 5 * len(column.times) < len(times):  # a few steps
        return halves or _is_better(richer, found)
    # What a slow lag leaves of a column's noise can mimic any drift.
    passed, whole = (column.response(s, times) for s in (richer.shapes[-1], Shape((), 0.0)))
    return halves and bool(np.std(passed) > 0.25 * np.std(whole)) and _is_better(richer, found)


def _responds(problem: Problem, column: HeldInput) -> bool:
    """Whether a column follows an input through a lag, as a second sensor does."""
    if len(column.times) < 20:
        return False
    readings = replace(problem, output=column.response(Shape((), 0.0), problem.times), start="rest")
    lags = [
        lag for lag in lag_grid(problem, 4) if 3 * problem.interval < lag < np.ptp(problem.times)
    ]
    grids, level = (
        [Grid(readings, held, _COARSE) for held in problem.inputs],
        readings.background([]),
    )
    errors = (grid.best(Shape((lag,), 0.0), level)[0] for grid in grids for lag in lags)
    return bool(min(errors, default=np.inf) < 0.03 * np.var(readings.output) * len(problem.times))


def _is_better(richer: Candidate, simpler: Candidate) -> bool:
    """Whether a model fits better by enough to matter, and by more than drifting noise would."""
    if richer.error > _WORTH_HAVING * simpler.error:
        return False
    return scatter_of(simpler).deviance - scatter_of(richer).deviance > _CLEAR


def _lags(first: Candidate, model: str, free_start: bool) -> Candidate:
    starts = [first]
    if free_start and first.leaves_a_pattern:
        moving = search(replace(first.problem, start="moving"))
        starts += [moving, polish(replace(first.problem, start="stepped"), [moving.shapes])]
    chosen = _best_start(starts)
    if model == "dead-time":
        return chosen
    for position in sorted(range(len(first.shapes)), key=lambda i: i != chosen.strongest):
        longer = [with_second_lag(found, position) for found in starts]
        if model == "two-lag" or _is_better(_best_start(longer), chosen):
            starts, chosen = longer, _best_start(longer)
    return chosen


def _best_start(starts: list[Candidate]) -> Candidate:
    at_rest, *others = starts
    better = [found for found in others if found.error < 0.5 * at_rest.error]
    return best_of([at_rest, *filter(_transient_is_seen, better)])


def _transient_is_seen(found: Candidate) -> bool:
    """Whether the readings before the first move bear out a fitted transient.

    One that they do not show only stands in for a higher order, and spoils the gain. With several
    moves it is enough that they do not belie it.
    """
    problem = found.problem
    before = problem.times < problem.first_move
    if not before.any():
        return True
    explained = before.sum() * (np.var(problem.output[before]) - np.var(found.residuals[before]))
    clear = 9 * found.white_variance  # three standard deviations
    return bool(explained > (-clear if problem.moves_again else clear))


def _integrator(problem: Problem, free_start: bool) -> Candidate:
    # A level is seldom in perfect balance, so its slope is fitted wherever it can be seen.
    problem = replace(problem, start="moving" if free_start else "rest")
    found = search(problem, integrates=True, lagged=False)
    for position, shape in enumerate(found.shapes):
        lags = max(shape.delay / 2, problem.interval), max(shape.delay, 5 * problem.interval)
        shapes = [Shape((lag,), max(shape.delay - lag, 0.0), True) for lag in lags]
        lagged = polish(problem, [found.with_shape(position, shape) for shape in shapes])
        if _is_better(lagged, found):
            found = lagged
    return found


def _or_integrator(lags: Candidate, free_start: bool) -> Candidate:
    position = lags.strongest
    slowness = lags.shapes[position].lags[0] / max(lags.observed(position), 1e-9)
    if slowness < 0.5 and not lags.leaves_a_pattern:
        return lags
    integrator = _integrator(replace(lags.problem, start="rest"), free_start)
    if slowness < 0.5:
        return integrator if _is_better(integrator, lags) else lags
    return lags if slowness < 5 and _is_better(lags, integrator) else integrator
