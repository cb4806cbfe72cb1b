"""An upper bound on μ over a whole band of frequencies, not only on a grid."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .structure import Block, Complex, Real, balance
from .upper_bound import upper_bound

Response = Callable[[Real], Complex]

_BEND = 1e-3  # how far M may leave the chord between two samples, relative to its norm
_MOST_SAMPLES = 4000
_MOST_SPLITS = 300
_NARROWEST = 1e-7  # relative width of a band


@dataclass(frozen=True)
class Sweep:
    """Upper bounds at some frequencies, and `peak`, which also holds between them."""

    frequencies: Real
    bounds: Real
    peak: float

    @property
    def peak_frequency(self) -> float:
        return float(self.frequencies[self.bounds.argmax()])


def resolve(response: Response, grid: Real, blocks: Sequence[Block]) -> Real:
    """Return `grid` with frequencies added until M is nearly straight between neighbours."""
    matrices = response(grid)
    rows, columns = balance(matrices, blocks)
    units = rows[:, None] / columns
    floor = 1e-2 * np.linalg.norm(matrices * units, axis=(1, 2)).max()
    found = [grid]
    low, high, at_low, at_high = grid[:-1], grid[1:], matrices[:-1] * units, matrices[1:] * units
    while low.size and sum(map(len, found)) + low.size <= _MOST_SAMPLES:
        middle = (low + high) / 2
        at_middle = response(middle) * units
        found.append(middle)
        bend = np.linalg.norm(at_middle - (at_low + at_high) / 2, axis=(1, 2))
        size = np.maximum(np.linalg.norm(at_middle, axis=(1, 2)), floor)
        # Halving a band leaves a quarter of its bend.
        split = (bend / 4 > _BEND * size) & (high - low > _NARROWEST * np.maximum(high, grid[1]))
        low, high, at_low, at_high = (
            np.concatenate([first[split], second[split]])
            for first, second in (
                (low, middle),
                (middle, high),
                (at_low, at_middle),
                (at_middle, at_high),
            )
        )
    return np.unique(np.concatenate(found))


def sweep(
    response: Response, blocks: Sequence[Block], grid: Real, samples: Real, tolerance: float
) -> Sweep:
    """Bound μ at `grid`, then split bands until each is proved to lie under the highest bound.

    The matrices that one set of scales covers form a convex set. Scales that hold at all `samples`
    of a band therefore hold between them, even where real μ jumps.
    """
    sampled = response(samples)
    bounds: dict[float, float] = {}

    def visit(frequency: float) -> None:
        matrix = response(np.array([frequency]))
        bounds[frequency] = upper_bound(matrix, blocks, 5 * tolerance).value

    def ceiling() -> float:
        return max(bounds.values()) * (1 + tolerance)

    def band(low: float, high: float) -> tuple[float, float, float]:
        ends = response(np.array([low, high]))
        inside = sampled[(low < samples) & (samples < high)]
        for _ in range(2):
            found = upper_bound(ends, blocks, tolerance, enough=ceiling())
            between = found.scales.bound(inside)
            if found.value > ceiling() or (between <= ceiling()).all():
                break
            ends = np.concatenate([ends, inside[[between.argmax()]]])
        return -float(between.max(initial=found.value)), low, high

    for frequency in grid.tolist():
        visit(frequency)
    highest_first = sorted(band(low, high) for low, high in pairwise(grid.tolist()))
    for _ in range(_MOST_SPLITS):
        if -highest_first[0][0] <= ceiling():
            break
        bound, low, high = heapq.heappop(highest_first)
        middle = (low + high) / 2
        if high - low < _NARROWEST * max(high, grid[1]):
            # Real μ can be large at a single frequency, which no sample hits.
            bounds[middle] = -bound
            heapq.heappush(highest_first, (bound, low, high))
            continue
        visit(middle)
        for half in (band(low, middle), band(middle, high)):
            heapq.heappush(highest_first, (max(half[0], bound), *half[1:]))

    frequencies, values = np.array(sorted(bounds.items())).T
    return Sweep(frequencies, values, max(-highest_first[0][0], float(values.max())))
