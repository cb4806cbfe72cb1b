"""Which parameters and setpoints stand for the tolerances and the recipe."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ....config.schema.profiles import Profile
from ....plants.linearization import Matrix
from ..robust.lft import box_corners

MOST_CORNERS = 256
_GRID = {1: 9, 2: 5, 3: 3}  # values of each parameter, by how many there are
_MOST_CORNERS_OF_A_RECIPE = 2000


def parameter_samples(
    values: Mapping[str, float], tolerances: Mapping[str, float], inside: bool
) -> list[dict[str, float]]:
    """Return the nominal plant, which is empty, then every corner, and perhaps points `inside`."""
    names = [name for name, size in tolerances.items() if size]
    shifts = [(0.0,) * len(names), *map(tuple, box_corners(len(names), MOST_CORNERS))]
    if inside and len(names) in _GRID:
        shifts += itertools.product(np.linspace(-1, 1, _GRID[len(names)]), repeat=len(names))
    elif inside:
        shifts += map(tuple, np.r_[np.eye(len(names)), -np.eye(len(names))])
    return [
        {n: float(values[n] + s * tolerances[n]) for n, s in zip(names, shift, strict=True) if s}
        for shift in dict.fromkeys(shifts)
    ]


def recipe_times(profiles: Sequence[Profile]) -> list[float]:
    """Return the start, the end, and each time at which a piece of a profile begins."""
    times = {0.0}
    for profile in profiles:
        time = 0.0
        for _ in range(_MOST_CORNERS_OF_A_RECIPE):
            if math.isinf(time := profile.next_corner(time)):
                break
            times.add(time)
        times.add(profile.duration)
    return sorted(times)


def setpoint_levels(profiles: Sequence[Profile], intervals: int) -> Matrix:
    """Return a row for each combination of setpoints, in the order that the recipe visits them.

    Each setpoint's range is cut into `intervals`, since a plant passes through them on a step too.
    """
    low, high = np.reshape([profile.extremes() for profile in profiles], (-1, 2)).T
    spans = np.where(high > low, high - low, 1.0)
    times = recipe_times(profiles)
    times = sorted({*times, *(max(time - 1e-6, 0.0) for time in times), 1e3 * times[-1]})
    visited = np.array([[profile.at(time)[0] for profile in profiles] for time in times])
    # A profile of very many points, or one that only tends to its end, still gets its extremes.
    for index, ends in enumerate(zip(low, high, strict=True)):
        for end in ends:
            nearest = visited[abs(visited[:, index] - end).argmin()].copy()
            nearest[index] = end
            visited = np.vstack([visited, nearest])
    levels: dict[tuple[float, ...], Matrix] = {}
    for start, end in itertools.pairwise([visited[0], *visited]):
        count = math.ceil(intervals * (abs(end - start) / spans).max(initial=0.0))
        for level in np.linspace(start, end, count + 1)[1:] if count else [end]:
            cell = np.round(intervals * (level - low) / spans)
            levels.setdefault((*cell, *(level == low), *(level == high)), level)
    return np.array(list(levels.values()))
