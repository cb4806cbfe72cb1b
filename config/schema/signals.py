"""A rig's sensors and actuators."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..formulas.field import Formula
from ..settings import Duration, Interval, Number, Positive, PositiveDuration, Settings, refuse
from .step_tests import StepTestSettings


class SensorSettings(Settings):
    signal: str = Field(description="The plant's output; by default the sensor's name.")
    formula: Formula | None = Field(
        default=None, description="Computes the value from other signals. It then has no tag."
    )
    unit: str = Field(default="", description="A label.")
    valid: Interval = Field(
        default=(-math.inf, math.inf), description="[lowest, highest]. A reading outside is bad."
    )
    on_bad: Literal["trip", "alarm"] = Field(
        default="trip", description='"alarm" lets a run go on without a sensor that is only logged.'
    )
    trip_above: Number = Field(
        default=math.inf, description="A good reading above it trips the plant."
    )
    trip_below: Number = Field(default=-math.inf, description="So does one below it.")
    trip_runaway: Positive = Field(
        default=math.inf,
        description="Trips on this much rise above the setpoint against actuators at their limits.",
    )
    alarm_above: Number = Field(
        default=math.inf, description="A good reading above it raises an alarm."
    )
    alarm_below: Number = Field(default=-math.inf, description="So does one below it.")
    alarm_deadband: Annotated[Number, Field(ge=0)] = Field(
        default=0.0,
        description="How far inside its limit an alarm clears. Give the noise's peak-to-peak size.",
    )
    alarm_clears_after: Duration = Field(
        default=30.0, description="How long the reading must stay there."
    )
    alarm_deviation: Positive = Field(
        default=math.inf,
        description="Alarms if the reading stays this far from its setpoint, in auto.",
    )
    trip_deviation: Positive = Field(default=math.inf, description="Trips likewise.")
    deviation_time: PositiveDuration = Field(
        default=math.inf, description="How long either may last without headway."
    )
    keep_above: Number = Field(
        default=-math.inf, description="The guard keeps the value above this."
    )
    keep_below: Number = Field(default=math.inf, description="The guard keeps it below this.")
    keep_with: str | None = Field(
        default=None,
        description="The loop or actuator that gives way; by default the loop that moves it.",
    )
    keep_time: PositiveDuration | None = Field(
        default=None, description="Slows the approach to those bounds."
    )
    frozen_after: PositiveDuration = Field(
        default=math.inf,
        description="A reading that stands still this long, though it should have moved, is bad.",
    )
    setpoint_range: Interval = Field(
        default=(-math.inf, math.inf),
        description="What the rig, an operator or an outer loop may ask for.",
    )
    noise: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="The standard deviation of the reading, for the monitor and the filter."
    )
    armed_if: Formula | None = Field(
        default=None, description="Its trip and alarm limits count only while this holds."
    )
    armed_after: Duration = Field(default=0.0, description="How long `armed_if` must have held.")

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.armed_after and not self.armed_if:
            raise refuse("armed_after", "needs `armed_if`", "Say what arms the limits.")
        for kind in ("trip", "alarm"):
            below, above = getattr(self, f"{kind}_below"), getattr(self, f"{kind}_above")
            if below >= above:
                problem = f"{below:g} is not below {kind}_above, {above:g}"
                raise refuse(f"{kind}_below", problem, "Swap or correct the two.")
        if self.alarm_deadband >= self.alarm_above - self.alarm_below:
            problem = "is as wide as the room between the alarm limits"
            raise refuse("alarm_deadband", problem, "Narrow it, so that an alarm can clear.")
        limits_deviation = min(self.alarm_deviation, self.trip_deviation) < math.inf
        if limits_deviation and self.deviation_time == math.inf:
            remedy = 'Add it, well above the dead time, such as "5 min".'
            raise refuse("deviation_time", "a limit on the deviation needs a time", remedy)
        if self.keep_above >= self.keep_below:
            problem = f"{self.keep_above:g} is not below keep_below, {self.keep_below:g}"
            raise refuse("keep_above", problem, "Swap or correct the two.")
        return self


class ActuatorSettings(Settings):
    signal: str = Field(description="The plant's input; by default the actuator's name.")
    unit: str = Field(default="", description="A label. A pump's ends in /s, /min or /h.")
    range: Interval = Field(description="[lowest, highest].")
    rate: Positive = Field(
        default=math.inf, description="The most change per second. A move to safe ignores it."
    )
    safe: Number | Literal["hold"] = Field(
        description='Where a trip or a stop puts it. "hold" leaves it where it is.'
    )
    only_if: Formula | None = Field(
        default=None, description="While this is false, the actuator stands at `safe`."
    )
    at_least: Formula | None = Field(default=None, description="A lower limit that moves.")
    at_most: Formula | None = Field(default=None, description="An upper limit that moves.")
    switch: Annotated[bool, Field(strict=True)] = Field(
        default=False, description="It is either on or off: a demand goes to the nearer end."
    )
    cycle: PositiveDuration | None = Field(
        default=None, description="Within each such time, it is on for the demanded share."
    )
    min_on: Duration = Field(default=0.0, description="The least time that it stays on.")
    min_off: Duration = Field(default=0.0, description="The least time that it stays off.")
    guessed_safe: Number | None = Field(
        None, description="What `identify` guessed as safe; `run` refuses while `safe` equals it."
    )
    test: StepTestSettings | None = Field(default=None, description="A step test.")
    follow_within: Positive | None = Field(
        default=None, description="How far its read-back may be off; by default 5 % of the range."
    )
    follow_time: PositiveDuration = Field(
        default=30.0,
        description="How long it may stay further off. Exceed a slow valve's travel time.",
    )

    @field_validator("safe", mode="before")
    @classmethod
    def _safe_is_one_thing(cls, given: Any) -> Any:
        if given != "hold" and not (
            isinstance(given, int | float) and not isinstance(given, bool) and math.isfinite(given)
        ):
            remedy = 'Write a finite number, without quotes, or "hold"'
            raise ValueError(f"{given!r:.80} does not fit here. {remedy}")
        return given

    def safe_from(self, standing: float) -> float:
        """Return the safe value of an actuator that is `standing` somewhere."""
        return standing if self.safe == "hold" else self.safe

    @model_validator(mode="after")
    def _switching_can_work(self) -> Self:
        for key in ("only_if", "cycle"):
            if self.safe == "hold" and getattr(self, key):
                raise refuse("safe", f'"hold" does not go with `{key}`', "Give a number.")
        if (self.switch or self.cycle) and self.safe not in (*self.range, "hold"):
            raise refuse("safe", "is neither on nor off", "Give one end of the range.")
        if self.cycle and self.min_on + self.min_off > self.cycle:
            raise refuse("cycle", "is shorter than min_on and min_off together", "Lengthen it.")
        if self.switch and not self.cycle and self.rate < math.inf:
            raise refuse("rate", "a switch cannot move slowly", "Use `min_on` and `min_off`.")
        return self

    @model_validator(mode="after")
    def _values_are_in_range(self) -> Self:
        low, high = self.range
        if not low <= self.safe_from(low) <= high:
            problem = f"{self.safe:g} is outside the range {low:g} to {high:g}"
            raise refuse("safe", problem, "Choose a safe value that the actuator can take.")
        for value in self.test.values if self.test else ():
            if not low <= value <= high:
                problem = f"{value:g} is outside the range {low:g} to {high:g}"
                raise refuse("test", problem, "Test with values that the actuator can take.")
        return self
