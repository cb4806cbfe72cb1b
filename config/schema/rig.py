"""The tables of a rig file. What needs the plant to be checked is in `runtime.rig`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..settings import Duration, Interval, Number, Positive, PositiveDuration, Settings, refuse
from .events import SimulationEvent
from .step_tests import StepTestSettings
from .tags import ModbusSettings, OpcuaSettings

NameList = Annotated[list[str], Field(min_length=1)]
_SETPOINT = ".setpoint"


class PlantSettings(Settings):
    model: str
    parameters: dict[str, Any] = Field(default_factory=dict)
    uncertainty: dict[str, Any] = Field(default_factory=dict)


class SensorSettings(Settings):
    signal: str
    unit: str = ""
    valid: Interval = (-math.inf, math.inf)
    trip_above: Number = math.inf
    trip_below: Number = -math.inf
    trip_runaway: Positive = math.inf  # the most rise while the loop's actuators are at their ends
    alarm_above: Number = math.inf
    alarm_below: Number = -math.inf
    alarm_deadband: Annotated[Number, Field(ge=0)] = 0.0  # how far inside a limit an alarm clears
    alarm_clears_after: Duration = 30.0  # and how long the reading must stay there
    alarm_deviation: Positive = math.inf  # from the setpoint, in auto
    trip_deviation: Positive = math.inf
    deviation_time: PositiveDuration = math.inf  # how long either may last without headway
    keep_above: Number = -math.inf
    keep_below: Number = math.inf
    keep_with: str | None = None  # the loop that keeps those bounds
    keep_time: PositiveDuration | None = None  # how gently they are approached
    frozen_after: PositiveDuration = math.inf
    setpoint_range: Interval = (-math.inf, math.inf)
    noise: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="The standard deviation of the reading, for the monitor and the filter."
    )

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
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
    signal: str
    unit: str = ""
    range: Interval
    rate: Positive = math.inf
    safe: Number
    test: StepTestSettings | None = None
    follow_within: Positive | None = None  # of the read-back; by default 5 % of the range
    follow_time: PositiveDuration = 30.0  # how long it may stay further off without an alarm

    @model_validator(mode="after")
    def _values_are_in_range(self) -> Self:
        low, high = self.range
        if not low <= self.safe <= high:
            problem = f"{self.safe:g} is outside the range {low:g} to {high:g}"
            raise refuse("safe", problem, "Choose a safe value that the actuator can take.")
        for value in self.test.values if self.test else ():
            if not low <= value <= high:
                problem = f"{value:g} is outside the range {low:g} to {high:g}"
                raise refuse("test", problem, "Test with values that the actuator can take.")
        return self


class LoopSettings(Settings):
    period: PositiveDuration
    measures: NameList
    drives: NameList
    controller: dict[str, Any]
    input: str | None = None  # one of the model's combined inputs
    split: dict[str, tuple[Number, Number]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_wired_one_way(self) -> Self:
        cascade = any(name.endswith(_SETPOINT) for name in self.drives)
        if cascade and (len(self.drives) > 1 or self.input or self.split):
            raise refuse("drives", "an outer loop drives one setpoint alone", "Remove the rest.")
        if self.split and self.input:
            raise refuse("split", "does not go with `input`", "Remove one of the two.")
        if self.split and set(self.split) != set(self.drives):
            raise refuse("split", "does not match `drives`", "Give a part for each actuator.")
        if any(start == end for start, end in self.split.values()):
            remedy = "Give the signal at the actuator's lowest value, and at its highest."
            raise refuse("split", "an actuator's part is empty", remedy)
        return self


def inner_sensor(loop: LoopSettings) -> str | None:
    """Return the sensor whose setpoint the outer loop of a cascade drives."""
    return loop.drives[0].removesuffix(_SETPOINT) if loop.drives[0].endswith(_SETPOINT) else None


class EstimatorSettings(Settings):
    type: Literal["model", "ekf"] = "model"
    initial: dict[str, Number] = Field(default_factory=dict)
    # Standard deviations, for the filter. A parameter named in the first two is estimated too.
    initial_deviation: dict[str, Positive] = Field(default_factory=dict)
    process_noise: dict[str, Positive] = Field(default_factory=dict)  # gained in one second
    measurement_noise: dict[str, Positive] = Field(default_factory=dict)


class ScanSettings(Settings):
    period: PositiveDuration | None = None
    # Asked of the system for the scan's thread, in real time only.
    priority: Annotated[int, Field(strict=True, ge=1, le=99)] | None = None
    cpu: Annotated[int, Field(strict=True, ge=0, le=4095)] | None = None
    lock_memory: Annotated[bool, Field(strict=True)] = False


class SafetySettings(Settings):
    hold_for: Duration = 5.0
    watchdog: PositiveDuration | None = None
    alarm_command: list[str] = Field(default_factory=list)  # a program and its arguments
    alarm_command_timeout: PositiveDuration = 30.0


class SimulationSettings(Settings):
    model: str | None = Field(
        default=None,
        description="A true plant with other equations, whose signals have the same names.",
    )
    duration: PositiveDuration | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Number] = Field(default_factory=dict)
    noise: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    # By state: the standard deviation gained in one second.
    process_noise: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    events: list[SimulationEvent] = Field(default_factory=list)


class RigSettings(Settings):
    keys_read_elsewhere = ("extends",)

    format: Literal[1] = 1
    plant: PlantSettings
    sensors: dict[str, SensorSettings]
    actuators: dict[str, ActuatorSettings]
    loops: dict[str, LoopSettings] = Field(default_factory=dict)
    setpoints: dict[str, Any] = Field(default_factory=dict)
    estimator: EstimatorSettings | None = None
    scan: ScanSettings = Field(default_factory=ScanSettings)
    safety: SafetySettings = Field(default_factory=SafetySettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    modbus: ModbusSettings = Field(default_factory=ModbusSettings)
    opcua: OpcuaSettings = Field(default_factory=OpcuaSettings)

    @field_validator("sensors", "actuators", mode="before")
    @classmethod
    def _signal_defaults_to_the_name(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        if not tables:
            raise ValueError("there are none. Add at least one")
        return {
            name: {"signal": name} | table if isinstance(table, dict) else table
            for name, table in tables.items()
        }
