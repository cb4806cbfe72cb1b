"""The controllers `mu` and `hinf`: what to design, and the stored design as a control law."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...config.errors import InputError, unknown
from ...config.settings import Coefficients, Interval, Number, Positive, Settings, refuse
from ...plants.linearization import Matrix
from ..contract import Controller, ControllerSettings, LoopContext
from ..discretization import StateSpace
from ..state_space import StateSpaceController

Count = Annotated[int, Field(strict=True)]


class Weight(Settings):
    """A weight w on the sensitivity, which is to stay below 1/|w|.

    Either w = (s/max_peak + bandwidth)/(s + bandwidth·steady_error), or any stable ratio.
    """

    bandwidth: Positive | None = Field(default=None, description="In radians per `time_unit`.")
    max_peak: Annotated[Number, Field(gt=1)] = Field(
        default=2.0, description="The most that an upset is amplified."
    )
    steady_error: Annotated[Number, Field(ge=1e-6, lt=1)] = Field(
        default=0.01, description="The share of a step that may remain."
    )
    numerator: Coefficients | None = Field(
        default=None, description="Or any stable, proper weight, in falling powers of s."
    )
    denominator: Coefficients | None = Field(default=None, description="Likewise.")

    @model_validator(mode="after")
    def _is_one_stable_ratio(self) -> Self:
        remedy = "Give either bandwidth, max_peak and steady_error, or numerator and denominator."
        ratio = {"numerator", "denominator"}
        is_ratio = bool(ratio & self.model_fields_set)
        for key in sorted((ratio if is_ratio else {"bandwidth"}) - self.model_fields_set):
            raise refuse(key, "is missing", remedy)
        for key in sorted(self.model_fields_set - ratio if is_ratio else ()):
            raise refuse(key, "is a second form", remedy)
        numerator, denominator = self.polynomials()
        if len(denominator) < 2 or (np.roots(denominator).real >= 0).any():
            remedy = "Give it poles with negative real parts: for an integrator, a very slow one."
            raise refuse("denominator", "the weight is constant, unstable or integrates", remedy)
        if not 0 < len(numerator) <= len(denominator):
            problem = "the numerator is zero, or of higher order than the denominator"
            raise refuse("numerator", problem, "Give a proper weight.")
        return self

    def polynomials(self) -> tuple[Matrix, Matrix]:
        """Return numerator and denominator in falling powers of s, per `time_unit`."""
        above, below = self.numerator, self.denominator
        if self.bandwidth:
            above = [1 / self.max_peak, self.bandwidth]
            below = [1.0, self.bandwidth * self.steady_error]
        return np.trim_zeros(np.array(above), "f"), np.trim_zeros(np.array(below), "f")


class HinfSettings(ControllerSettings):
    """H∞ mixed sensitivity for the nominal plant, then checked against the tolerances."""

    performance: Weight = Field(
        description="The specification: a weight w, with ‖w S‖∞ < 1 for every plant."
    )
    synthesis_weight: Weight | None = Field(
        default=None,
        description="Steers the synthesis alone. A harder one trades margin for performance.",
    )
    effort: Positive = Field(
        default=0.1,
        description="The weight on scaled moves, in the synthesis alone. More is calmer.",
    )
    box: dict[str, Interval] = Field(
        default_factory=dict,
        description="[low, high] by state or input, to cover; by default the operating points.",
    )
    output_scales: list[Positive] | None = Field(
        default=None,
        description="Errors that matter equally, by `measures`. Set them if there are several.",
    )
    input_scales: list[Positive] | None = Field(
        default=None,
        description="Moves that cost equally, by `drives`; by default half of each range.",
    )
    max_states: Annotated[Count, Field(ge=1)] = Field(
        default=10, description="The most states after reduction."
    )

    @property
    def needs_design(self) -> bool:
        return True

    def check(self, loop: LoopContext) -> None:
        known = [*loop.model.states, *loop.model.inputs]
        for name in self.box:
            if name not in known:
                raise unknown("state or input", name, known, ("box", name))
        for key, scales, signals, order in (
            ("output_scales", self.output_scales, loop.outputs, "measures"),
            ("input_scales", self.input_scales, loop.inputs, "drives"),
        ):
            if scales is not None and len(scales) != len(signals):
                remedy = f"Give one number for each entry of `{order}`, in that order."
                raise InputError(f"has {len(scales)} entries, not {len(signals)}", remedy, (key,))
        for name in loop.inputs:
            loop.require_short(loop.model.delay(name), name)

    def build(self, loop: LoopContext) -> Controller:
        errors, moves = len(loop.outputs), len(loop.inputs)
        try:
            order, discrete = loop.design["order"], loop.design["discrete"]
            stored = [*(discrete[key] for key in "ABCD"), loop.design["anti_windup"]]
            shapes = [(rows, n) for rows in (order, moves) for n in (order, errors)]
            A, B, C, D, anti_windup = (
                np.asarray_chkfinite(matrix, float).reshape(shape)
                for matrix, shape in zip(stored, [*shapes, (order, moves)], strict=True)
            )
        except (KeyError, TypeError, ValueError):
            problem = "the stored design is damaged, or belongs to another loop"
            raise InputError(problem, "Run `reactorloop design` again.") from None
        return StateSpaceController(StateSpace(A, B, C, D), anti_windup)


class MuSettings(HinfSettings):
    """μ-synthesis by D-K iteration, for every plant within the tolerances and the box."""

    d_scale_order: Annotated[Count, Field(ge=0, le=6)] = Field(
        default=0, description="0 is constant D scales. 1 to 6 is slower, and less conservative."
    )
    max_iterations: Annotated[Count, Field(ge=1, le=100)] = Field(
        default=12, description="The most K steps."
    )
