"""Improves a plan by Gauss-Newton iterations, with multiple shooting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..contract import LoopContext, Vector
from .grid import Array, Grid
from .program import Program
from .stages import Stages

_MOST_ITERATIONS = 4  # in one period
_SETTLED = 0.1  # of a range: after a smaller change, the rest can wait for the next period
_MOST_GROWTH = 100  # of an unstable plant's errors; the horizon ends there


@dataclass(slots=True)
class Situation:
    """What one period's plan starts from."""

    state: Array
    drift: Array  # what the model misses of each state's rate
    bias: Array  # and of each output
    inputs: Vector  # all of the model's, as they stand
    parameters: Vector
    past: Array  # by driven input, the latest last
    wanted: Array  # the setpoints at the end of each move's stage


class Planner:
    """`plan` has a row for each move, in shares of the ranges."""

    def __init__(
        self, loop: LoopContext, grid: Grid, weights: Vector, move_weights: Sequence[float | None]
    ) -> None:
        model, self._grid = loop.model, grid
        self.driven = [list(model.inputs).index(name) for name in loop.inputs]
        self.outputs = list(dict.fromkeys([*loop.outputs, *loop.kept]))
        self._followed = [self.outputs.index(name) for name in loop.outputs]
        self._stages = Stages(model, self.driven, self.outputs, grid.stages * loop.period)
        self._low, high = np.array(loop.ranges, float).T
        self._span = high - self._low
        limits = np.array([loop.kept.get(name, (-np.inf, np.inf)) for name in self.outputs])
        rates = np.array(loop.rates or [np.inf] * len(self.driven))
        self._program = Program(grid, rates * loop.period / self._span, limits)
        self._floors = np.array([state.at_least for state in model.states.values()])
        self._weights = np.sqrt(np.outer(grid.moves, weights))
        self._move_weights: Array = (
            np.array(move_weights, float) * self._span**2
        )  # NaN to choose them
        n, m, stages, moves = len(model.states), len(self.driven), len(grid.stages), len(grid.moves)
        # How each stage's inputs follow from the plan.
        self._feels = np.einsum("jki,jl->kjil", grid.planned, np.diag(self._span))
        self._feels = self._feels.reshape(stages, m, moves * m)
        # Each stage's end, by the plan, by the present state, and by the gaps between the stages.
        self._carried = np.zeros((stages, n, moves * m + n + 1))
        self._shift = 1 / grid.moves[:, None]
        self.plan = np.zeros((moves, m))
        self._last_change = self.plan.ravel().copy()
        self._afresh = True
        self.horizon = float(grid.moves.sum())  # in periods, as far as it can be trusted

    @property
    def first_move(self) -> list[float]:
        return list((self._low + self._span * self.plan[0]).tolist())

    def restart(self, standing: Vector) -> None:
        self.plan[:] = np.clip((standing - self._low) / self._span, 0, 1)
        self._afresh = True

    def shift(self) -> None:
        """Move the plan one period on."""
        plan, starts = self.plan, self._stages.starts
        plan[:-1] += (plan[1:] - plan[:-1]) * self._shift[:-1]
        starts[:-1] += (starts[1:] - starts[:-1]) / np.maximum(self._grid.stages[:-1, None], 1)

    def improve(self, now: Situation) -> None:
        """Raises ArithmeticError, and then leaves the plan as it was."""
        stages, before = self._stages, self.plan.copy()
        stages.inputs[:], stages.parameters[:], stages.drifts[:] = (
            now.inputs,
            now.parameters,
            now.drift,
        )
        felt = np.einsum("jki,ji->kj", self._grid.past, now.past - self._low[:, None]) + self._low
        failure: ArithmeticError | None = None
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                if self._afresh:
                    stages.starts[:] = now.state
                try:
                    failure, change = None, self._iterate(now, felt)
                except ArithmeticError as error:
                    if self._afresh:
                        self.plan[:] = before
                        raise
                    failure, self._afresh = error, True
                    continue
                self._afresh = False
                if change < _SETTLED:
                    return
        if failure:
            self.plan[:] = before
            raise failure

    def _iterate(self, now: Situation, felt: Array) -> float:
        """Return the largest change of a move."""
        stages, program, waiting = self._stages, self._program, self._grid.waiting
        plan, size = self.plan.ravel(), self.plan.size
        stages.starts[0] = now.state
        stages.inputs[:, self.driven] = felt + self._feels @ plan
        stages.evaluate()
        carried, reach = self._condense()
        self.horizon = float(self._grid.stages[waiting:reach].sum())
        through = stages.C[waiting:] @ carried[waiting:]
        gains, outputs = (
            through[:, :, :size],
            stages.outputs[waiting:] + through[:, :, -1] + now.bias,
        )
        gains[reach - waiting :], outputs[reach - waiting :] = 0.0, outputs[reach - waiting - 1]

        weighted = gains[:, self._followed] * self._weights[:, :, None]
        errors = ((outputs[:, self._followed] - now.wanted) * self._weights).ravel()
        costs = np.tile(self._costs_of_moves(weighted), len(self.plan)) / program.spans
        steps = program.differences @ plan
        steps[: len(self.driven)] -= np.clip((now.past[:, -1] - self._low) / self._span, 0, 1)
        weighted, costly = weighted.reshape(-1, size), program.differences.T * costs
        hessian = weighted.T @ weighted + costly @ program.differences
        hessian.ravel()[:: size + 1] += 1e-10 * hessian.diagonal().max() + 1e-300
        gradient = weighted.T @ errors + costly @ steps
        change = program.solve(hessian, gradient, plan, steps, outputs, gains)

        # Near the top of a yield curve the gain turns round, and full steps would swing for ever.
        last, largest = self._last_change, float(np.abs(change).max())
        if largest > _SETTLED and change @ last < -0.5 * (change @ change):
            change = change / 2
        self._last_change = change.copy()
        ends = stages.ends + carried[:, :, :size] @ change + carried[:, :, -1]
        ends[reach:] = ends[reach - 1]
        stages.starts[1:] = np.maximum(ends[:-1], self._floors)
        np.clip(plan + change, 0, 1, out=plan)
        return largest

    def _condense(self) -> tuple[Array, int]:
        """Return the sensitivities of each stage's end, and how many stages can be trusted."""
        stages, carried, size = self._stages, self._carried, self.plan.size
        carried[:, :, :size], carried[:, :, size:] = stages.B @ self._feels, 0.0
        carried[0, :, size:-1] = stages.A[0]
        carried[1:, :, -1:] = stages.A[1:] @ (stages.ends[:-1] - stages.starts[1:])[:, :, None]
        last = carried[0]
        for A, this in zip(stages.A[1:], carried[1:], strict=True):
            this += A @ last
            last = this
        grown = np.abs(carried[:, :, size:-1].trace(axis1=1, axis2=2)) > _MOST_GROWTH
        reach = int(grown.argmax()) if grown.any() else len(carried)
        return carried, min(max(reach, self._grid.waiting + 2), len(carried))

    def _costs_of_moves(self, weighted: Array) -> Array:
        """Where the rig gives none, a move costs what it does to the errors in an early period."""
        if not np.isnan(self._move_weights.sum()):
            return self._move_weights
        grid, inputs = self._grid, len(self.driven)
        steps = weighted.reshape(*weighted.shape[:2], -1, inputs).sum(axis=2)
        effects = (steps**2).sum(axis=1) / grid.moves[:, None]
        early = max(int(np.searchsorted(grid.moves.cumsum(), self.horizon / 10)), 1) + 1
        chosen = np.maximum(effects[:early].max(axis=0), 1e-3 * effects.max(axis=0))
        chosen *= max(self.horizon / 10, 1) ** 2 / 4
        return np.asarray(np.where(np.isnan(self._move_weights), chosen, self._move_weights))
