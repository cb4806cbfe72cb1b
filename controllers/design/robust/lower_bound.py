"""A lower bound on mixed μ, from a perturbation that makes I − M·Δ singular."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eig, eigh
from scipy.optimize import NonlinearConstraint, minimize

from .structure import Block, Complex, Real, balance, checked, placed
from .upper_bound import UpperBound, upper_bound

_STARTS = 8
_ACCURACY = 1e-9  # relative: how nearly real, and how certain, an eigenvalue must be
_CLOSE_ENOUGH = 0.999  # of the upper bound


@dataclass(frozen=True)
class LowerBound:
    """μ ≥ `value`: `perturbation` is a Δ of norm 1/`value`. Both are zero if none was found."""

    value: float
    perturbation: Complex


def lower_bound(matrix: ArrayLike, blocks: Sequence[Block]) -> LowerBound:
    """Search the Δ of norm 1 for the largest real eigenvalue of M·Δ. Raises ValueError.

    The search is local. It starts where the upper bound points, then from seeded random places.
    """
    if np.ndim(matrix) != 2:
        raise ValueError(f"M has shape {np.shape(matrix)}, but must be one matrix")
    stack = checked(matrix, blocks)
    best = LowerBound(0.0, np.zeros_like(stack[0].T))
    upper = upper_bound(stack, blocks)
    if upper.value == 0:
        return best
    rows, columns = balance(stack, blocks)
    search = _Search(stack[0] * rows[:, None] / columns / upper.value, blocks)
    for start in _starts(stack[0], blocks, upper, len(search.limits) - 1):
        delta = search.singular_perturbation(start)
        # The factors commute with Δ, so the same Δ serves the unbalanced M.
        if delta is not None and (value := upper.value / np.linalg.norm(delta, 2)) > best.value:
            best = LowerBound(float(value), delta / upper.value)
        if best.value > _CLOSE_ENOUGH * upper.value:
            break
    return best


def _starts(M: Complex, blocks: Sequence[Block], upper: UpperBound, size: int) -> Iterator[Real]:
    """Yield parameters of Δ: first those that best turn M·w back into the bound's worst w."""
    directions = eigh(upper.scales.form(M), upper.scales.D_in)[1].T[::-1]
    for w in directions[:2]:
        z = M @ w / upper.value
        parameters: list[float] = []
        for block, rows, columns in placed(blocks):
            alignment = np.vdot(z[rows], w[columns]) if block.kind != "full" else 0j
            if block.kind == "real":
                power = np.vdot(z[rows], z[rows]).real
                parameters.append(np.clip(alignment.real / (power or 1.0), -1, 1))
            elif block.kind == "complex":
                parameters.append(float(np.angle(alignment)))
            else:
                for part in (w[columns], z[rows]):
                    norm = np.linalg.norm(part)
                    parameters.extend((part / norm if norm else part + 1).view(np.float64))
        yield np.array(parameters)
    yield from np.random.default_rng(0).uniform(-1, 1, (_STARTS - 2, size))


