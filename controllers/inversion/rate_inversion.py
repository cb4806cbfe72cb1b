"""Finds the inputs at which a model's outputs move at wanted rates."""

import math
from array import array
from collections.abc import Collection

import casadi
import numpy as np

from ...config.errors import InputError
from ...plants.equations import Compiled, Expression, column
from ...plants.linearization import Matrix, linearize
from ...plants.model import Model
from ..clamping import clamp
from ..contract import LoopContext, Vector
from .followed import Followed

_FARTHEST = 10  # ranges beyond a limit; a gain near zero would otherwise ask for any amount
_INTERVALS = 16  # in which a single input's range is searched
_MOST_STEPS = 20
_STAY = 1e-6  # the weight on staying put, which picks one answer where there are many


def output_rates(model: Model, outputs: list[str], followed: Followed | None = None) -> Expression:
    """Return dy/dt in `equations.x` and `.u`, with the parameters filled in unless `followed`."""
    equations = model.equations
    measured = column(equations.outputs[name] for name in outputs)
    rates = casadi.jtimes(measured, equations.x, equations.rates)
    values = followed.filled if followed else column(model.parameter_vector)
    return casadi.substitute(rates, equations.p, values)


class RateInversion:
    """Solves dy/dt = wanted for a loop's inputs: explicitly if it can, else within their ranges.

    Raises InputError if an output's rate does not depend on them.
    """

    def __init__(self, model: Model, loop: LoopContext, fixed: Collection[str] = ()) -> None:
        followed = self.followed = Followed(model, loop, fixed)
        x, u = column([model.equations.x, followed.symbols]), model.equations.u
        self._driven = [list(model.inputs).index(name) for name in loop.inputs]
        self._ranges = loop.ranges
        driven, rates = u[self._driven], output_rates(model, list(loop.outputs), followed)
        _require_direct_effect(rates, driven, loop)
        gains = casadi.jacobian(rates, driven)
        self._rates = Compiled([x, u], [rates])
        self._gains = Compiled([x, u], [casadi.vec(gains.T)])
        self._affine = not casadi.depends_on(gains, driven) and casadi.is_linear(rates, driven)
        self._single = gains.shape == (1, 1)
        self._explicit: Compiled | None = None
        if self._affine and gains.is_square() and casadi.sprank(gains.sparsity()) == gains.size1():
            wanted = casadi.SX.sym("wanted", gains.size1())
            drift = casadi.substitute(rates, driven, casadi.SX.zeros(driven.shape))
            self._explicit = Compiled([x, u, wanted], [casadi.solve(gains, wanted - drift)])

    def solve(self, state: Vector, inputs: Vector, wanted: Vector) -> tuple[list[float], bool]:
        """Return the loop's inputs, and whether the explicit law gave them.

        `state` ends with the followed parameters. `inputs` holds all of the model's inputs.
        """
        self._at = state, inputs
        if self._explicit:
            found = self._explicit(state, inputs, wanted)
            if self._single and math.isfinite(found[0]):
                # The loop's own limit is the least-squares answer here.
                low, high = self._ranges[0]
                beyond = _FARTHEST * (high - low)
                bounded = clamp(found[0], low - beyond, high + beyond)
                return [bounded], bounded == found[0]
            if all(
                math.isfinite(value) and low <= value <= high
                for value, (low, high) in zip(found, self._ranges, strict=True)
            ):
                return found, True
        standing = [
            min(max(inputs[index], low), high)
            for index, (low, high) in zip(self._driven, self._ranges, strict=True)
        ]
        if not math.isfinite(sum(self.rates(standing))):
            raise ArithmeticError("its model has no finite rate at the estimated state")
        if self._single and math.isfinite(sum(self._ranges[0])):
            return [self._search(standing[0], wanted[0])], False
        return self._least_squares(np.array(standing), np.array(wanted)).tolist(), False

    def rates(self, driven: Vector | Matrix) -> list[float]:
        """Return the outputs' rates at the state of the last `solve`, for these inputs."""
        return self._evaluate(self._rates, driven)

    def _evaluate(self, compiled: Compiled, driven: Vector | Matrix) -> list[float]:
        state, inputs = compiled.arguments
        state[:], inputs[:] = array("d", self._at[0]), array("d", self._at[1])
        for index, value in zip(self._driven, driven, strict=True):
            inputs[index] = value
        compiled.evaluate()
        return compiled.result.tolist()

    def _search(self, standing: float, wanted: float) -> float:
        """Bracket the root nearest to `standing`. Corners and flat parts would stall Newton."""
        from scipy.optimize import brentq, minimize_scalar

        def miss(value: float) -> float:
            return self.rates([value])[0] - wanted

        low, high = self._ranges[0]
        grid = [low + (high - low) * step / _INTERVALS for step in range(_INTERVALS)]
        points = sorted({*grid, high, standing})
        misses = [miss(point) for point in points]
        order = sorted(range(len(points)), key=lambda index: abs(points[index] - standing))
        for index in order:
            for other in (index - 1, index + 1):
                if 0 <= other < len(points) and misses[index] * misses[other] < 0:
                    ends = points[index], points[other]
                    return float(brentq(miss, *ends, xtol=1e-12 * (high - low)))
            if not misses[index]:
                return points[index]
        best = min(order, key=lambda index: abs(misses[index]))
        if 0 < best < len(points) - 1:
            refined = minimize_scalar(
                lambda value: abs(miss(value)),
                bounds=(points[best - 1], points[best + 1]),
                options={"xatol": 1e-8 * (high - low)},
            )
            if refined.fun < abs(misses[best]):
                return float(refined.x)
        return points[best]

    def _least_squares(self, standing: Matrix, wanted: Matrix) -> Matrix:
        low, high = np.array(self._ranges).T
        bounded = np.isfinite(high - low)
        spans = np.where(bounded, high - low, np.maximum(abs(standing), 1.0))
        starts = [standing]
        if not self._affine:  # the inputs may stand where they have no effect
            starts += [
                np.where(bounded, np.where(bounded, low, 0.0) + share * spans, standing)
                for share in (0.25, 0.75)
            ]
        # A miss counts against what the inputs can do to that rate, so units drop out.
        reach = np.max([abs(self._gains_at(start)) @ spans for start in starts], axis=0)
        weights = 1 / np.where(reach > 0, reach, np.inf)
        best, least = standing, math.inf
        for start in starts:
            found, miss = self._descend(start, wanted, weights, spans)
            if miss < least - 1e-9:
                best, least = found, miss
            if least < 1e-9:
                break
        return best

    def _descend(
        self, point: Matrix, wanted: Matrix, weights: Matrix, spans: Matrix
    ) -> tuple[Matrix, float]:
        """Gauss-Newton with bounds. Return where it ends, and the size of the miss there."""
        from scipy.optimize import lsq_linear

        low, high = np.array(self._ranges).T
        miss = weights * (wanted - self.rates(point))
        for _ in range(1 if self._affine else _MOST_STEPS):
            slopes = weights[:, None] * self._gains_at(point) * spans
            move = (
                spans
                * lsq_linear(
                    np.vstack([slopes, _STAY * np.eye(len(point))]),
                    np.r_[miss, np.zeros(len(point))],
                    ((low - point) / spans, (high - point) / spans),
                    method="bvls",
                ).x
            )
            while abs(move / spans).max() > 1e-10:
                trial = np.clip(point + move, low, high)
                trial_miss = weights * (wanted - self.rates(trial))
                if trial_miss @ trial_miss < miss @ miss:
                    point, miss = trial, trial_miss
                    break
                move /= 2
            else:
                break
        return point, float(np.linalg.norm(miss))

    def _gains_at(self, driven: Matrix) -> Matrix:
        gains = np.reshape(self._evaluate(self._gains, driven), (-1, len(driven)))
        return np.where(np.isfinite(gains), gains, 0.0)


