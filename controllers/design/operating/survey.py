"""Finds where a rig's loops will operate: at steady states, or else along a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....config.durations import describe
from ....config.errors import InputError
from ....config.schema.profiles import Points, Profile
from ....plants.linearization import Matrix
from ...contract import Controller, LoopContext
from ..result import DesignError
from ..robust.lft import Ranges, box_corners, physical_values
from .batch import batch_operation
from .driven_plant import DrivenPlant, Solution
from .point import Operation, Point, named
from .samples import MOST_CORNERS, parameter_samples, recipe_times, setpoint_levels
from .steady import steady_operation

_MOST_POINTS = 400  # about; the setpoints are spaced to suit
_STEPS, _ROUGH_STEPS = 60, 4  # along a batch
_USUAL_BATCH = 3600  # periods, for a batch whose length nothing tells


def operation_for(loop: LoopContext) -> tuple[Operation, dict[int, Controller]]:
    """Return the points of a loop's rig, and the laws of the inner loops through which it acts.

    If those cannot be closed, the points are the loop's own, where they are taken as instant.
    Raises DesignError if the model can be followed nowhere.
    """
    whole = survey(loop.rig_loops) if loop.rig_loops else None
    if whole and (inner := whole.plant.inner_laws(loop)) is not None:
        return whole, inner
    return _alone(loop), {}


def own_paths(operation: Operation, loop: LoopContext, box: Ranges | None = None) -> list[Point]:
    """Return the loop's linearizations as its own model has them. Raises DesignError.

    A `box` of states and inputs adds its corners to each point.
    """
    own = _alone(loop) if operation.plant.inner_of(loop) else operation
    paths = (replace(own, points=[*own.points, *_boxed(own, box)]) if box else own).paths(loop)
    if not paths[0].A.size:
        raise DesignError("in the model, this loop's actuators do not move its sensors.")
    return paths


def _boxed(operation: Operation, box: Ranges) -> Iterator[Point]:
    plant = operation.plant
    names = [*plant.states, *plant.inputs]
    ranges = {name: ends for name, ends in box.items() if name in names}
    moving = np.array([name not in operation.frozen for name in plant.states])
    for point in operation.distinct[:: 1 + len(operation.distinct) // 100]:
        for corner in box_corners(len(ranges), 32):
            values = point.values.copy()
            for name, value in physical_values(ranges, corner).items():
                values[names.index(name)] = value
            results, jacobian = plant.evaluate(values, plant.vector(point.place.parameters))
            if not np.isfinite(jacobian).all():
                problem = (
                    f"the linearization is not finite at {named(physical_values(ranges, corner))}"
                )
                raise InputError(problem, "Keep the box to where the equations hold.", ("box",))
            yield Point.of(plant, point.place, Solution(values, results, jacobian, 0.0), moving)


def _alone(loop: LoopContext) -> Operation:
    if found := survey([loop]):
        return found
    raise DesignError(
        "the model has no steady state, and its equations have no solution along the recipe "
        "either. Check its start and its parameters with `sim`."
    )


def survey(loops: Sequence[LoopContext], roughly: bool = False) -> Operation | None:
    """Return the points at which these loops hold together; None if there is none.

    `roughly` is enough to rank the corners, and to see which steady states are in reach.
    """
    plant, tolerances = DrivenPlant(loops), loops[0].uncertainty
    given = {name: profile for loop in loops for name, profile in loop.profiles.items()}
    held = [name for name, is_held in zip(plant.outputs, plant.held, strict=True) if is_held]
    resting = _resting_readings(plant)
    profiles = [given.get(name) or Points([(0.0, resting[name])]) for name in held]

    def spread(setpoints: Sequence[float] | Matrix) -> Matrix:
        row = np.full(len(plant.outputs), np.nan)
        row[plant.held] = setpoints
        return row

    found = None
    with np.errstate(all="ignore"):
        if plant.is_linear or not plant.model.batch:
            inside = parameter_samples(plant.model.values, tolerances, inside=not roughly)
            samples = [sample | load for load in _loads(plant) for sample in inside]
            intervals = 1 if plant.is_linear else np.clip(_MOST_POINTS // len(samples), 2, 24)
            levels = np.array([spread(row) for row in setpoint_levels(profiles, int(intervals))])
            found = steady_operation(plant, samples, levels)
        if found is None or _is_spent(found):
            samples = parameter_samples(plant.model.values, tolerances, inside=False)
            duration, notes = _batch_length(loops, profiles)
            found = batch_operation(
                plant,
                samples,
                lambda time: spread([p.at(time)[0] for p in profiles]),
                duration,
                _ROUGH_STEPS if roughly else _STEPS,
            )
            found = found and replace(found, notes=[*found.notes, *notes])
            found = found and (replace(found, out_of_reach=()) if roughly else found)
    if found and 2 ** (count := sum(map(bool, tolerances.values()))) > MOST_CORNERS:
        note = f"all but {MOST_CORNERS} of the corners of the {count} tolerances"
        found = replace(found, notes=[*found.notes, note])
    return found


def _loads(plant: DrivenPlant) -> list[dict[str, float]]:
    """Return each way in which a procedure changes the given inputs, with the loops in auto."""
    (begins, ends), first = plant.course.auto, plant.given_at(plant.course.auto[0])
    times = recipe_times([plant.course.inputs[name] for name in plant.given])
    loads = (plant.given_at(time).items() - first.items() for time in times if begins < time < ends)
    return [dict(load) for load in dict.fromkeys([(), *(tuple(sorted(each)) for each in loads)])]


def _resting_readings(plant: DrivenPlant) -> dict[str, float]:
    """Return what stands in for a setpoint that the recipe does not give."""
    start, nominal = plant.start({}), plant.vector({})
    loose, fixed = np.full(len(plant.outputs), np.nan), np.zeros(len(plant.inputs), bool)
    with np.errstate(all="ignore"):
        rest = None if plant.model.batch else plant.solve(start, nominal, loose, fixed)
    readings = rest.readings if rest else plant.evaluate(start, nominal)[0][len(plant.states) :]
    return dict(zip(plant.outputs, readings.tolist(), strict=True))


def _is_spent(steady: Operation) -> bool:
    """Whether the steady states come only once a charge is used up, as in an unmarked batch."""
    plant = steady.plant
    if plant.is_linear:
        return False
    start = plant.start({})[: len(plant.states)]
    left = np.max([abs(point.values[: len(start)]) for point in steady.points], axis=0)
    unread = ~plant.evaluate(plant.start({}), plant.vector({}))[1][len(start) :, : len(start)].any(
        0
    )
    return bool((unread & (left < 1e-6 * abs(start))).any())


def _batch_length(
    loops: Sequence[LoopContext], profiles: Sequence[Profile]
) -> tuple[float, list[str]]:
    known = max([loops[0].course.duration, *(profile.duration for profile in profiles)])
    if known:
        return known, []
    guess = _USUAL_BATCH * max(loop.period for loop in loops)
    return guess, [f"the batch after {describe(guess)}: give its length as simulation.duration"]
