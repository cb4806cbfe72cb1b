"""Where a controller's demand goes, and what it is told that it got.

A demand is in the controller's terms, and `values` are in the terms of what is driven. The two
differ behind a combined input or a split range.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi

from ...plants.equations import Compiled
from ...plants.views import Cascaded, Combined
from ..rig.loop_plan import LoopPlan
from ..signals import GOOD, Mode, picker
from .board import Board

if TYPE_CHECKING:
    from .loop import Loop


class Outlet:
    """Straight to the loop's actuators."""

    def __init__(self, plan: LoopPlan, board: Board) -> None:
        self._board = board
        self._actuators = plan.actuators
        own = self._own = picker(plan.actuators)
        if board.actuators.shares:
            self._own = lambda outputs: own(board.actuators.as_shares(outputs))
        self.engaged = True  # whether every loop on the way to the actuators is in auto
        self.waits_for = ""  # the sensor on that way whose reading is bad
        self.moved = True  # by someone else, since the controller last had it
        self._left: list[float] = []

    def note_mode(self, old: Mode, new: Mode) -> None:
        self._board.actuators.drop_lost_move()
        if old == "manual":
            self.moved |= self.standing() != self._left
        elif new == "manual":
            self._left = self.standing()

    def holding(self) -> list[float]:
        """Return what stands now, in the controller's terms."""
        return self.got(self._board.actuators.written)

    def standing(self) -> list[float]:
        """Return the values that stand now."""
        return self._own(self._board.actuators.written)

    def values_for(self, demand: Sequence[float]) -> Sequence[float]:
        return demand

    def put(self, values: Sequence[float]) -> None:
        demands = self._board.actuators.demands
        for position, index in enumerate(self._actuators):
            demands[index] = float(values[position])

    def hold(self) -> None:
        self._board.actuators.hold(self._actuators)

    def got(self, applied: list[float]) -> list[float]:
        """Return what all the actuators at `applied` come to, in the controller's terms."""
        return self._own(applied)

    def model_view(self) -> tuple[list[float], list[float]]:
        """Return the estimates and the inputs, as the controller's model orders them."""
        board = self._board
        outputs = board.actuators.as_shares(board.actuators.written)
        return list(board.state), board.model_inputs(outputs)


class SharedOutlet(Outlet):
    """One demand for several actuators."""

    def __init__(self, plan: LoopPlan, board: Board, view: Combined, signals: list[str]) -> None:
        super().__init__(plan, board)
        self._view = view
        equations = view.equations
        members = view.members(*equations.names)
        self._split = Compiled(
            [equations.x, equations.u, equations.p], [casadi.SX(members[s]) for s in signals]
        )
        self._split(view.start_state, view.start_input, view.parameter_vector)
        self._estimated = [board.parameters] if plan.context.estimated else []
        self._others = [i for i, name in enumerate(view.base.inputs) if name in view.inputs]
        self._demand = math.nan
        self._values: Sequence[float] = ()

    def values_for(self, demand: Sequence[float]) -> Sequence[float]:
        low, high = self._view.combined.range
        self._demand = min(max(demand[0], low), high)
        real = self._board.model_inputs(self._board.actuators.written)
        inputs = [*(real[index] for index in self._others), self._demand]
        self._values = self._split(self._board.state, inputs, *self._estimated)
        return self._values

    def hold(self) -> None:
        super().hold()
        self._values = ()

    def got(self, applied: list[float]) -> list[float]:
        # There and back would differ by rounding, and so look like a limit.
        if self._own(applied) == self._values:
            return [self._demand]
        board = self._board
        inputs = board.model_inputs(board.actuators.as_shares(applied))
        return [self._view.value_of(board.state, inputs, board.parameters)]

    def model_view(self) -> tuple[list[float], list[float]]:
        state, real = super().model_view()
        return state, [*(real[i] for i in self._others), *self.got(self._board.actuators.written)]


class CascadeOutlet(Outlet):
    """To the setpoint of an inner loop.

    While that loop is limited, the outer one is told the inner reading in place of the setpoint
    that it asked for. This is external reset, and keeps it from winding up.
    """

    inner: "Loop"

    def __init__(self, plan: LoopPlan, board: Board, view: Cascaded, sensor: int) -> None:
        super().__init__(plan, board)
        self.sensor = sensor
        self._low, self._high = plan.context.ranges[0]
        self._states = [i for i, name in enumerate(view.base.states) if name in view.states]
        self._reading = min(max(view.start_input[-1], self._low), self._high)
        self._has_reading = False
        self._name = list(board.rig.sensors)[sensor]

    def note_mode(self, old: Mode, new: Mode) -> None:
        """A setpoint that follows its reading has not been moved."""

    def holding(self) -> list[float]:
        return self.standing()

    def follow(self) -> None:
        """Keep the setpoint at the reading while the inner loop is out of auto."""
        good = self._board.qualities[self.sensor] == GOOD
        inner = self.inner
        self.engaged = inner.mode == "auto" and inner.outlet.engaged
        self.waits_for = inner.outlet.waits_for if good else self._name
        if good:
            self._reading = self._board.readings[self.sensor]
        if inner.mode != "auto" or not self._has_reading:
            self._left = self._left or self.standing()
            self.put([self._reading])
        elif self._left:
            # An inner controller that goes on as it was needs the setpoint that it had.
            if inner.pauses and math.isfinite(self._left[0]):
                self.put(self._left)
            self.moved |= inner.outlet.moved
            self._left = []
        self._has_reading |= good

    def standing(self) -> list[float]:
        return [self._board.setpoints.values[self.sensor]]

    def put(self, values: Sequence[float]) -> None:
        self._board.setpoints.drive(self.sensor, float(min(max(values[0], self._low), self._high)))

    def got(self, applied: list[float]) -> list[float]:
        return [self._reading] if self.inner.is_limited(applied) else self.standing()

    def model_view(self) -> tuple[list[float], list[float]]:
        state, real = super().model_view()
        return [state[index] for index in self._states], [*real, *self.standing()]


def make_outlet(plan: LoopPlan, board: Board, signals: list[str]) -> Outlet:
    """`signals` names the model's input for each of the rig's actuators."""
    view = plan.context.model
    if isinstance(view, Combined):
        return SharedOutlet(plan, board, view, [signals[index] for index in plan.actuators])
    if isinstance(view, Cascaded) and plan.inner_sensor is not None:
        return CascadeOutlet(plan, board, view, plan.inner_sensor)
    return Outlet(plan, board)


def link_cascades(loops: Sequence["Loop"]) -> list[tuple["Loop", CascadeOutlet]]:
    """Give each outer loop its inner one, and return the outer loops with their outlets."""
    cascades = [(loop, loop.outlet) for loop in loops if isinstance(loop.outlet, CascadeOutlet)]
    for _, outlet in cascades:
        outlet.inner = next(loop for loop in loops if outlet.sensor in loop.sensors)
    return cascades
