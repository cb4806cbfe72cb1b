"""The steps of a `[[procedure]]`. What needs the whole rig to be checked is in `runtime.rig`."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..durations import NUMBER, SECONDS_IN
from ..formulas.field import Formula
from ..settings import Duration, Number, Positive, PositiveDuration, Settings, refuse

_PER_TIME = re.compile(r"(.*?)\s*/\s*(s|min|h)\s*")


def flow_unit(unit: str) -> tuple[str, float] | None:
    """Return what flows and in how many seconds, for a unit such as "g/min"."""
    found = _PER_TIME.fullmatch(unit)
    return (found[1], SECONDS_IN[found[2]]) if found else None


def _per_second(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    amount, seconds = flow_unit(given) or ("", 1.0)
    if not (found := re.fullmatch(rf"\s*({NUMBER})\s*[^\d,.]*", amount)):
        raise ValueError(f'{given!r} is not a rate. Write one such as "2 /min", with s, min or h')
    return float(found[1]) / seconds


def _share(given: Any) -> Any:
    found = re.fullmatch(rf"\s*({NUMBER})\s*%\s*", given) if isinstance(given, str) else None
    if not found and not (isinstance(given, int | float) and given < 1):
        raise ValueError(f'{given!r} is not a tolerance. Write one such as "25 %"')
    return float(found[1]) / 100 if found else given


class RampSettings(Settings):
    to: Number = Field(description="The value at which the ramp ends.")
    rate: Annotated[Positive, BeforeValidator(_per_second, str | float)] | None = Field(
        default=None,
        description='How fast it moves, such as "2 /min". A bare number is per second.',
    )
    over: PositiveDuration | None = Field(
        default=None, description="How long it takes, in place of `rate`."
    )

    @model_validator(mode="after")
    def _has_one_pace(self) -> Self:
        if (self.rate is None) == (self.over is None):
            raise refuse("rate", "a ramp needs either `rate` or `over`", "Give one of the two.")
        return self

    def seconds_from(self, start: float) -> float:
        return abs(self.to - start) / self.rate if self.rate else self.over or 0.0


class DoseSettings(Settings):
    actuator: str = Field(description="The pump. Its unit ends in /s, /min or /h.")
    amount: Positive = Field(description="How much goes in: grams, for a pump in g/min.")
    rate: Positive = Field(description="The flow, in the pump's unit. It is never exceeded.")
    counted_by: str | None = Field(
        default=None,
        description="The balance whose change is the amount. Else the pump's flow is summed.",
    )
    tolerance: Annotated[Positive, BeforeValidator(_share, str | float)] = Field(
        default=0.25,
        description='How far the balance and the pump may disagree; by default "25 %".',
    )


class StepSettings(Settings):
    name: str = Field(default="", description="What the page and the record call this step.")
    ask: Annotated[str, Field(min_length=1)] | None = Field(
        default=None, description="What the operator must do and confirm."
    )
    set: dict[str, Number] = Field(
        default_factory=dict, description="Outputs by actuator, and setpoints by sensor."
    )
    mode: dict[str, Literal["auto", "manual"]] = Field(
        default_factory=dict, description="The mode to put each loop in."
    )
    ramp: dict[str, RampSettings] = Field(
        default_factory=dict, description="Straight ramps of setpoints or outputs."
    )
    dose: DoseSettings | None = Field(default=None, description="An amount to feed.")
    until: Formula | None = Field(default=None, description="A condition that the step waits for.")
    stable_for: Duration = Field(default=0.0, description="How long `until` must have held.")
    lasts: Duration = Field(default=0.0, description="The least time that the step takes.")
    timeout: PositiveDuration = Field(default=math.inf, description="When the step is overdue.")
    on_timeout: Literal["alarm", "next", "safe"] = Field(
        default="alarm", description="Whether an overdue step alarms, is left, or trips the plant."
    )

    @field_validator("name")
    @classmethod
    def _is_one_line(cls, name: str) -> str:
        if any(character < " " for character in name):
            raise ValueError("a name cannot hold a line break or a control character. Rename it")
        return name

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.stable_for and not self.until:
            raise refuse("stable_for", "needs `until`", "Say what must stay true.")
        if "on_timeout" in self.model_fields_set and self.timeout == math.inf:
            raise refuse("on_timeout", "needs `timeout`", 'Add one such as "1 h".')
        given = [*self.set, *self.ramp, *([self.dose.actuator] if self.dose else [])]
        for name in given:
            if given.count(name) > 1:
                key = "ramp" if name in self.ramp else "set"
                raise refuse(key, f"the step gives {name!r} twice", "Make it two steps.")
        return self

    @property
    def targets(self) -> dict[str, float]:
        """Where the step leaves each output and setpoint that it gives."""
        return self.set | {name: ramp.to for name, ramp in self.ramp.items()}

    @property
    def waits(self) -> bool:
        return bool(self.ask or self.ramp or self.dose or self.until or self.lasts)
