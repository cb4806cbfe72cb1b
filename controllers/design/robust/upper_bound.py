"""The upper bound on mixed μ of Fan, Tits and Doyle, by a primal-dual interior-point method."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from .scales import Scales, ScaleSpace, adjoint, scale_space
from .structure import Block, Complex, Real, balance, checked

_MOST_STEPS = 80
_G_PENALTY = 1e-6  # keeps G finite in directions where it has no effect
_NEGLIGIBLE = 1e-7  # β over the norm of the balanced M; β² is rounding below that


@dataclass(frozen=True)
class UpperBound:
    """μ ≤ `value`, as `scales` prove."""

    value: float
    scales: Scales


def upper_bound(
    matrix: ArrayLike, blocks: Sequence[Block], tolerance: float = 1e-6, enough: float = 0.0
) -> UpperBound:
    """Bound μ from above. For a stack of matrices, bound it on their whole convex hull.

    The search ends about `tolerance` (relative) above the best bound, or at `enough`. The value
    is computed from the scales, so it holds however the search went. Raises ValueError.
    """
    stack = checked(matrix, blocks)
    space = scale_space(tuple(blocks))
    rows, columns = balance(stack, blocks)
    balanced = stack * rows[:, None] / columns
    norm = float(np.linalg.norm(balanced, 2, axis=(1, 2)).max())

    best, least, last_gap = space.identity, np.inf, np.inf
    enough = max(enough, _NEGLIGIBLE * norm)
    # A factorization fails once rounding has the better of the search.
    with suppress(np.linalg.LinAlgError):
        for x, square, gap in islice(_search(balanced / (norm or 1.0), space), _MOST_STEPS):
            if square < least:
                best, least = x, square
            # A gap that is small but not falling marks a plateau on the way to far-off scales.
            converged = gap < 0.3 * last_gap < np.inf and gap < tolerance * square
            if converged or square * norm**2 <= enough**2:
                break
            last_gap = gap

    found = space.scales(best)
    scales = Scales(
        D_out=found.D_out * np.outer(rows, rows),
        D_in=found.D_in * np.outer(columns, columns),
        G=found.G * np.outer(columns, rows) * norm,
    )
    return UpperBound(float(scales.bound(stack).max()), scales)


def _search(stack: Complex, space: ScaleSpace) -> Iterator[tuple[Real, float, float]]:
    """Yield scales, the β² that they prove, and an estimate of how far that is from the least.

    This minimizes `level` with tr D fixed, over the cones S = level·D − form(M) ≥ 0, one for each
    M, and S = D ≥ 0. Z holds their multipliers. The product level·D is linearized at each step.
    """
    count, _, n = stack.shape
    eye = np.broadcast_to(np.eye(n), (count, n, n))
    x, level, margin = space.identity, 1.5, 0.5
    Z = np.tile(np.eye(n, dtype=np.complex128) / (n * count), (count + 1, 1, 1))
    progress = 0.0
    while True:
        scales = space.scales(x)
        root = np.linalg.inv(np.linalg.cholesky(scales.D_in))
        form = scales.form(stack)
        square = float(np.linalg.eigvalsh(root @ form @ adjoint(root)).max())
        # The linearization may have stepped outside the cones: a higher level is inside.
        level = max(level, square + 0.1 * margin, 0.01 * margin)
        margin = level - square
        S = np.concatenate([level * scales.D_in - form, scales.D_in[None]])
        gap = np.vdot(Z, S).real
        yield x, square, gap if progress > 0.99 else np.inf

        lift = np.concatenate([np.sqrt(level) * eye, eye, stack], axis=1)
        newton = _Newton(space, lift, x, S, Z)
        dy, dS, dZ, primal, dual = newton.step(np.zeros_like(Z))
        predicted = np.vdot(Z + dual * dZ, S + primal * dS).real
        centring = np.clip((predicted / gap) ** 2, 0.03, 1)
        target = centring * gap / (n * len(S)) * np.eye(n) - dZ @ dS * (primal * dual)
        dy, dS, dZ, primal, dual = newton.step(target)
        x, level, Z = x + primal * dy[:-1], level + primal * dy[-1], Z + dual * dZ
        progress += (1 - progress) * dual


class _Newton:
    """Newton's equations for Z·S = target, in the form of Helmberg, Kojima and Monteiro."""

    def __init__(self, space: ScaleSpace, lift: Complex, x: Real, S: Complex, Z: Complex) -> None:
        self._space, self._lift, self._x, self._Z, self._D = space, lift, x, Z, S[-1]
        self._roots = np.linalg.inv(np.linalg.cholesky(np.stack([S, Z])))
        self._inverse = inverse = adjoint(self._roots[0]) @ self._roots[0]
        self._penalty = _G_PENALTY * space.of_g * np.vdot(Z, S).real / S[:, 0].size

        m = len(x)
        self._system = system = np.zeros((m + 2, m + 2))
        system[:m, :m] = (
            space.slack.pair_traces(self._lifted(Z), self._lifted(inverse))
            + space.d_in.pair_traces(Z[-1:], inverse[-1:])
            + np.diag(self._penalty)
        )
        by_level = Z @ self._D @ inverse
        by_level[-1] = 0
        system[m, :-1] = system[:-1, m] = self._traces(by_level)
        system[-1, :m] = system[:m, -1] = space.identity

    def step(self, target: Complex) -> tuple[Real, Complex, Complex, float, float]:
        """Return the changes of (x, level), S and Z, and how far S and Z can follow theirs."""
        pull = target @ self._inverse
        right = self._traces(pull) - np.append(self._penalty * self._x, 1.0)
        dy = np.linalg.solve(self._system, np.append(right, 0.0))[:-1]
        by_x = adjoint(self._lift) @ self._space.slack.matrix(dy[:-1]) @ self._lift
        dS = np.concatenate([by_x + dy[-1] * self._D, self._space.d_in.matrix(dy[:-1])[None]])
        dZ = pull - self._Z - self._Z @ dS @ self._inverse
        dZ = (dZ + adjoint(dZ)) / 2
        relative = self._roots @ np.stack([dS, dZ]) @ adjoint(self._roots)
        shrinkage = -np.linalg.eigvalsh(relative).min(axis=(1, 2))
        primal, dual = 1 / np.maximum(shrinkage / 0.9, 1)
        return dy, dS, dZ, primal, dual

    def _lifted(self, cones: Complex) -> Complex:
        return np.asarray(self._lift @ cones[:-1] @ adjoint(self._lift))

    def _traces(self, cones: Complex) -> Real:
        """Return Re tr(cones · ∂S/∂y) for each y of (x, level)."""
        by_x = self._space.slack.traces(self._lifted(cones).sum(axis=0))
        by_level = np.vdot(self._D, cones[:-1].sum(axis=0)).real
        return np.append(by_x + self._space.d_in.traces(cones[-1]), by_level)
