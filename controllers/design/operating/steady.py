"""The steady state of each plant within the tolerances, at each setpoint."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ....plants.linearization import Matrix
from .driven_plant import DrivenPlant, Solution
from .point import Operation, Place, Point

_SHORTEST_STRIDE = 1 / 128
_Found = tuple[Solution, Matrix]  # with its parameters


def steady_operation(
    plant: DrivenPlant, samples: Sequence[Mapping[str, float]], levels: Matrix
) -> Operation | None:
    """Return None if the nominal plant has no steady state.

    `levels` has a row of setpoints for each visit, with NaN for an output that is not held.
    """
    nominal, missed = plant.vector({}), []
    if (anchored := _anchor(plant, levels)) is None:
        return None
    anchor, reaches = anchored
    if not reaches:
        missed = [_place(plant, {}, level) for level in levels]
        levels = np.where(plant.held, anchor.readings, np.nan)[None]
    points, runaways = [], []
    centres: dict[int, Solution] = {}
    for sample in samples:
        parameters = plant.vector(sample)
        last: _Found = anchor, nominal
        for index, level in enumerate(levels):
            place = _place(plant, sample, level)
            starts = [(centres[index], nominal), last] if index in centres else [last]
            tries = (_follow(plant, start, parameters, level) for start in starts)
            if (found := next(filter(None, tries), None)) is None:
                missed.append(place)
                continue
            if plant.is_in_range(found):
                points.append(Point.of(plant, place, found, np.ones(len(plant.states), bool)))
                if not sample:
                    centres[index] = found
                last = found, parameters
            else:
                missed.append(place)
                # Far beyond its range an input may mean nothing, such as a flow below zero.
                edge = found if plant.is_in_range(found, 0.1) else starts[0][0]
                if _is_unstable(plant, found) and _is_unstable(plant, edge):
                    runaways.append(place)
    return Operation(plant, points, missed, runaways) if points else None


def _is_unstable(plant: DrivenPlant, found: Solution) -> bool:
    A = found.jacobian[: len(plant.states), : len(plant.states)]
    return bool(np.linalg.eigvals(A).real.max(initial=0.0) > 1e-9 * abs(A).max(initial=0.0))


def _place(plant: DrivenPlant, sample: Mapping[str, float], level: Matrix) -> Place:
    pairs = zip(plant.outputs, level.tolist(), strict=True)
    return Place(sample, {name: value for name, value in pairs if not np.isnan(value)})


def _anchor(plant: DrivenPlant, levels: Matrix) -> tuple[Solution, bool] | None:
    """Return a nominal steady state, and whether it is at a setpoint of the recipe."""
    nominal, fallback = plant.vector({}), None
    for rest in _rests(plant):
        for level in levels:
            found = _follow(plant, (rest, nominal), nominal, level)
            if found and plant.is_in_range(found):
                return found, True
        # A rest that is one of many belongs to a batch that stands still.
        fallback = fallback or (rest if rest.orientation and plant.is_in_range(rest) else None)
    return (fallback, False) if fallback else None


def _rests(plant: DrivenPlant) -> Iterator[Solution]:
    """Yield steady states to start from, the one nearest to the model's own start first."""
    nominal, start, n = plant.vector({}), plant.start({}), len(plant.states)
    loose, fixed = np.full(len(plant.outputs), np.nan), np.zeros(len(plant.inputs), bool)
    for share in (None, 0.5, 0.2, 0.8):
        values = start.copy()
        if share:
            values[n:] = plant.low + share * (plant.high - plant.low)
        if rest := plant.solve(values, nominal, loose, fixed) or _settled(plant, values):
            yield rest
        # An integrator rests only where its input balances the load.
        readings = np.where(plant.held, plant.evaluate(values, nominal)[0][n:], np.nan)
        if rest := plant.solve(values, nominal, readings):
            yield rest


def _settled(plant: DrivenPlant, values: Matrix) -> Solution | None:
    """Let the plant run with its inputs fixed, in ever longer steps."""
    nominal, step = plant.vector({}), min(loop.period for loop in plant.loops)
    loose, fixed = np.full(len(plant.outputs), np.nan), np.zeros(len(plant.inputs), bool)
    for _ in range(40):
        found = plant.solve(values, nominal, loose, fixed, step)
        values, step = (found.values, 2 * step) if found else (values, step / 4)
    return plant.solve(values, nominal, loose, fixed)


def _follow(
    plant: DrivenPlant, start: _Found, parameters: Matrix, level: Matrix
) -> Solution | None:
    """Move a steady state to other parameters and setpoints, and never to another branch."""
    origin, old = start
    found = plant.solve(origin.values, old, np.where(np.isnan(level), np.nan, origin.readings))
    done, stride = 0.0, 1.0
    while found and done < 1:
        share = min(done + stride, 1.0)
        targets = origin.readings + share * (level - origin.readings)
        moved = plant.solve(found.values, old + share * (parameters - old), targets)
        if moved and moved.orientation * found.orientation >= 0 and _is_near(plant, found, moved):
            found, done, stride = moved, share, 2 * stride
        elif (stride := (share - done) / 2) < _SHORTEST_STRIDE:
            return None
    return found


def _is_near(plant: DrivenPlant, one: Solution, other: Solution) -> bool:
    """Two folds in one stride would leave the orientation as it was."""
    n = len(plant.states)
    span = np.maximum(plant.high - plant.low, abs(one.values[n:] - plant.low))
    return plant.is_linear or bool((abs(other.values - one.values)[n:] <= span / 2).all())
