"""Generic model control (Lee and Sullivan 1988), with the references of Sibarani et al."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from ...config.durations import describe
from ...config.errors import InputError, under
from ...config.settings import Positive, refuse
from ...plants.model import Model
from ..contract import Controller, ControllerSettings, Known, LoopContext, PositiveTime, Vector
from ..gmc_reference import Reference
from ..inversion.rate_inversion import RateInversion, require_stable_inverse
from ..takeover import is_untouched

# One value for all of the loop's sensors, or a list with one for each.
_EACH = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
Numbers = Annotated[list[Positive], Field(min_length=1), _EACH]
Times = Annotated[list[PositiveTime], Field(min_length=1), _EACH]

_GIVEN = ("tau", "xi")
_WEIGHT = ("weight_gain", "weight_zero")
_SEARCH = ("start_tau", "start_xi", "max_tau", "max_xi")
# By method: the keys that it needs, and those that it may have.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "given": (_GIVEN, ()),
    "loop-shaping": (_WEIGHT, ()),
    "nu-gap": (_WEIGHT, _SEARCH),
    "closed-loop": (_WEIGHT, (*_SEARCH, "run_file")),
}


class GmcSettings(ControllerSettings):
    """Generic model control: the model is inverted for the rate that a reference asks for."""

    method: Literal["given", "loop-shaping", "nu-gap", "closed-loop"] = Field(
        default="given", description="How the reference is found."
    )
    tau: Times | None = Field(
        default=None,
        description="τ, for the method given. Each number may be a list, by `measures`.",
    )
    xi: Numbers | None = Field(default=None, description="ξ, likewise.")
    weight_gain: Numbers | None = Field(
        default=None, description="k of the weight W = k (s + z) / s: about the bandwidth."
    )
    weight_zero: Numbers | None = Field(
        default=None, description="Its z, below which the integral takes over."
    )
    start_tau: Times | None = Field(
        default=None, description="Where a search begins, beside one from W itself."
    )
    start_xi: Numbers | None = Field(default=None, description="The same for ξ.")
    max_tau: Times | None = Field(
        default=None, description="A bound on the search; by default 100 times that of W."
    )
    max_xi: Numbers | None = Field(default=None, description="The same for ξ.")
    run_file: Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description="The data for the method closed-loop. Else the rig is simulated."
    )
    feedforward: StrictBool = Field(
        default=False, description="Adds the setpoint's slope to the rate."
    )
    parameters: dict[str, Any] = Field(
        default_factory=dict, description="Where the law's model differs from [plant]."
    )

    @model_validator(mode="after")
    def _keys_fit_the_method(self) -> Self:
        needed, optional = _KEYS[self.method]
        for key in (*_GIVEN, *_WEIGHT, *_SEARCH, "run_file"):
            if getattr(self, key) is not None and key not in needed + optional:
                users = " or ".join(f'"{m}"' for m, (a, b) in _KEYS.items() if key in a + b)
                problem = f'the method "{self.method}" does not use this key'
                raise refuse(key, problem, f"Remove it, or set method = {users}.")
        for key in needed:
            if getattr(self, key) is None:
                problem = f'the method "{self.method}" needs this key'
                raise refuse(key, problem, f"Give {' and '.join(needed)}, or another method.")
        return self

    @property
    def needs_design(self) -> bool:
        return self.method != "given"

    @property
    def needs_estimates(self) -> bool:
        return True

    @property
    def needs_record(self) -> bool:
        return self.method == "closed-loop"

    @property
    def design_run(self) -> str | None:
        return self.run_file

    def each(self, key: str, loop: LoopContext, default: float = math.nan) -> list[float]:
        """Return a key's value for each sensor. Raises InputError for a list that does not fit."""
        values: list[float] = getattr(self, key) or [default]
        if len(values) not in (1, len(loop.outputs)):
            problem = f"there are {len(values)} values, and the loop measures {len(loop.outputs)}"
            raise InputError(problem, "Give one value, or one for each sensor.", (key,))
        return values * (len(loop.outputs) // len(values))

    def model(self, loop: LoopContext) -> Model:
        """Return the model that the law inverts."""
        with under("parameters"):
            return loop.model.changed(self.parameters)

    def check(self, loop: LoopContext) -> None:
        for key in (*_WEIGHT, *_SEARCH):
            self.each(key, loop)
        model = self.model(loop)
        RateInversion(model, loop, self.parameters)
        require_stable_inverse(model, loop)
        super().check(loop)

    def build(self, loop: LoopContext) -> Controller:
        if self.needs_design:
            references = [Reference(**stored) for stored in loop.design["references"]]
        else:
            references = self._given_references(loop)
        if len(references) != len(loop.outputs):
            raise ValueError("it needs one reference for each sensor")
        inversion = RateInversion(self.model(loop), loop, self.parameters)
        return Gmc(inversion, references, loop.period, self.feedforward)

    def _given_references(self, loop: LoopContext) -> list[Reference]:
        references = list(map(Reference.standard, self.each("tau", loop), self.each("xi", loop)))
        delay = longest_delay(loop)
        for name, reference in zip(loop.outputs, references, strict=True):
            if not reference.is_stable(loop.period, delay):
                late = f" and a dead time of {describe(delay)}" if delay else ""
                raise InputError(
                    f"with a period of {describe(loop.period)}{late}, this tau and xi make "
                    f"{name} unstable even if the model is exact",
                    "Lengthen tau, or shorten the period.",
                    ("tau",),
                )
        return references


def longest_delay(loop: LoopContext) -> float:
    return max(map(loop.model.delay, loop.inputs))


class Gmc(Controller):
    """Sets the inputs so that the model's dy/dt equals K(setpoint − y), plus the slope if asked."""

    def __init__(
        self,
        inversion: RateInversion,
        references: Sequence[Reference],
        period: float,
        feedforward: bool,
    ) -> None:
        self._inversion = inversion
        self._channels = [_Channel(reference, period) for reference in references]
        self._slope_share = float(feedforward)
        self._left: Vector = ()

    def start(self, known: Known, applied: Vector) -> None:
        if not is_untouched(self._left, applied):
            for channel in self._channels:
                channel.integral = channel.lag = 0.0

    def demand(self, known: Known) -> Vector:
        self._wanted = [
            channel.rate(setpoint - reading) + self._slope_share * slope
            for channel, setpoint, slope, reading in zip(
                self._channels, known.setpoints, known.slopes, known.readings, strict=True
            )
        ]
        state, followed = known.estimates, self._inversion.followed
        if followed.positions:
            state = [*state, *followed.values(known)]
        self._demand, self._explicit = self._inversion.solve(state, known.inputs, self._wanted)
        return self._demand

    def advance(self, applied: Vector) -> None:
        self._left = applied
        got = self._wanted
        if not self._explicit or list(applied) != self._demand:
            got = self._inversion.rates(applied)
        for channel, wanted, rate in zip(self._channels, self._wanted, got, strict=True):
            channel.advance(wanted - rate)


class _Channel:
    """One output's sampled reference."""

    def __init__(self, reference: Reference, period: float) -> None:
        self._proportional = reference.proportional
        self._integral_step = reference.integral * period
        self._lag_memory, self._lag_step = reference.lag_step(period)
        self.integral = self.lag = self._error = 0.0

    def rate(self, error: float) -> float:
        self._error = error
        return self._proportional * error + self.integral + self.lag

    def advance(self, withheld: float) -> None:
        """Freeze while the error asks for more of a rate that was `withheld`.

        An error of the other sign still counts, or a full integral could hold a limit for ever.
        """
        error = self._error
        # A solver's last digits are no limit.
        if withheld * error <= 1e-3 * self._proportional * error * error:
            self.integral += self._integral_step * error
            self.lag = self._lag_memory * self.lag + self._lag_step * error