def require_stable_inverse(model: Model, loop: LoopContext) -> None:
    """Raises InputError if the zero dynamics are unstable at the model's steady state."""
    try:
        linear = linearize(model)
    except InputError:  # a batch has no steady state
        return
    B = linear.B[:, [list(model.inputs).index(name) for name in loop.inputs]]
    C = linear.C[[list(model.equations.outputs).index(name) for name in loop.outputs]]
    gains = C @ B
    if not np.isfinite(linear.A.sum() + gains.sum()):
        return
    if len(set(gains.shape)) == 1 and np.linalg.matrix_rank(gains) == len(gains):
        growth = np.linalg.eigvals(linear.A - B @ np.linalg.solve(gains, C @ linear.A)).real.max()
        if growth > 1e-6 * abs(np.linalg.eigvals(linear.A)).max() + 1e-12:
            raise InputError(
                f"the zero dynamics of {' and '.join(loop.outputs)} are unstable at the steady "
                "operating point, so gmc would run an actuator to its limit",
                "Choose a controller that does not invert the plant, such as gstc, mu or pid.",
                ("type",),
            )


def _require_direct_effect(rates: Expression, driven: Expression, loop: LoopContext) -> None:
    for index, name in enumerate(loop.outputs):
        if not casadi.depends_on(rates[index], driven):
            raise InputError(
                f"gmc sets the rate of {name}, and in the model that rate does not depend on "
                f"{' or '.join(loop.inputs)} directly",
                "Use io-linearizing, or a cascade whose inner loop holds the state in between.",
                ("type",),
            )
