"""Bristol's relative gains: how much of an actuator's effect is its own, and not another loop's."""

import itertools

import numpy as np

from ....plants.linearization import Matrix
from .point import Operation, Point

GOOD = (0.5, 10.0)  # relative gains between these pair well
_MOST_PERMUTED = 7


def relative_gains(operation: Operation) -> tuple[Point, Matrix] | None:
    """Return the nominal point whose pairing is worst, and its array; None if there is no pairing.

    Its rows are the held outputs and its columns the inputs, in the order of `plant.pairs()`.
    """
    pairs = operation.plant.pairs()
    if len(pairs) < 2 or len(pairs) != len(operation.plant.inputs):
        return None
    found = []
    for point in operation.distinct:
        if not point.place.parameters and point.A.size:
            # Slow, but not zero, since a plant may integrate.
            slow = 3 / operation.duration if operation.duration else 1e-9 * abs(point.A).max()
            lag = 1j * (slow or 1e-9) * np.eye(len(point.A)) - point.A
            gains = (point.C @ np.linalg.solve(lag, point.B))[np.ix_([*pairs.values()], [*pairs])]
            if np.linalg.det(gains):
                found.append((point, (gains * np.linalg.inv(gains).T).real))
    return max(found, key=lambda pair: _badness(np.diag(pair[1])), default=None)


def best_columns(array: Matrix) -> tuple[int, ...] | None:
    """Return, by row, the column of a pairing that is good throughout, if there is one."""
    rows = range(len(array))
    orders = itertools.permutations(rows) if len(array) <= _MOST_PERMUTED else [tuple(rows)]
    best = min(orders, key=lambda order: _badness(array[rows, order]))
    return best if _badness(array[rows, best]) <= 0 else None


def _badness(gains: Matrix) -> float:
    return float(np.maximum(GOOD[0] - gains, (gains - GOOD[1]) / abs(gains).clip(GOOD[1])).max())
