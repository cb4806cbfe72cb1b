"""Input-output linearization with an outer linear loop (Sampath et al. 2002)."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...config.errors import InputError, under
from ...config.settings import Number, Positive, Settings, refuse
from ...plants.tolerances import read_tolerances
from ..contract import Controller, ControllerSettings, LoopContext, PositiveTime, Time
from ..discretization import StateSpace
from ..inversion.followed import Followed
from ..inversion.linearizing_law import LinearizingLaw
from ..inversion.normal_form import NormalForm
from ..inversion.zero_dynamics import require_tame_zero_dynamics
from ..state_space import StateSpaceController, anti_windup_gain
from .mu import Count

_DESIGN_KEYS = ("method", "uncertainty", "delay", "max_states")
_SMOOTHING_PERIODS = 5


class Weights(Settings):
    """Disturbances and noise of these sizes are to cause no more than this error and effort."""

    error: Positive = Field(description="The error allowed, in the sensor's unit.")
    error_bandwidth: Positive = Field(description="Slower errors must be smaller still.")
    effort: Positive = Field(description="The move allowed, in the input's unit.")
    effort_bandwidth: Positive = Field(description="Faster moves must be smaller.")
    noise: Positive = Field(description="That of the reading.")
    disturbances: list[Positive] = Field(
        description="What the model gets wrong in y′, y″ and so on."
    )
    disturbance_bandwidth: Positive = Field(description="Above it, those fade.")


class IoLinearizingSettings(ControllerSettings):
    """Input-output linearization, with placed poles or a μ design as its outer loop."""

    parameters: dict[str, Any] = Field(
        default_factory=dict, description="Where the law's model differs from [plant]."
    )
    point: dict[str, Number] = Field(
        default_factory=dict,
        description="The states and inputs at which a design is made; by default the start.",
    )
    slope_filter: PositiveTime | None = Field(
        default=None,
        description="The time over which a change of slope is fed forward; by default 5 periods.",
    )
    poles: list[Annotated[Number, Field(lt=0)]] | None = Field(
        default=None, description="n negative numbers, or n + 1 for integral action."
    )
    weights: Weights | None = Field(
        default=None, description="The specification of a μ design, in place of `poles`."
    )
    method: Literal["best", "tuned", "d-k"] = Field(
        default="best", description='"best" runs both, and keeps the lower μ.'
    )
    uncertainty: dict[str, Any] | None = Field(
        default=None, description="Tolerances about the law's model; by default the plant's."
    )
    delay: Time = Field(default=0.0, description="The most dead time that the model may lack.")
    max_states: Annotated[Count, Field(ge=1)] = Field(default=6, description="Of the outer loop.")

    @model_validator(mode="after")
    def _has_one_outer_loop(self) -> Self:
        remedy = "Give either `poles`, or `weights` for a μ design."
        if self.poles is None and self.weights is None:
            raise refuse("poles", "the outer loop is missing", remedy)
        for key in ("weights", *_DESIGN_KEYS) if self.poles is not None else ():
            if key in self.model_fields_set:
                raise refuse(key, "belongs to a μ design, and `poles` is given", remedy)
        return self

    @property
    def needs_design(self) -> bool:
        return self.weights is not None

    @property
    def needs_estimates(self) -> bool:
        return True

    def normal_form(self, loop: LoopContext) -> NormalForm:
        """Return the law's own model, as the loop sees it. Raises InputError."""
        loop.require_single("io-linearizing")
        with under("parameters"):
            model = loop.model.changed(self.parameters)
        return NormalForm(model, loop, self.point)

    def tolerances(self, form: NormalForm, loop: LoopContext) -> dict[str, float]:
        """Return the ± absolute tolerances about the law's model. Raises InputError."""
        with under("uncertainty"):
            given = loop.uncertainty if self.uncertainty is None else self.uncertainty
            return read_tolerances(form.model, given)

    def check(self, loop: LoopContext) -> None:
        form = self.normal_form(loop)
        require_tame_zero_dynamics(form, loop.profiles.get(form.output))
        if self.weights is None:
            self._placed(form, loop.period)
            return
        self.tolerances(form, loop)
        if len(self.weights.disturbances) != form.degree:
            raise InputError(
                f"has {len(self.weights.disturbances)} entries, and the relative degree is "
                f"{form.degree}",
                "Give one size for each derivative of the output, from the first.",
                ("weights", "disturbances"),
            )
        loop.require_short(self.delay + form.model.delay(form.input), form.input, ("delay",))

    def build(self, loop: LoopContext) -> Controller:
        form = self.normal_form(loop)
        if self.weights is None:
            outer, state_gains = self._placed(form, loop.period)
        else:
            outer, state_gains = _stored(loop, form.gain_at_point), [0.0] * (form.degree - 1)
        smoothing = self.slope_filter or _SMOOTHING_PERIODS * loop.period
        followed = Followed(form.model, loop, self.parameters).positions
        return LinearizingLaw(form, outer, state_gains, loop.period, smoothing, followed)

    def _placed(self, form: NormalForm, period: float) -> tuple[Controller, list[float]]:
        """Return the gain on the error and its integral, and the gains on y′ to y⁽ⁿ⁻¹⁾."""
        poles, degree = np.array(self.poles) / self.unit_seconds, form.degree
        if len(poles) not in (degree, degree + 1):
            raise InputError(
                f"has {len(poles)} entries, and the relative degree is {degree}",
                f"Give {degree}, or {degree + 1} for integral action.",
                ("poles",),
            )
        falling = np.asarray(np.poly(poles), float)
        # The hold lags by half a period only for slow poles, so a whole one is counted.
        lag, margin = form.model.delay(form.input) + period, _delay_margin(falling)
        if lag >= margin:
            raise InputError(
                f"the poles stand a lag of {margin:.3g} s, and the dead time and the period "
                f"come to {lag:.3g} s",
                f"Make them at least {2 * lag / margin:.2g} times slower, or shorten the period.",
                ("poles",),
            )
        on_error = falling[degree:]
        system = StateSpace.from_transfer_function(on_error, [1.0, 0.0][: len(on_error)])
        system = system.tustin(period)
        outer = StateSpaceController(system, anti_windup_gain(system, [1.0]))
        return outer, falling[degree - 1 : 0 : -1].tolist()


def _stored(loop: LoopContext, gain: float) -> Controller:
    """Return the design, with its output changed from the input's unit to that of y⁽ⁿ⁾."""
    try:
        n, parts = (
            loop.design["order"],
            {**loop.design["discrete"], "M": loop.design["anti_windup"]},
        )
        shapes = {"A": (n, n), "B": (n, 1), "C": (1, n), "D": (1, 1), "M": (n, 1)}
        A, B, C, D, M = (np.asarray_chkfinite(parts[k], float).reshape(shapes[k]) for k in shapes)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "the stored design is damaged", "Run `reactorloop design` again."
        ) from None
    return StateSpaceController(StateSpace(A, B, gain * C, gain * D), M / gain)


def _delay_margin(characteristic: np.ndarray) -> float:
    """Return the dead time that destabilizes a chain of integrators with these placed poles."""
    s = 1j * characteristic[1] * np.geomspace(0.3, 3, 200)
    loop_gain = np.polyval(characteristic[1:], s) / s ** (len(characteristic) - 1)
    crossover = np.flatnonzero(abs(loop_gain) >= 1)[-1]
    return float(np.angle(-loop_gain[crossover]) / s[crossover].imag)