class _Search:
    """Maximizes β where M·Δ has the eigenvalue β, over y = (parameters of Δ, β).

    A real block has the parameter δ, a complex one its phase, and a full one two directions.
    """

    def __init__(self, M: Complex, blocks: Sequence[Block]) -> None:
        self._M = M
        self._blocks: list[tuple[str, slice, slice, slice]] = []
        self.limits: list[tuple[float, float]] = []
        for block, rows, columns in placed(blocks):
            count = 2 * (block.rows + block.columns) if block.kind == "full" else 1
            own = slice(len(self.limits), len(self.limits) + count)
            self._blocks.append((block.kind, rows, columns, own))
            self.limits += [(-1, 1) if block.kind == "real" else (-1e3, 1e3)] * count
        self.limits.append((0, 1))  # M is scaled by its upper bound
        self._last = np.zeros(0)

    def singular_perturbation(self, start: Real) -> Complex | None:
        """Return a Δ for which M·Δ has the eigenvalue 1, or None."""
        self._move(np.append(start, 1.0))
        y = np.append(start, min(abs(self._eigenvalue), 1.0))
        margins = NonlinearConstraint(self._margins, 0, np.inf, self._margin_slopes)
        y = minimize(
            _negative_beta,
            y,
            jac=True,
            method="SLSQP",
            bounds=self.limits,
            constraints=margins,
            options={"maxiter": 60, "ftol": 1e-9},
        ).x
        # Newton's method takes out what imaginary part the optimizer has left.
        for _ in range(10):
            self._move(y)
            value, slope = self._eigenvalue, np.append(self._slope.imag, 0)
            if abs(value.imag) + self._rounding < _ACCURACY * abs(value.real):
                return self._delta / value.real
            if np.linalg.norm(slope) <= abs(value.imag):
                break
            y = y - value.imag * slope / (slope @ slope)
        return None

    def _margins(self, y: Real) -> Real:
        # Two inequalities stand for Im λ = 0, which for a real M holds everywhere.
        self._move(y)
        value = self._eigenvalue
        return np.array([value.real - y[-1], 1e-11 - value.imag, 1e-11 + value.imag])

    def _margin_slopes(self, y: Real) -> Real:
        self._move(y)
        slopes = np.array([self._slope.real, -self._slope.imag, self._slope.imag])
        return np.column_stack([slopes, [-1, 0, 0]])

    def _move(self, y: Real) -> None:
        """Find Δ, the eigenvalue of M·Δ nearest to β, and its slope by the parameters."""
        if np.array_equal(y, self._last):
            return
        self._last = y.copy()
        self._delta = delta = np.zeros_like(self._M.T)
        for kind, rows, columns, own in self._blocks:
            if kind == "full":
                u, v, size = _directions(y[own], columns)
                delta[columns, rows] = np.outer(u, v.conj()) / size
            else:
                scalar = y[own] if kind == "real" else np.exp(1j * y[own])
                np.fill_diagonal(delta[columns, rows], scalar)

        loop = self._M @ delta
        values, lefts, rights = eig(loop, left=True, right=True)
        nearest = np.abs(values - y[-1]).argmin()
        left, z = lefts[:, nearest].conj(), rights[:, nearest]
        overlap = left @ z if abs(left @ z) > 1e-12 else 1e-12
        self._eigenvalue = complex(values[nearest])
        self._rounding = np.finfo(float).eps * np.linalg.norm(loop) / abs(overlap)

        back = left @ self._M / overlap  # dλ = back · dΔ · z
        self._slope = np.zeros(len(y) - 1, dtype=np.complex128)
        for kind, rows, columns, own in self._blocks:
            share = back[columns] @ delta[columns, rows] @ z[rows]
            if kind == "real":
                self._slope[own] = back[columns] @ z[rows]
            elif kind == "complex":
                self._slope[own] = 1j * share
            else:
                u, v, size = _directions(y[own], columns)
                by_u = np.outer(back[columns] * np.vdot(v, z[rows]), [1, 1j])
                by_v = np.outer(z[rows] * (back[columns] @ u), [1, -1j])
                stretch = np.append(u / np.vdot(u, u), v / np.vdot(v, v)).view(np.float64)
                self._slope[own] = np.append(by_u, by_v) / size - share * stretch


def _negative_beta(y: Real) -> tuple[float, Real]:
    return -y[-1], np.append(np.zeros(len(y) - 1), -1.0)


def _directions(parameters: Real, columns: slice) -> tuple[Complex, Complex, float]:
    """Return the u and v of a full block u·vᴴ, and the norm of that."""
    u, v = np.split(parameters.copy().view(np.complex128), [columns.stop - columns.start])
    return u, v, float(np.linalg.norm(u) * np.linalg.norm(v))
