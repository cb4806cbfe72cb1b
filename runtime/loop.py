"""One control loop: its turns, its mode, and bumpless transfer for any controller."""

import math
from collections.abc import Sequence

from ..controllers.contract import Controller, Known
from .actuators import Actuators
from .rig import LoopPlan
from .setpoints import Setpoints
from .signals import GOOD, Mode

_BRIDGE_TURNS = 5  # over which the offset between the output and a new demand fades


class Loop:
    """Whatever the controller raises, and a demand that is not finite, ends up in `cause`."""

    def __init__(self, name: str, plan: LoopPlan, controller: Controller) -> None:
        self.name = name
        self.sensors = plan.sensors
        self.actuators = plan.actuators
        self.mode: Mode = "manual"
        self.cause = ""
        self._controller = controller
        self._scans = plan.scans
        self._period_so_far: list[list[float]] = []
        self._due = True
        self._started = False
        self._demanded = False  # in the period that is running
        self._bridge_turns = _BRIDGE_TURNS
        self._offsets: list[float] = []

    def switch(self, mode: Mode, actuators: Actuators) -> None:
        if mode != self.mode:
            self.mode = mode
            self._started = False
            self.hold(actuators)

    def hold(self, actuators: Actuators) -> None:
        """Keep the outputs where they are, and take up control from there without a bump."""
        actuators.hold(self.actuators)
        self._bridge_turns = _BRIDGE_TURNS

    def elapse(self, applied: Sequence[float]) -> None:
        """Let one scan period pass, with all actuators at `applied`."""
        own = [applied[index] for index in self.actuators]
        if self._scans > 1:
            self._period_so_far.append(own)
            if len(self._period_so_far) < self._scans:
                return
            own = [_mean(values) for values in zip(*self._period_so_far, strict=True)]
            self._period_so_far.clear()
        try:
            if self._demanded:
                self._controller.advance(own)
            else:
                self._controller.coast(own)
        except Exception as error:
            self._fail(error)
        self._due, self._demanded = True, False

    def control(
        self,
        readings: Sequence[float],
        qualities: Sequence[str],
        setpoints: Setpoints,
        actuators: Actuators,
    ) -> None:
        """In auto: hold through a bad reading, or set new demands if it is this loop's turn."""
        wanted, slopes, measured = [], [], []
        for index in self.sensors:
            if qualities[index] != GOOD:
                self.hold(actuators)
                return
            wanted.append(setpoints.values[index])
            slopes.append(setpoints.slopes[index])
            measured.append(readings[index])
        if not self._due:
            return
        self._due = False
        known = Known(wanted, slopes, measured)
        try:
            if not self._started:
                self._controller.start(known, [actuators.written[i] for i in self.actuators])
                self._started = True
            demand = self._controller.demand(known)
            if len(demand) != len(self.actuators) or not math.isfinite(sum(demand)):
                raise ArithmeticError(f"it demanded {list(demand)}")
        except Exception as error:
            self._fail(error)
            return
        self._demanded = True
        if self._bridge_turns:
            demand = self._bridge(demand, [actuators.written[index] for index in self.actuators])
        for position, index in enumerate(self.actuators):
            actuators.demands[index] = float(demand[position])

    def _bridge(self, demand: Sequence[float], standing: list[float]) -> list[float]:
        share = self._bridge_turns / _BRIDGE_TURNS
        self._bridge_turns -= 1
        if share == 1.0:
            self._offsets = [output - new for output, new in zip(standing, demand, strict=True)]
            return standing
        return [new + share * offset for new, offset in zip(demand, self._offsets, strict=True)]

    def _fail(self, error: Exception) -> None:
        self.cause = f"the controller of {self.name} failed: {type(error).__name__}: {error}"


def _mean(values: Sequence[float]) -> float:
    # Exact for equal values, so that rounding never looks like a limit.
    return values[0] + sum(value - values[0] for value in values) / len(values)
