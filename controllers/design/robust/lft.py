"""A family of linear plants as a linear fractional transformation in repeated real blocks."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....config.errors import InputError, unknown
from ....plants.linearization import Matrix
from .structure import Block

Ranges = Mapping[str, tuple[float, float]]
Deltas = Mapping[str, float] | Sequence[float] | Matrix

_MOST_VERTICES = 2048
_NEGLIGIBLE = 1e-10  # of the balanced system matrix: rounding, not dependence


class System(NamedTuple):
    """x' = A x + B u and y = C x + D u."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix


@dataclass(frozen=True)
class UncertainPlant:
    """A system from (w, u) to (z, y). Closing w = Δ z, with each |δ| ≤ 1, gives the family.

    `approximation_error` is the largest ‖exact − closed‖₂ / ‖exact‖₂ of [A B; C D] over the
    vertices (a seeded 2048 of them, if there are more) and the points halfway to them, in units
    that balance that matrix.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    blocks: tuple[Block, ...]
    ranges: Ranges  # by block: the physical values at δ = −1 and δ = 1
    approximation_error: float

    @property
    def channels(self) -> int:
        """The length of w, and of z."""
        return sum(block.rows for block in self.blocks)

    def values(self, deltas: Deltas) -> dict[str, float]:
        """Return the physical values for one δ a block, given by name or in order."""
        return physical_values(self.ranges, self._ordered(deltas))

    def closed(self, deltas: Deltas | None = None) -> System:
        """Return the plant from u to y for one δ a block; by default the centre of the family."""
        repeats = [block.rows for block in self.blocks]
        delta = np.repeat(self._ordered({} if deltas is None else deltas), repeats)
        k = self.channels
        into_x, into_y = self.B[:, :k] * delta, self.D[k:, :k] * delta
        from_x, from_u = self.C[:k], self.D[:k, k:]
        return System(
            self.A + into_x @ from_x,
            self.B[:, k:] + into_x @ from_u,
            self.C[k:] + into_y @ from_x,
            self.D[k:, k:] + into_y @ from_u,
        )

    def _ordered(self, deltas: Deltas) -> Matrix:
        if isinstance(deltas, Mapping):
            for name in deltas:
                if name not in self.ranges:
                    raise unknown("block", name, self.ranges)
            deltas = [deltas.get(name, 0.0) for name in self.ranges]
        ordered = np.asarray(deltas, dtype=np.float64)
        if ordered.shape != (len(self.blocks),) or not np.isfinite(ordered).all():
            raise ValueError(f"give one finite δ for each of the {len(self.blocks)} blocks")
        return ordered


def box_corners(count: int, most: int) -> Matrix:
    """Return the corners of the box |δ| ≤ 1, or a fixed sample of `most` if there are more."""
    if 2**count <= most:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=count)))
    return np.random.default_rng(0).choice((-1.0, 1.0), (most, count))


def fit_lft(system: Callable[[Matrix], Sequence[ArrayLike]], ranges: Ranges) -> UncertainPlant:
    """Fit an LFT, affine in δ, to `system(δ) = (A, B, C, D)`.

    δ has one entry for each of `ranges`, from −1 at its low end to 1 at its high end. A block
    repeats as often as the rank of the change between those ends, so a quantity that changes
    nothing gets none. Raises InputError for a bad range, or where the system is not finite.
    """
    for name, ends in ranges.items():
        if len(ends) != 2 or not -math.inf < ends[0] <= ends[1] < math.inf:
            raise InputError(f"{list(ends)} is not a range", "Give [low, high].", (name,))

    def stacked(deltas: Matrix) -> Matrix:
        A, B, C, D = (np.asarray(matrix, dtype=np.float64) for matrix in system(deltas))
        if not all(np.isfinite(matrix).all() for matrix in (A, B, C, D)):
            values = physical_values(ranges, deltas)
            where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(
                f"the linearization is not finite at {where or 'the operating point'}",
                "Keep the box and the tolerances to where the equations hold.",
            )
        if A.shape + B.shape + C.shape != (len(A), len(A), len(A), *D.shape[::-1], len(A)):
            raise ValueError(f"A, B, C and D do not fit: {[m.shape for m in (A, B, C, D)]}")
        return np.block([[A, B], [C, D]])

    origin = np.zeros(len(ranges))
    centre, n = stacked(origin), len(np.asarray(system(origin)[0]))
    slopes = np.reshape(
        [(stacked(axis) - stacked(-axis)) / 2 for axis in np.eye(len(ranges))], (-1, *centre.shape)
    )
    rows, columns = _balance(np.abs(centre) + np.abs(slopes).sum(axis=0), n)
    units = np.outer(rows, columns)

    blocks, left, right = [], np.zeros((len(rows), 0)), np.zeros((0, len(columns)))
    for name, slope in zip(ranges, slopes, strict=True):
        U, sizes, Vt = np.linalg.svd(slope * units)
        if rank := int((sizes > _NEGLIGIBLE).sum()):
            blocks.append(Block.real(rank, name))
            root = np.sqrt(sizes[:rank])
            left = np.hstack([left, U[:, :rank] * root / rows[:, None]])
            right = np.vstack([right, root[:, None] * Vt[:rank] / columns])

    vertices = box_corners(len(ranges), _MOST_VERTICES)
    # The fit is exact at the vertices for any odd function, so look inside as well.
    probes = np.concatenate([vertices, vertices / 2])
    exact = np.array([stacked(probe) for probe in probes]) * units
    fitted = (centre + np.tensordot(probes, slopes, 1)) * units
    misses, norms = (np.linalg.norm(m, 2, axis=(1, 2)) for m in (exact - fitted, exact))
    k = len(right)
    return UncertainPlant(
        A=centre[:n, :n],
        B=np.hstack([left[:n], centre[:n, n:]]),
        C=np.vstack([right[:, :n], centre[n:, :n]]),
        D=np.block([[np.zeros((k, k)), right[:, n:]], [left[n:], centre[n:, n:]]]),
        blocks=tuple(blocks),
        ranges={block.name: ranges[block.name] for block in blocks},
        approximation_error=float((misses / np.maximum(norms, _NEGLIGIBLE)).max()),
    )


def physical_values(ranges: Ranges, deltas: Matrix) -> dict[str, float]:
    return {
        name: float((high + low) / 2 + delta * (high - low) / 2)
        for (name, (low, high)), delta in zip(ranges.items(), deltas, strict=True)
    }


def _balance(sizes: Matrix, n: int) -> tuple[Matrix, Matrix]:
    """Return row and column factors that free |[A B; C D]| of the units of time and signals.

    The fastest rate becomes 1, each input and output gets norm 1, and each state as much
    coupling in as out.
    """
    rate = np.abs(np.linalg.eigvals(sizes[:n, :n])).max(initial=0.0) or 1.0
    rows, columns = np.ones(sizes.shape[0]), np.ones(sizes.shape[1])
    rows[:n] /= rate
    coupling = sizes.copy()
    coupling[range(n), range(n)] = 0
    for _ in range(100):
        for j in range(n, len(columns)):
            columns[j] = 1 / (np.linalg.norm(rows * coupling[:, j]) or 1.0)
        for i in range(n, len(rows)):
            rows[i] = 1 / (np.linalg.norm(coupling[i] * columns) or 1.0)
        for i in range(n):
            into = rows[i] * np.linalg.norm(coupling[i] * columns)
            out = columns[i] * np.linalg.norm(rows * coupling[:, i])
            # A state that is coupled one way only has nothing to balance: that way gets norm 1.
            factor = math.sqrt(out / into) if into and out else out or 1 / (into or 1.0)
            rows[i] *= factor
            columns[i] /= factor
    return rows, columns
