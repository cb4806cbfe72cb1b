"""A batch along its recipe, as a perfect controller would lead it within the actuators' ranges."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ....plants.linearization import Matrix
from .driven_plant import DrivenPlant, Mask, Solution, on_shortest_way
from .point import Operation, Place, Point
from .samples import recipe_times

Recipe = Callable[[float], Matrix]  # the setpoints at a time, with NaN for an output not held

_SHORTEST_STEP = 1e-6  # of the batch
_MOST_TRIES = 1000
_SLOW = 20  # a state drifts if fewer of its own time constants than this fit into the batch
_CHANGE = 0.1  # of the dynamics, at which the next point is taken


def batch_operation(
    plant: DrivenPlant,
    samples: Sequence[Mapping[str, float]],
    recipe: Recipe,
    duration: float,
    steps: int,
) -> Operation | None:
    """Return None if even the nominal batch cannot be followed."""
    paths = [list(_path(plant, sample, recipe, duration, steps)) for sample in samples]
    if not paths[0]:
        return None
    moving = _moving_states(plant, [found for _, found, _ in paths[0]], duration)
    # While an actuator is at its limit the loop is open. If it always is, nothing else is known.
    ever_held = any(held for _, _, held in paths[0])
    points, missed, notes = [], [], []
    for sample, path in zip(samples, paths, strict=True):
        own = []
        for time, found, held in path:
            pairs = zip(plant.outputs, found.readings.tolist(), plant.held, strict=True)
            place = Place(sample, {name: value for name, value, kept in pairs if kept}, time)
            if held or not ever_held:
                own.append(Point.of(plant, place, found, moving))
        points += _thinned(own)
        if path and path[-1][2] is False and not plant.course.waits:
            missed.append(place)
        if not path or path[-1][0] < duration:
            lost = place if path else Place(sample, {}, 0.0)
            notes.append(f"what follows for {lost}, where its equations have no solution")
    frozen = [name for name, moves in zip(plant.states, moving, strict=True) if not moves]
    return Operation(plant, points, missed, (), duration, frozen, notes[:1])


def _path(
    plant: DrivenPlant, sample: Mapping[str, float], recipe: Recipe, duration: float, steps: int
) -> Iterator[tuple[float, Solution, bool | None]]:
    """Yield times, where the plant is, and whether it is at its setpoints; None in manual."""
    values, pairs, course = plant.start(sample), plant.pairs(), plant.course
    n, longest = len(plant.states), duration / steps
    stops = sorted({*course.auto, *course.waits, *recipe_times([*course.inputs.values()])[:steps]})
    time, step, held, waited = 0.0, longest / 16, False, 0
    for _ in range(_MOST_TRIES):
        waits = time in course.waits and not held and waited < steps
        end = time if waits else min(time + step, duration, *(t for t in stops if t > time))
        seconds, middle = step if waits else end - time, (time + end) / 2 - 1e-6 * waits
        parameters = plant.vector({**sample, **plant.given_at(middle)})
        in_auto = course.auto[0] <= middle + 2e-6 < course.auto[1]
        if in_auto:
            found, is_held = _step(plant, values, parameters, recipe(end - 1e-6), seconds, pairs)
        else:
            loose, fixed = np.full(len(plant.outputs), np.nan), np.zeros(len(plant.inputs), bool)
            found, is_held = plant.solve(values, parameters, loose, fixed, seconds), False
        # A long implicit step damps a runaway, so one that is left to itself gets short steps.
        if found and (is_held or _growth(found.jacobian[:n, :n]) * seconds < 0.5):
            time, values, step, held = end, found.values, min(2 * step, longest), is_held
            waited = waited + 1 if waits else 0
            yield time, found, held or (False if in_auto else None)
        else:
            step = seconds / 4
        if time == duration or step < _SHORTEST_STEP * duration:
            return


def _growth(A: Matrix) -> float:
    return float(np.linalg.eigvals(A).real.max(initial=0.0))


def _step(
    plant: DrivenPlant,
    values: Matrix,
    parameters: Matrix,
    targets: Matrix,
    step: float,
    pairs: Mapping[int, int],
) -> tuple[Solution | None, bool]:
    """An input that would leave its range stays at that end, and its output is let go."""
    n, free = len(plant.states), np.ones(len(plant.inputs), bool)
    values, targets = values.copy(), targets.copy()
    while True:
        found = plant.solve(values, parameters, targets, free, step)
        if (found and plant.is_in_range(found)) or not free.any():
            return found, bool(free.all())
        if found:
            wanted = found.values[n:]
        else:
            wanted = _first_guess(plant, values, parameters, targets, step)
        beyond = np.maximum(wanted - plant.high, plant.low - wanted) / (plant.high - plant.low)
        worst = int(np.where(free, beyond, -np.inf).argmax())
        values[n + worst] = np.clip(wanted, plant.low, plant.high)[worst]
        free[worst] = False
        if worst in pairs:
            targets[pairs[worst]] = np.nan


def _first_guess(
    plant: DrivenPlant, values: Matrix, parameters: Matrix, targets: Matrix, step: float
) -> Matrix:
    """Return the inputs that the linearized plant would need. They show which limit is met."""
    n, held = len(plant.states), ~np.isnan(targets)
    # In the middle of its range an input has an effect, whatever its ends are like.
    middle = np.r_[values[:n], 0.49 * plant.low + 0.51 * plant.high]
    results, jacobian = (np.nan_to_num(part) for part in plant.evaluate(middle, parameters))
    lag = np.eye(n) / step - jacobian[:n, :n]
    effects = jacobian[n:, :n] @ np.linalg.lstsq(lag, np.c_[results[:n], jacobian[:n, n:]])[0]
    misses = targets - results[n:] - effects[:, 0]
    return np.asarray(middle[n:] + np.linalg.lstsq(effects[held, 1:], misses[held])[0], float)


def _moving_states(plant: DrivenPlant, path: Sequence[Solution], duration: float) -> Mask:
    """Mark the states that take part in the loops, and not just drift as the batch goes on.

    Those are on a shortest way from an input to an output, or fast, or fed and used up.
    """
    n = len(plant.states)
    jacobians = abs(np.array([found.jacobian for found in path]))
    links = jacobians.max(axis=0) > 0
    own_rates = np.median(jacobians[:, range(n), range(n)], axis=0)
    moving = (own_rates * duration > _SLOW) | (links[:n, n:].any(axis=1) & (own_rates > 0))
    for driven in links[:n, n:].T:
        for read in links[n:, :n]:
            moving |= on_shortest_way(links[:n, :n], driven, read)
    return np.asarray(moving)


def _thinned(points: Sequence[Point]) -> list[Point]:
    """Keep the ends, and the points on either side of each change worth telling apart."""
    kept = list(points[:1])
    for point, following in zip(points[1:], [*points[2:], None], strict=False):
        if following is None or _differs(kept[-1], following) or _differs(kept[-1], point):
            kept.append(point)
    return kept


def _differs(one: Point, other: Point) -> bool:
    return any(
        (abs(a - b) > _CHANGE * np.maximum(abs(a), 0.1 * abs(a).max(1, initial=0)[:, None])).any()
        for a, b in ((one.A, other.A), (one.B, other.B), (one.C, other.C))
    )
