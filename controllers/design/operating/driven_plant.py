"""A model as its loops drive it: their demands in, and their readings out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....plants.equations import Compiled, column
from ....plants.linearization import Matrix
from ....plants.model import Model, Names
from ....plants.views import Cascaded, Combined, View
from ...contract import Controller, LoopContext

Mask = NDArray[np.bool_]

_NEWTON_STEPS = 12
_ACCURACY, _STEP_ACCURACY = 1e-7, 1e-5  # of a steady state, and of a step in time


@dataclass(frozen=True, eq=False)
class Solution:
    values: Matrix  # the states, and then the inputs
    readings: Matrix
    jacobian: Matrix  # of the rates and then the readings, by `values`
    orientation: float  # it changes sign across a fold, where another branch begins


class DrivenPlant:
    """Keeps the states that can reach a reading. Other inputs are `given`, or stay at their start.

    `held` marks the outputs whose setpoint comes from the recipe, and not from an outer loop.
    """

    def __init__(self, loops: Sequence[LoopContext]) -> None:
        self.loops = loops
        first = loops[0].model
        self.model: Model = first.base if len(loops) > 1 and isinstance(first, View) else first
        self.outputs = list(dict.fromkeys(name for loop in loops for name in loop.outputs))
        self._movers = [loop for loop in loops if self.inner_of(loop) is None]
        self.inputs = [name for loop in self._movers for name in loop.inputs]
        self.low, self.high = np.array([r for loop in self._movers for r in loop.ranges], float).T
        driven = {name for loop in loops for name in loop.inputs}
        self.held = np.array([f"{name}.setpoint" not in driven for name in self.outputs])

        equations, self.course = self.model.equations, loops[0].course
        views = [loop.model for loop in self._movers if isinstance(loop.model, Combined)]
        taken = {*self.inputs, *(name for view in views for name in view.combined.inputs)}
        self.given = [n for n in self.course.inputs if n in self.model.inputs.keys() - taken]
        demands = casadi.SX.sym("demands", len(self.inputs))
        given = casadi.SX.sym("given", len(self.given))
        real = self._real_inputs(column([demands, given]))
        rates = casadi.substitute(equations.rates, equations.u, real)
        readings = column(casadi.SX(equations.outputs[name]) for name in self.outputs)
        links = _pattern(casadi.jacobian(rates, equations.x))
        seen = _pattern(casadi.jacobian(readings, equations.x)).any(axis=0)
        self._kept = np.flatnonzero(np.isfinite(distances(links.T, seen))).tolist()
        self.states = [list(self.model.states)[index] for index in self._kept]

        values = column([*(equations.x[index] for index in self._kept), demands])
        results = column([*(rates[index] for index in self._kept), readings])
        jacobian = casadi.jacobian(results, values)
        self.is_linear = not casadi.depends_on(jacobian, column([values, given]))
        symbols = values, column([equations.p, given])
        self._evaluate = Compiled(symbols, [results, casadi.vec(jacobian.T)])
        sizes = abs(self.start({})[: len(self.states)])
        self._sizes = np.r_[np.where(sizes > 0, sizes, 1.0), self.high - self.low]

    def inner_of(self, loop: LoopContext) -> LoopContext | None:
        """Return the loop whose setpoint this one drives."""
        if not isinstance(loop.model, Cascaded):
            return None
        output = loop.inputs[0].removesuffix(".setpoint")
        return next((other for other in self.loops if output in other.outputs), None)

    def position_of(self, loop: LoopContext) -> int:
        return [list(other.inputs) for other in self.loops].index(list(loop.inputs))

    def linear_laws(self) -> dict[int, Controller]:
        """Return, by position, the laws that are known and linear."""
        laws = {index: loop.law for index, loop in enumerate(self.loops) if loop.law}
        return {index: law for index, law in laws.items() if law.linear_form()}

    def inner_laws(self, loop: LoopContext) -> dict[int, Controller] | None:
        """Return the laws through which a loop acts; None unless they are linear and in step."""
        known, found = self.linear_laws(), {}
        inner = self.inner_of(loop)
        while inner:
            if (index := self.position_of(inner)) not in known or not keeps_step(inner, loop):
                return None
            found[index], inner = known[index], self.inner_of(inner)
        return found

    def pairs(self) -> dict[int, int]:
        """Return, by input, the held output that is let go when the input is at a limit."""
        found = {}
        for loop in self.loops:
            mover = loop
            while inner := self.inner_of(mover):
                mover = inner
            for input, output in zip(mover.inputs, loop.outputs, strict=False):
                if self.held[self.outputs.index(output)]:
                    found[self.inputs.index(input)] = self.outputs.index(output)
        return found

    def start(self, parameters: Mapping[str, float]) -> Matrix:
        """Return the states and inputs at which the model starts. A parameter may be a charge."""
        changes = {name: value for name, value in parameters.items() if name not in self.given}
        model = self.model.changed(changes) if changes else self.model
        inputs = [loop.model.inputs[name].start for loop in self._movers for name in loop.inputs]
        state = np.array(model.start_state, float)[self._kept]
        return np.append(state, np.clip(inputs, self.low, self.high))

    def vector(self, parameters: Mapping[str, float]) -> Matrix:
        """Return all parameters and the given inputs, of which `parameters` may hold some too."""
        values = {**self.model.values, **self.given_at(self.course.auto[0]), **parameters}
        names = *self.model.equations.parameter_names, *self.given
        return np.array([values[name] for name in names], float)

    def given_at(self, time: float) -> dict[str, float]:
        return {name: self.course.inputs[name].at(time)[0] for name in self.given}

    def delay_parameters(self) -> list[str]:
        """Return, by input, the parameter that is its dead time, or else nothing."""
        return [loop.model.delays.get(name, "") for loop in self._movers for name in loop.inputs]

    def is_in_range(self, solution: Solution, beyond: float = 1e-6) -> bool:
        inputs, slack = solution.values[len(self.states) :], beyond * (self.high - self.low)
        return bool(((self.low - slack <= inputs) & (inputs <= self.high + slack)).all())

    def evaluate(self, values: Matrix, parameters: Matrix) -> tuple[Matrix, Matrix]:
        """Return the rates and the readings in one vector, and its Jacobian."""
        result = np.array(self._evaluate(values.tolist(), parameters.tolist()))
        rows = len(self.states) + len(self.outputs)
        return result[:rows], result[rows:].reshape(rows, -1)

    def solve(
        self,
        guess: Matrix,
        parameters: Matrix,
        targets: Matrix,
        free: Mask | None = None,
        step: float = np.inf,
    ) -> Solution | None:
        """Return where the plant stands with its readings at `targets`, or None.

        That is one implicit Euler `step` on from `guess`; an endless one gives a steady state.
        A target of NaN is not held, and only the `free` inputs move, by default all.
        """
        n, held = len(self.states), ~np.isnan(targets)
        rows = [*range(n), *(n + held.nonzero()[0])]
        columns = (
            np.arange(len(guess))
            if free is None
            else np.append(np.arange(n), n + free.nonzero()[0])
        )
        values, sizes, inertia = guess.copy(), self._sizes[columns], np.eye(n) / step
        accuracy = _ACCURACY if step == np.inf else _STEP_ACCURACY
        for _ in range(_NEWTON_STEPS):
            results, jacobian = self.evaluate(values, parameters)
            misses, slopes = results.take(rows), jacobian.take(rows, 0).take(columns, 1)
            misses[:n] -= (values[:n] - guess[:n]) / step
            misses[n:] -= targets[held]
            slopes[:n, :n] -= inertia
            slopes *= sizes
            norms = abs(slopes).max(axis=1, initial=1e-300)
            misses /= norms
            if not math.isfinite(misses.sum() + norms.sum()):
                return None
            move, orientation = _newton_step(slopes / norms[:, None], misses)
            scales = 1 + abs(values[columns]) / sizes
            if (abs(move) <= accuracy * scales).all():
                solved = orientation or abs(misses).max() <= 10 * accuracy * scales.max()
                return Solution(values, results[n:], jacobian, orientation) if solved else None
            values[columns] -= move * sizes
        return None

    def _real_inputs(self, known: Any) -> Any:
        x, _, p = self.model.equations.names
        real = {name: variable.start for name, variable in self.model.inputs.items()}
        real |= zip([*self.inputs, *self.given], casadi.vertsplit(known), strict=True)
        for view in (loop.model for loop in self._movers):
            if isinstance(view, Combined) and view is not self.model:
                real |= view.members(x, Names(**{name: real[name] for name in view.inputs}), p)
        return column(casadi.SX(real[name]) for name in self.model.inputs)


def keeps_step(other: LoopContext, loop: LoopContext) -> bool:
    """Whether `other` has a turn whenever `loop` has."""
    ratio = loop.period / other.period
    return abs(ratio - round(ratio)) < 1e-6 * ratio


def distances(links: Mask, sources: ArrayLike) -> Matrix:
    """Return how many links lead from a source to each node. `links[i, j]` leads from j to i."""
    found = np.where(sources, 0.0, np.inf)
    for count in range(1, len(found)):
        found[np.isinf(found) & links[:, found == count - 1].any(axis=1)] = count
    return found


def on_shortest_way(links: Mask, driven: ArrayLike, read: ArrayLike) -> Mask:
    """Mark the states through which an input that drives some reaches a reading soonest."""
    lengths = distances(links, driven) + distances(links.T, read)
    return np.asarray(np.isfinite(lengths) & (lengths == lengths.min(initial=np.inf)))


def _pattern(matrix: Any) -> Mask:
    return np.asarray(casadi.DM(matrix.sparsity(), 1).full() != 0)


def _newton_step(slopes: Matrix, misses: Matrix) -> tuple[Matrix, float]:
    """Spare inputs and conserved quantities leave a choice, and the shortest step is taken."""
    if slopes.shape[0] == slopes.shape[1] and abs(size := np.linalg.det(slopes)) > 1e-13:
        return np.asarray(np.linalg.solve(slopes, misses), float), math.copysign(1.0, size)
    return np.asarray(np.linalg.lstsq(slopes, misses, rcond=1e-13)[0], float), 0.0
