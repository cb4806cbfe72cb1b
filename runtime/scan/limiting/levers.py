"""The demands that the guard can move, and what each would make of the outputs."""

import math
from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING

import casadi

from ....controllers.clamping import clamp
from ....controllers.guard.plan import LeverPlan
from ....plants.equations import Compiled
from ....plants.views import Combined

if TYPE_CHECKING:
    from ..board import Board
    from .constraints import Constraint


class ActuatorLever:
    """One actuator. A lever that `only_yields` goes no other way than towards its safe value."""

    def __init__(
        self, plan: LeverPlan, board: "Board", constraints: "Mapping[int, Constraint]"
    ) -> None:
        self._board, self._actuators, self._constraints = board, plan.actuators, constraints
        self._settings = list(board.rig.actuators.values())
        index = plan.actuators[0]
        self.travel = self._settings[index].rate
        self.switched = board.actuators.switched[index] and not self._settings[index].cycle
        self.range = self._settings[index].range
        self.only_yields = False

    @property
    def safe(self) -> float:
        return self._value(self._board.actuators.safe)

    def ends(self, demand: float) -> tuple[float, float]:
        low, high = self._reach()
        if not self.only_yields:
            return low, high
        safe, demand = clamp(self.safe, low, high), clamp(demand, low, high)
        return min(safe, demand), max(safe, demand)

    def standing(self) -> float:
        return self._value(self.outputs())

    def outputs(self, value: float | None = None) -> list[float]:
        actuators = self._board.actuators
        outputs = actuators.as_shares(actuators.written)[:]
        if value is not None:
            outputs[self._actuators[0]] = value
        return outputs

    def _value(self, outputs: list[float]) -> float:
        return outputs[self._actuators[0]]

    def _reach(self) -> tuple[float, float]:
        return self._range_of(self._actuators[0])

    def _range_of(self, index: int) -> tuple[float, float]:
        """The stronger limits leave this much."""
        low, high = self._settings[index].range
        if (constraint := self._constraints.get(index)) is None:
            return low, high
        if constraint.blocked:
            return self._board.actuators.safe[index], self._board.actuators.safe[index]
        return constraint.allowed(low), constraint.allowed(high)


class SharedLever(ActuatorLever):
    """A combined input, or a split range."""

    def __init__(
        self,
        plan: LeverPlan,
        board: "Board",
        constraints: "Mapping[int, Constraint]",
        view: Combined,
    ) -> None:
        super().__init__(plan, board, constraints)
        self.travel, self.switched, self._view = math.inf, False, view
        self.range = view.reach({one.signal: one.range for one in self._settings})
        equations = view.equations
        members = view.members(*equations.names)
        real = [casadi.SX(members[self._settings[index].signal]) for index in plan.actuators]
        self._split = Compiled([equations.x, equations.u, equations.p], real)
        self._others = [i for i, name in enumerate(view.base.inputs) if name in view.inputs]

    def outputs(self, value: float | None = None) -> list[float]:
        board, outputs = self._board, super().outputs()
        if value is not None:
            real = board.model_inputs(outputs)
            inputs = [*(real[index] for index in self._others), value]
            parts = self._split(board.state, inputs, board.parameters)
            for index, part in zip(self._actuators, parts, strict=True):
                outputs[index] = clamp(part, *self._range_of(index))
        return outputs

    def _value(self, outputs: list[float]) -> float:
        board = self._board
        return self._view.value_of(board.state, board.model_inputs(outputs), board.parameters)

    def _reach(self) -> tuple[float, float]:
        outputs, values = self.outputs(), []
        for corner in product(*map(self._range_of, self._actuators)):
            for index, end in zip(self._actuators, corner, strict=True):
                outputs[index] = end
            values.append(self._value(outputs))
        low, high = self._view.combined.range
        return max(min(values), low), min(max(values), high)


def make_lever(
    plan: LeverPlan, board: "Board", constraints: "Mapping[int, Constraint]"
) -> ActuatorLever:
    view = board.rig.loops[plan.loop].context.model if plan.loop else None
    if isinstance(view, Combined):
        return SharedLever(plan, board, constraints, view)
    return ActuatorLever(plan, board, constraints)
