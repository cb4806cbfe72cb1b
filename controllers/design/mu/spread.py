"""An uncertainty model that covers a loop's linearizations at all its operating points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..linear.lti import Reals
from ..operating.point import Point
from ..robust.lft import System, UncertainPlant, fit_lft

_NEGLIGIBLE = 0.03  # the relative change of the response that may be left out
_MOST_DIRECTIONS = 4


def spread_model(points: Sequence[Point], crossover: float) -> UncertainPlant:
    """Return the smallest box around the points' matrices, along their principal directions.

    An entry counts by how much it changes the response near `crossover`.
    """
    n, (outputs, inputs) = len(points[0].A), (len(points[0].C), points[0].B.shape[1])
    matrices = np.array(
        [np.block([[p.A, p.B], [p.C, np.zeros((outputs, inputs))]]) for p in points]
    )
    centre = matrices.mean(axis=0)
    weights = _weights(centre, n, crossover)
    left = ((matrices - centre) * weights).reshape(len(points), -1)
    directions: list[Reals] = []
    while len(directions) < _MOST_DIRECTIONS and _largest(left) > _NEGLIGIBLE:
        direction = np.linalg.svd(left, full_matrices=False)[2][0]
        along = left @ direction
        middle, half = (along.max() + along.min()) / 2, np.ptp(along) / 2
        # Each rank is a channel of μ, so one that hardly matters is left out.
        U, sizes, Vt = np.linalg.svd(direction.reshape(centre.shape), full_matrices=False)
        kept = (sizes * half > _NEGLIGIBLE / 3) | (sizes == sizes[0])
        centre = centre + middle * direction.reshape(centre.shape) / weights
        directions.append(half * (U[:, kept] * sizes[kept]) @ Vt[kept] / weights)
        left = left - np.outer(along, direction)

    def system(deltas: Reals) -> System:
        whole = centre + sum(delta * each for delta, each in zip(deltas, directions, strict=True))
        return System(whole[:n, :n], whole[:n, n:], whole[n:, :n], np.zeros((outputs, inputs)))

    ranges = {f"spread {number + 1}": (-1.0, 1.0) for number in range(len(directions))}
    return replace(fit_lft(system, ranges), approximation_error=_largest(left))


def _largest(rows: Reals) -> float:
    return float(np.linalg.norm(rows, axis=1).max())


def _weights(centre: Reals, n: int, crossover: float) -> Reals:
    """To first order, G changes by [C R, I] · change · [R B; I], with R = (sI − A)⁻¹."""
    A, B, C = centre[:n, :n], centre[:n, n:], centre[n:, :n]
    rows, columns = [], []
    for s in 1j * crossover * np.array([0.3, 1.0, 3.0]):
        R = np.linalg.inv(s * np.eye(n) - A)
        response = C @ R @ B
        # Dividing each output by its own size frees the weights of its unit.
        sizes = np.maximum(np.linalg.norm(response, axis=1, keepdims=True), 1e-150)
        inverse = np.linalg.pinv(response / sizes)
        rows.append(np.linalg.norm(np.c_[C @ R, np.eye(len(C))] / sizes, axis=0))
        columns.append(np.linalg.norm(np.r_[R @ B, np.eye(B.shape[1])] @ inverse, axis=1))
    means = [np.exp(np.log(np.maximum(part, 1e-150)).mean(axis=0)) for part in (rows, columns)]
    return np.asarray(np.outer(*means), float)
