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
_MOST_SAMPLES = 10_000
_MOST_SPLITS = 300
_TIGHT = 1e-7  # tolerance of the bounds that set the peak
_ROUGH = 1e-2  # and of the others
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
    while low.size:
        if sum(map(len, found)) > _MOST_SAMPLES:
            raise ValueError(
                f"the response turns too often to follow between ω = {low.min():g} and"
                f" {high.max():g}: end the frequencies lower, or let the weights roll off"
            )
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

    The matrices that one set of scales covers form a convex set. Scales that hold on a polygon
    around a band's path therefore hold all along it, even where real μ jumps.
    """
    bounds: dict[float, float] = {}
    tight: set[float] = set()

    def visit(frequencies: Real) -> None:
        for frequency, matrix in zip(frequencies.tolist(), response(frequencies), strict=True):
            bounds[frequency] = upper_bound(matrix, blocks, _ROUGH).value
        while (top := max(bounds, key=bounds.__getitem__)) not in tight:
            bounds[top] = upper_bound(response(np.array([top])), blocks, _TIGHT).value
            tight.add(top)

    def ceiling() -> float:
        return max(bounds.values()) * (1 + tolerance)

    def band(low: float, high: float) -> tuple[float, float, float]:
        ends, inside = _hull(
            response, np.r_[low, samples[(low < samples) & (samples < high)], high]
        )
        for _ in range(2):
            found = upper_bound(ends, blocks, tolerance / 10, enough=ceiling())
            between = found.scales.bound(inside)
            if found.value > ceiling() or (between <= ceiling()).all():
                break
            ends = np.concatenate([ends, inside[[between.argmax()]]])
        return -float(between.max(initial=found.value)), low, high

    visit(grid)
    highest_first = sorted(band(low, high) for low, high in pairwise(grid.tolist()))
    for _ in range(_MOST_SPLITS):
        if -highest_first[0][0] <= ceiling():
            break
        bound, low, high = heapq.heappop(highest_first)
        middle = (low + high) / 2
        if high - low < _NARROWEST * max(high, grid[1]):
            # Real μ can be large at a single frequency, which no sample hits.
            bounds[middle] = -bound
            tight.add(middle)
            heapq.heappush(highest_first, (bound, low, high))
            continue
        visit(np.array([middle]))
        for half in (band(low, middle), band(middle, high)):
            heapq.heappush(highest_first, (max(half[0], bound), *half[1:]))

    frequencies, values = np.array(sorted(bounds.items())).T
    return Sweep(frequencies, values, max(-highest_first[0][0], float(values.max())))


def _hull(response: Response, frequencies: Real) -> tuple[Complex, Complex]:
    """Return M at the two ends, and the other corners of a polygon around its path between."""
    nodes = response(frequencies)
    middles = response((frequencies[:-1] + frequencies[1:]) / 2)
    # A parabola lies in the triangle of its ends and its Bézier control point.
    controls = 2 * middles - (nodes[:-1] + nodes[1:]) / 2
    return nodes[[0, -1]], np.concatenate([nodes[1:-1], controls])
