"""How far a run has moved each actuator, which is what wears it out."""

from itertools import chain, islice

import numpy as np

from .run_file import RunFile

_VALUES_AT_ONCE = 100_000  # so that a run of any length needs the same memory


def travel_of(run: RunFile, since: float = 0.0) -> dict[str, float]:
    """Return, by actuator, the ranges that it has moved in a minute, from `since` seconds on."""
    actuators = run.settings.actuators
    width, rows = 1 + len(actuators), run.rows(["time", *actuators])
    moved, last = np.zeros(width), np.empty((0, width))
    while (
        batch := np.fromiter(chain.from_iterable(islice(rows, _VALUES_AT_ONCE // width)), float)
    ).size:
        scans = np.vstack([last, batch.reshape(-1, width)])
        moved += abs(np.diff(scans[scans[:, 0] >= since], axis=0)).sum(axis=0)
        last = scans[-1:]
    seconds, *distances = moved.tolist()
    return {
        name: 60 * distance / (high - low) / seconds if seconds else 0.0
        for name, distance in zip(actuators, distances, strict=True)
        for low, high in [actuators[name].range]
    }
