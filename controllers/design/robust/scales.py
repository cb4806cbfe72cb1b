"""The D and G scales that commute with a block structure, and the bound on μ that they prove."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .structure import Block, Complex, Real, placed

_Entry = tuple[int, int, int, complex]  # variable, row, column, coefficient


def adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Scales:
    """Proof that μ(M) ≤ β wherever Mᴴ·D_out·M + j(G·M − Mᴴ·Gᴴ) ≤ β²·D_in."""

    D_out: Complex
    D_in: Complex
    G: Complex

    def form(self, matrices: Complex) -> Complex:
        """Return the left side of the inequality, for one M or a stack."""
        cross = 1j * self.G @ matrices
        return np.asarray(adjoint(matrices) @ self.D_out @ matrices + cross + adjoint(cross))

    def bound(self, matrices: Complex) -> Real:
        """Return the least β for one M, or for each of a stack, with an allowance for rounding."""
        root = np.linalg.inv(np.linalg.cholesky(self.D_in))
        values = np.linalg.eigvalsh(root @ self.form(matrices) @ adjoint(root))
        rounding = 8 * np.finfo(float).eps * np.abs(values).sum(axis=-1)
        return np.asarray(np.sqrt(np.maximum(values[..., -1] + rounding, 0)))


class Pattern:
    """A sparse Hermitian matrix X that is linear in real variables: X = Σ x[a]·E[a]."""

    def __init__(self, entries: Sequence[_Entry], size: int, variables: int) -> None:
        variable, row, column, coefficient = map(np.array, zip(*entries, strict=True))
        places, term = np.unique(row * size + column, return_inverse=True)
        self._size = size
        self._rows, self._columns = np.divmod(places, size)
        self._gather = csr_array((coefficient + 0j, (variable, term)), (variables, len(places)))
        self._scatter = csr_array(self._gather.T)

    def matrix(self, x: Real) -> Complex:
        matrix = np.zeros((self._size, self._size), dtype=np.complex128)
        matrix[self._rows, self._columns] = self._scatter @ x
        return matrix

    def traces(self, P: Complex) -> Real:
        """Return tr(E[a]·P) for every a."""
        return np.asarray((self._gather @ P[self._columns, self._rows]).real)

    def pair_traces(self, Ps: Complex, Qs: Complex) -> Real:
        """Return Re tr(E[a]·P·E[b]·Q) for every a and b, summed over stacks of Hermitian P, Q."""
        terms: Any = sum(
            P[:, self._rows][self._columns] * Q[:, self._columns].conj()[self._rows]
            for P, Q in zip(Ps, Qs, strict=True)
        )
        return np.asarray((self._gather @ (self._gather @ terms).T).real)


class ScaleSpace:
    """All scales of one structure, as a vector x of real variables."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._inputs = n = sum(block.rows for block in blocks)
        d_in: list[_Entry] = []
        others: list[_Entry] = []
        identity: list[float] = []
        of_g: list[bool] = []
        for block, rows, columns in placed(blocks):
            feeds, takes = columns.start, 2 * n + rows.start
            if block.kind == "full":
                a = len(identity)
                d_in += [(a, feeds + i, feeds + i, 1) for i in range(block.rows)]
                others += [(a, takes + i, takes + i, -1) for i in range(block.columns)]
                identity.append(1.0)
                of_g.append(False)
                continue
            for element in _hermitian_basis(block.rows):
                a = len(identity)
                d_in += [(a, feeds + i, feeds + j, c) for i, j, c in element]
                others += [(a, takes + i, takes + j, -c) for i, j, c in element]
                identity.append(float(len(element) == 1))
                of_g.append(False)
                if block.kind == "real":
                    others += [(a + 1, n + feeds + i, takes + j, -1j * c) for i, j, c in element]
                    others += [(a + 1, takes + i, n + feeds + j, 1j * c) for i, j, c in element]
                    identity.append(0.0)
                    of_g.append(True)
        self.identity, self.of_g = np.array(identity), np.array(of_g)  # D = I, G = 0
        self.d_in = Pattern(d_in, n, len(identity))
        # With U = [β·I; I; M], Uᴴ·X·U is the inequality's right side less its left.
        size = 2 * n + sum(block.columns for block in blocks)
        self.slack = Pattern(d_in + others, size, len(identity))

    def scales(self, x: Real) -> Scales:
        n, X = self._inputs, self.slack.matrix(x)
        return Scales(D_out=-X[2 * n :, 2 * n :], D_in=X[:n, :n], G=1j * X[n : 2 * n, 2 * n :])


@lru_cache(maxsize=16)
def scale_space(blocks: tuple[Block, ...]) -> ScaleSpace:
    return ScaleSpace(blocks)


def _hermitian_basis(size: int) -> Iterator[list[tuple[int, int, complex]]]:
    for i in range(size):
        yield [(i, i, 1)]
        for j in range(i):
            yield [(i, j, 1), (j, i, 1)]
            yield [(i, j, 1j), (j, i, -1j)]
