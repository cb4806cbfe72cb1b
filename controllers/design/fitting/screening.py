"""Turns a test's columns into a problem: refuses what cannot be fitted, and drops spikes."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.ndimage import label

from ....config.errors import InputError
from .problem import Problem
from .responses import HeldInput, Reals, Shape

_FEWEST_SAMPLES = 10  # after an input first moves
_LARGEST_READING = 1e30


def problem_of(
    times: Reals, inputs: Mapping[str, Reals], outputs: Reals, before: Mapping[str, float]
) -> Problem:
    """Raises InputError."""
    read = _readings("the output", outputs)
    held = {}
    for name, values in inputs.items():
        subject = f"the input {name!r}" if len(inputs) > 1 else "the input"
        known = _readings(subject, values)
        earlier = [before[name]] if name in before else []
        own_times = np.r_[times[known][: len(earlier)], times[known]]
        held[name] = HeldInput(own_times, np.r_[earlier, values[known]])
        _check_moves(subject, held[name], times[read])
    if not np.ptp(outputs[read]):
        problem = f"the output never changes from {outputs[read][0]:g}"
        raise InputError(problem, "Check the column and the sensor, or make a larger step.")
    _check_apart(held, times)
    interval = float(np.median(np.diff(np.unique(times[read]))))
    return Problem(tuple(held.values()), times[read], outputs[read], interval)


def possible_inputs(
    problem: Problem, columns: Mapping[str, tuple[Reals, Reals]]
) -> dict[str, HeldInput]:
    """Return those of the columns, each as times and values, that could have moved the output."""
    found = {}
    for name, (times, values) in columns.items():
        known = np.abs(values) < _LARGEST_READING
        times, values = times[known], values[known]
        if not values.size or not np.ptp(values) or not np.ptp(times):
            continue
        # Noise rests at its mean. Its first value would pass for a step at the start.
        noise = np.var(np.diff(values)) > np.var(values)
        held = HeldInput(
            np.r_[times[0], times], np.r_[values.mean() if noise else values[0], values]
        )
        counts_time = len(held.times) > 2 and abs(np.corrcoef(times, values)[0, 1]) > 0.99999
        if not counts_time and np.sum(problem.times > held.times[1]) >= _FEWEST_SAMPLES:
            found[name] = held
    return found


def without_spikes(problem: Problem, deviations: Reals, least: float) -> Problem:
    """Drop readings that are off by `least`, and by far more than the rest, if they are few."""
    distance = np.abs(deviations - np.median(deviations))
    limit = max(15 * float(np.median(distance)), least)
    far = distance > limit
    # A spike begins or ends with a jump. A gradual miss is the model's, and its readings stay.
    runs, jumps = label(far)[0], np.flatnonzero(np.abs(np.diff(deviations)) > limit / 2)
    far &= np.isin(runs, runs[np.r_[jumps, jumps + 1]])
    return problem.only(~far) if least and 0 < far.sum() <= max(0.02 * len(far), 1) else problem


def _readings(subject: str, values: Reals) -> np.ndarray:
    known = np.isfinite(values)
    if not known.any():
        raise InputError(f"{subject} has no values", "Check the column.")
    if abs(largest := values[known][np.abs(values[known]).argmax()]) > _LARGEST_READING:
        problem = f"{subject} holds {largest:g}, which is no reading"
        raise InputError(problem, "Empty the cells that mark a fault.")
    return np.asarray(known)


def _check_moves(subject: str, held: HeldInput, times: Reals) -> None:
    if len(held.times) < 2:
        raise InputError(
            f"{subject} never changes from {held.first:g}, so its effect cannot be seen",
            "Step it during the test. If the step came just before the first row, give the "
            "earlier value with --input-before.",
        )
    if (count := len(np.unique(times[times > held.times[1]]))) < _FEWEST_SAMPLES:
        raise InputError(
            f"the test is too short: {count} readings follow {subject}'s first change",
            f"A fit needs {_FEWEST_SAMPLES} at least. Record until the output has settled.",
        )


def _check_apart(inputs: Mapping[str, HeldInput], times: Reals) -> None:
    for one, other in combinations(inputs, 2):
        moves = [inputs[name].response(Shape((), 0.0), times) for name in (one, other)]
        if abs(moves[0] @ moves[1]) > 0.9999 * np.prod(np.linalg.norm(moves, axis=1)):
            raise InputError(
                f"{one!r} and {other!r} move together, so their effects cannot be told apart",
                "Give one of them, or move them at different times.",
            )
