"""The quadratic program of one iteration. Its unknowns are moves, as shares of each range."""

import casadi
import numpy as np

from .grid import Array, Grid
from .stages import Buffered

_MOST_ITERATIONS = 1000  # of the solver
_SOFTNESS = 1e-5  # a limit weighs as much as all else would, over this


class Program:
    """Ranges and rates are hard. Limits on outputs are soft, so that there is always a plan."""

    def __init__(self, grid: Grid, travels: Array, limits: Array) -> None:
        """`travels` is each input's rate in ranges a period. `limits` has a row for each output."""
        moves, inputs = len(grid.moves), len(travels)
        self._size = size = moves * inputs
        # A move stands for a ramp over as long as the value before it was held.
        self.spans = np.repeat(np.r_[1.0, grid.moves[:-1]], inputs)
        self.differences = np.eye(size) - np.eye(size, k=-inputs)
        travel = np.tile(travels, moves) * self.spans
        self._rated = np.flatnonzero(travel < 1)
        self._travel = travel[self._rated]
        self._kept = [
            (output, sign, limit)
            for output, ends in enumerate(limits)
            for sign, limit in zip((-1, 1), ends, strict=True)
            if np.isfinite(limit)
        ]
        self._moves = moves
        unknowns, rows = size + len(self._kept), len(self._rated) + moves * len(self._kept)
        shapes = {
            "h": casadi.Sparsity.dense(unknowns, unknowns),
            "a": casadi.Sparsity.dense(rows, unknowns),
        }
        options = {"error_on_fail": False, "daqp": {"iter_limit": _MOST_ITERATIONS}}
        solver = casadi.conic("plan", "daqp", shapes, options)
        self._solver = Buffered(solver)
        given = dict(zip(solver.name_in(), self._solver.given, strict=True))
        self._hessian, self._gradient = given["h"].reshape(unknowns, unknowns), given["g"]
        self._rows = given["a"].reshape(unknowns, rows).T
        self._row_ends, self._ends = (given["lba"], given["uba"]), (given["lbx"], given["ubx"])
        self._rows[: len(self._rated), :size] = self.differences[self._rated]
        given["lba"][:], given["ubx"][:] = -np.inf, np.inf
        for slack in range(len(self._kept)):
            self._rows[self._rows_of(slack), size + slack] = -1.0
            self._hessian[size + slack, size + slack] = 1 / _SOFTNESS

    def solve(
        self,
        hessian: Array,
        gradient: Array,
        plan: Array,
        steps: Array,
        outputs: Array,
        gains: Array,
    ) -> Array:
        """Return the change of `plan`, whose moves are `steps`. Raises ArithmeticError.

        `outputs` are predicted for each move's stage, and `gains` are their sensitivities.
        """
        size, rated, scale = self._size, len(self._rated), hessian.diagonal().max()
        self._hessian[:size, :size], self._gradient[:size] = hessian / scale, gradient / scale
        self._ends[0][:size], self._ends[1][:size] = -plan, 1 - plan
        low, high = self._row_ends
        if rated:
            low[:rated], high[:rated] = (
                -self._travel - steps[self._rated],
                self._travel - steps[self._rated],
            )
        for slack, (output, sign, limit) in enumerate(self._kept):
            rows, reach = self._rows_of(slack), np.abs(gains[:, output]).sum(axis=1).max() or 1.0
            self._rows[rows, :size] = sign * gains[:, output] / reach
            high[rows] = sign * (limit - outputs[:, output]) / reach
        if not np.isfinite(scale + gradient.sum() + high.sum()):
            raise ArithmeticError("the model's prediction is not finite")
        self._solver.evaluate()
        change = self._solver.found[0][:size]
        if not (self._solver.buffer.stats()["success"] and np.isfinite(change.sum())):
            raise ArithmeticError("the solver found no plan")
        return change

    def _rows_of(self, slack: int) -> slice:
        first = len(self._rated) + slack * self._moves
        return slice(first, first + self._moves)
