"""The model over each stage of a horizon, with its sensitivities."""

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from ...plants.equations import Expression, column
from ...plants.model import Model
from .grid import Array

_GAMMA = 1 - 0.5**0.5


class Buffered:
    """A CasADi function on NumPy arrays: fill `given` in place, `evaluate()`, and read `found`."""

    def __init__(self, function: Any) -> None:
        self.given = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.found = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self.buffer, self.evaluate = function.buffer()
        for arrays, attach in (self.given, self.buffer.set_arg), (self.found, self.buffer.set_res):
            for index, values in enumerate(arrays):
                if values.size:
                    attach(index, values.data)


class Stages:
    """Each stage starts from its own row of `starts`, so an unstable plant cannot run away.

    One step of a second-order Rosenbrock rule covers a stage. It is stable however stiff the
    model is, exact at rest, and gives the sensitivities from the Jacobian that it needs anyway.
    """

    def __init__(
        self, model: Model, driven: Sequence[int], outputs: Sequence[str], seconds: Array
    ) -> None:
        equations, count = model.equations, len(seconds)
        x, u, p = equations.x, equations.u, equations.p
        n, m, q = x.numel(), len(driven), len(outputs)
        drift, step = casadi.SX.sym("drift", n), casadi.SX.sym("step")
        rates, identity = equations.rates + drift, casadi.SX.eye(n)
        jacobian = casadi.jacobian(rates, x)
        damping = _inverse(identity - _GAMMA * step * jacobian)
        first = damping @ rates
        middle = casadi.substitute(rates, x, x + step / 2 * first)
        end = x + step * (damping @ (middle - first) + first)
        spread = step * damping @ (2 * identity + (step / 2 * jacobian - identity) @ damping)
        read = column(equations.outputs[name] for name in outputs)
        results = [
            end,
            (identity + spread @ jacobian).T,
            (spread @ casadi.jacobian(rates, u)[:, list(driven)]).T,
            casadi.substitute(read, x, end),
            casadi.substitute(casadi.jacobian(read, x), x, end).T,
        ]
        dense = [casadi.vec(casadi.densify(result)) for result in results]
        stage = casadi.Function("stage", [x, u, p, drift, step], dense, {"cse": True})
        self._function = Buffered(stage.map(count))
        self.evaluate = self._function.evaluate
        given = (a.reshape(count, a.size // count) for a in self._function.given)
        self.starts, self.inputs, self.parameters, self.drifts, steps = given
        steps[:, 0] = seconds
        shapes = (n,), (n, n), (n, m), (q,), (q, n)
        found = (
            a.reshape(count, *shape) for a, shape in zip(self._function.found, shapes, strict=True)
        )
        self.ends, self.A, self.B, self.outputs, self.C = found


def _inverse(matrix: Expression) -> Expression:
    """Gauss-Jordan without pivoting, which unlike CasADi's QR does not mind the states' scales."""
    n = matrix.size1()
    both = casadi.horzcat(matrix, casadi.SX.eye(n))
    rows = [both[row, :] for row in range(n)]
    for pivot in range(n):
        rows[pivot] = rows[pivot] / rows[pivot][pivot]
        for row in range(n):
            if row != pivot and not (factor := rows[row][pivot]).is_zero():
                rows[row] = rows[row] - factor * rows[pivot]
    return casadi.vertcat(*rows)[:, n:]
