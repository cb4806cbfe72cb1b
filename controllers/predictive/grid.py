"""Where in time a plan may move, and when the plant feels each move. Times count in periods."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MOVES = 20  # in a plan, however long its horizon
_STAGES_IN_A_DELAY = 10


class Grid:
    """The model is followed in `stages`: through the shortest dead time, then one for each move.

    In a long horizon the first moves last one period, and the later ones longer and longer.
    """

    def __init__(self, periods: int, delays: Sequence[float]) -> None:
        self.moves = _growing(periods)
        starts = np.r_[0.0, self.moves.cumsum()]
        shortest = min(delays)
        self.waiting = min(int(np.ceil(shortest)), _STAGES_IN_A_DELAY)  # stages before any acts
        before = np.full(self.waiting, shortest / max(self.waiting, 1))
        self.stages = np.r_[before, self.moves]
        self.ends = self.stages.cumsum()
        self.remembered = int(np.ceil(max(delays))) + 1  # past periods, the latest last
        edges, past = np.r_[0.0, self.ends], np.arange(-self.remembered, 1.0)
        starts[-1] = np.inf
        # By input: the share of each stage that is under each move, or under each past value.
        self.planned = np.array([_shares(edges, starts + delay) for delay in delays])
        self.past = np.array([_shares(edges, past + delay) for delay in delays])
        self.just_felt = np.array([_shares(np.array([-1.0, 0]), past + d)[0] for d in delays])


def _growing(periods: int) -> Array:
    if periods <= MOVES:
        return np.ones(periods)
    low, high = 1.0, float(periods)
    for _ in range(60):
        ratio = (low + high) / 2
        low, high = (ratio, high) if (ratio ** np.arange(MOVES)).sum() < periods else (low, ratio)
    return np.asarray(low ** np.arange(MOVES))


def _shares(stages: Array, pieces: Array) -> Array:
    """Return how much of each stage lies in each piece. Both are given by their edges."""
    overlap = np.minimum.outer(stages[1:], pieces[1:]) - np.maximum.outer(stages[:-1], pieces[:-1])
    return np.asarray(np.maximum(overlap, 0.0) / np.diff(stages)[:, None])
