"""A linear controller that the rig gives as a transfer function or in state space."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...config.errors import InputError
from ...config.settings import Coefficients, refuse
from ..contract import Controller, ControllerSettings, LoopContext, PositiveTime
from ..discretization import StateSpace
from ..state_space import StateSpaceController, anti_windup_gain

_POLYNOMIALS = ("numerator", "denominator")
_MATRICES = ("A", "B", "C", "D")
_INTEGRATES = 1e-6  # a sampled pole this near to 1


class LinearSettings(ControllerSettings):
    """A given transfer function or state space, from setpoint minus reading to the actuator."""

    uses_model = False

    numerator: Coefficients | None = Field(
        default=None, description="Of a proper transfer function, in falling powers of s."
    )
    denominator: Coefficients | None = Field(default=None, description="Likewise.")
    A: list[Coefficients] | None = Field(
        default=None, description="Or state space, as rows, ordered as `measures` and `drives`."
    )
    B: list[Coefficients] | None = Field(default=None, description="Its input matrix.")
    C: list[Coefficients] | None = Field(default=None, description="Its output matrix.")
    D: list[Coefficients] | None = Field(default=None, description="Its feedthrough.")
    sample_period: PositiveTime | None = Field(
        default=None,
        description="Marks the coefficients as discrete. It must equal the loop's period.",
    )
    discretization: Literal["tustin", "zoh"] = Field(
        default="tustin", description="How a continuous law is sampled."
    )
    tracking_time: PositiveTime | None = Field(
        default=None,
        description="How fast the state follows a limited output; by default from its zeros.",
    )

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = [key for key in (*_POLYNOMIALS, *_MATRICES) if getattr(self, key) is not None]
        form = _MATRICES if given and given[0] in _MATRICES else _POLYNOMIALS
        remedy = "Give either numerator and denominator, or A, B, C and D."
        for key in (*form, *given):
            if (key in form) != (key in given):
                raise refuse(key, "is missing" if key in form else "is a second form", remedy)
        return self

    def build(self, loop: LoopContext) -> Controller:
        system = self._discrete(self._given(loop), loop.period)
        spans = [high - low for low, high in loop.ranges]
        periods = self.tracking_time and self.tracking_time / loop.period
        try:
            law = StateSpaceController(system, anti_windup_gain(system, spans, periods))
        except ValueError as error:
            remedy = "Cancel the common factors, or remove the unused states."
            raise InputError(f"anti-windup is impossible: {error}", remedy) from None
        if not (abs(np.linalg.eigvals(system.A) - 1) < _INTEGRATES).any():
            law.remembers_for = math.inf
        return law

    def _given(self, loop: LoopContext) -> StateSpace:
        if self.numerator and self.denominator:
            loop.require_single("a transfer function")
            numerator = np.trim_zeros(np.array(self.numerator), "f")
            denominator = np.trim_zeros(np.array(self.denominator), "f")
            if not 0 < len(numerator) <= len(denominator):
                problem = "the numerator is zero, or of higher order than the denominator"
                raise InputError(problem, "Add a filter pole to the denominator.", ("numerator",))
            return StateSpace.from_transfer_function(numerator, denominator)
        order, errors, outputs = len(self.A or []), len(loop.outputs), len(loop.inputs)
        shapes = (order, order), (order, errors), (outputs, order), (outputs, errors)
        for key, (rows, columns) in zip(_MATRICES, shapes, strict=True):
            if [len(row) for row in getattr(self, key)] != [columns] * rows:
                remedy = f"Give {rows} rows of {columns} numbers."
                raise InputError("does not fit A and the loop's signals", remedy, (key,))
        return StateSpace(*(np.array(getattr(self, key)) for key in _MATRICES))

    def _discrete(self, given: StateSpace, period: float) -> StateSpace:
        if self.sample_period is not None:
            if abs(self.sample_period - period) > 1e-6 * period:
                problem = f"{self.sample_period:g} s differs from the loop's period, {period:g} s"
                remedy = "Run the loop at the period that the coefficients were made for."
                raise InputError(problem, remedy, ("sample_period",))
            return given
        period /= self.unit_seconds
        if given.A.size and np.linalg.eigvals(given.A).real.max() * period >= 1:
            remedy = "Check the signs and `time_unit`, or shorten the period."
            raise InputError("a pole of the controller grows e-fold within one period", remedy)
        if self.discretization == "zoh":
            return given.zero_order_hold(period)
        return given.tustin(period)
