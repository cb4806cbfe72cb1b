"""PID control with a filtered derivative and setpoint weighting."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...config.settings import Number, Positive, refuse
from ..contract import (
    BRIEF_PAUSE,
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
_DESIGNED = ("gain", "integral_time", "derivative_time", "setpoint_weight")


class PidSettings(ControllerSettings):
    """PID in standard form. With `max_peak` in place of a gain, it is designed."""

    uses_model = False

    tunable = (
        *("gain", "integral_time", "derivative_time"),
        *("derivative_filter", "setpoint_weight", "derivative_weight"),
    )

    gain: Number | None = Field(
        default=None,
        description="Output per unit of error. Negative if more output lowers the reading.",
    )
    integral_time: PositiveTime = Field(
        default=math.inf, description="Without it there is no integral."
    )
    derivative_time: Time = Field(default=0.0, description="How far it looks ahead.")
    derivative_filter: Positive = Field(
        default=10.0, description="N: the derivative is filtered over derivative_time / N."
    )
    setpoint_weight: Weight = Field(
        default=1.0, description="b, from 0 to 1. Less softens a setpoint step."
    )
    derivative_weight: Weight = Field(
        default=0.0, description="c, from 0 to 1. At 0 a setpoint step gives no kick."
    )
    max_peak: Annotated[Number, Field(gt=1)] | None = Field(
        None, description="Design the gains, so that no upset is amplified more than this."
    )
    max_noise_gain: Positive | None = Field(
        None, description="The most that a designed output moves for noise of 1 in the reading."
    )

    @model_validator(mode="after")
    def _is_given_or_designed(self) -> Self:
        if self.max_peak is None and self.gain is None:
            remedy = "Add `gain = ...`, or `max_peak = 1.6` to have it designed."
            raise refuse("gain", "this key is required", remedy)
        if self.max_peak is None and self.max_noise_gain:
            raise refuse("max_noise_gain", "belongs to a design", "Remove it, or give max_peak.")
        for key in ("gain", "integral_time") if self.max_peak else ():
            if key in self.model_fields_set:
                raise refuse(key, "is designed, since max_peak is given", "Remove one of the two.")
        return self

    @property
    def needs_design(self) -> bool:
        return self.gain is None

    def check(self, loop: LoopContext) -> None:
        loop.require_single("pid")

    def tuned(self, design: Mapping[str, Any]) -> Self:
        """Return the settings that run, with what a design has found. Raises ValueError."""
        if not self.needs_design:
            return self
        kept = self.model_dump(include={"derivative_filter", "derivative_weight"})
        return self.model_validate({"type": self.type, **kept, **{k: design[k] for k in _DESIGNED}})

    def build(self, loop: LoopContext) -> Controller:
        loop.require_single("pid")
        return Pid(self.tuned(loop.design), loop.period)


class Pid(Controller):
    """u = K (b r − y + ∫(r − y)/Ti + Td s/(1 + Td s/N) (c r − y)).

    The integral is a forward difference, and the derivative a backward one, which cannot ring.
    """

    def __init__(self, settings: PidSettings, period: float) -> None:
        self._period = period
        self._take(settings)
        self._watched: float | None = None
        self._integral = self._derivative = self._error = self._reading = 0.0
        self._gap = 0  # periods without a demand

    def _take(self, settings: PidSettings) -> None:
        self.tuning, period = settings, self._period
        self._gain = settings.gain or 0.0
        self._b, self._c = settings.setpoint_weight, settings.derivative_weight
        self._reset = period / settings.integral_time
        filter_time = settings.derivative_time / settings.derivative_filter
        self._memory = filter_time / (filter_time + period)
        self._lead = self._gain * settings.derivative_time
        self._derivative_gain = self._lead / (filter_time + period)
        self.remembers_for = BRIEF_PAUSE if self._reset else math.inf

    def retune(self, settings: PidSettings) -> None:
        """An integral takes up the change, so that the demand stays. Without one the bias stays."""
        reading, setpoint = self._reading, self._reading + self._error
        old_gain, old_b, old_lead = self._gain, self._b, self._lead
        self._take(settings)
        at = setpoint if self._reset else reading
        self._integral += old_gain * (old_b * at - reading) - self._gain * (self._b * at - reading)
        derivative = self._derivative * self._lead / old_lead if old_lead else 0.0
        if self._reset:
            self._integral += self._derivative - derivative
        self._derivative = derivative
        if self._watched is not None:
            self._watched = self._c * setpoint - reading

    def linear_form(self) -> StateSpace:
        # Pole and residue of the integral and of the derivative, where they are in use.
        terms = [(1.0, self._reset * self._gain)] if self._reset else []
        if self._derivative_gain:
            terms.append((self._memory, self._derivative_gain * (self._memory - 1)))
        poles, residues = np.reshape(terms, (-1, 2)).T
        direct = np.array([[self._gain + self._derivative_gain]])
        return StateSpace(np.diag(poles), np.ones((len(terms), 1)), residues[None], direct)

    def setpoint_form(self) -> StateSpace:
        form = self.linear_form()
        B = form.B.copy()
        if self._derivative_gain:
            B[-1] = self._c
        direct = np.array([[self._gain * self._b + self._derivative_gain * self._c]])
        return StateSpace(form.A, B, form.C, direct)

    def start(self, known: Known, applied: Vector) -> None:
        # At rest the setpoint equals the reading, so the present error stays out of the integral.
        self._integral = applied[0] - self._gain * (self._b - 1) * known.readings[0]
        self._watched, self._derivative = None, 0.0

    def demand(self, known: Known) -> Vector:
        setpoint, reading = known.setpoints[0], known.readings[0]
        self._error, self._reading = setpoint - reading, reading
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
