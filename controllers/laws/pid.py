"""PID control with a filtered derivative and setpoint weighting."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ...config.settings import Number, Positive
from ..contract import (
    Controller,
    ControllerSettings,
    Known,
    LoopContext,
    PositiveTime,
    Time,
    Vector,
)
from ..discretization import StateSpace

Weight = Annotated[Number, Field(ge=0, le=1)]


class PidSettings(ControllerSettings):
    """PID in standard form, with a filtered derivative and setpoint weighting."""

    gain: Number  # negative where more output lowers the reading
    integral_time: PositiveTime = math.inf
    derivative_time: Time = 0.0
    derivative_filter: Positive = 10.0  # N: the filter's time constant is derivative_time / N
    setpoint_weight: Weight = 1.0  # b
    derivative_weight: Weight = 0.0  # c

    def build(self, loop: LoopContext) -> Controller:
        loop.require_single("pid")
        return Pid(self, loop.period)


class Pid(Controller):
    """u = K (b r − y + ∫(r − y)/Ti + Td s/(1 + Td s/N) (c r − y)).

    The integral is a forward difference, and the derivative a backward one, which cannot ring.
    """

    def __init__(self, settings: PidSettings, period: float) -> None:
        self._gain = settings.gain
        self._b, self._c = settings.setpoint_weight, settings.derivative_weight
        self._reset = period / settings.integral_time
        filter_time = settings.derivative_time / settings.derivative_filter
        self._memory = filter_time / (filter_time + period)
        self._derivative_gain = settings.gain * settings.derivative_time / (filter_time + period)
        self._watched: float | None = None
        self._derivative = 0.0
        self._gap = 0  # periods without a demand
        if not self._reset:
            self.remembers_for = math.inf

    def linear_form(self) -> StateSpace:
        # Pole and residue of the integral and of the derivative, where they are in use.
        terms = [(1.0, self._reset * self._gain)] if self._reset else []
        if self._derivative_gain:
            terms.append((self._memory, self._derivative_gain * (self._memory - 1)))
        poles, residues = np.reshape(terms, (-1, 2)).T
        direct = np.array([[self._gain + self._derivative_gain]])
        return StateSpace(np.diag(poles), np.ones((len(terms), 1)), residues[None], direct)

    def start(self, known: Known, applied: Vector) -> None:
        # At rest the setpoint equals the reading, so the present error stays out of the integral.
        self._integral = applied[0] - self._gain * (self._b - 1) * known.readings[0]
        self._watched, self._derivative = None, 0.0

    def demand(self, known: Known) -> Vector:
        setpoint, reading = known.setpoints[0], known.readings[0]
        self._error = setpoint - reading
        watched = self._c * setpoint - reading
        if self._watched is not None:
            change, memory = watched - self._watched, self._memory
            if self._gap:  # spread evenly, since all of it at once would kick
                memory **= self._gap + 1
                change *= (1 - memory) / (1 - self._memory) / (self._gap + 1)
            self._derivative = memory * self._derivative + self._derivative_gain * change
        self._watched, self._gap = watched, 0
        proportional = self._gain * (self._b * setpoint - reading)
        self._demand = proportional + self._integral + self._derivative
        return [self._demand]

    def advance(self, applied: Vector) -> None:
        # Tracking at the integral time makes a limited integral follow the applied output.
        cut = applied[0] - self._demand
        self._integral += self._reset * self._gain * self._error + min(self._reset, 1.0) * cut

    def coast(self, applied: Vector) -> None:
        self._gap += 1
