"""The tables of a rig file. What needs the plant to be checked is in `runtime.rig`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .settings import Duration, Interval, Number, Positive, PositiveDuration, Settings, refuse

NameList = Annotated[list[str], Field(min_length=1)]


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
    alarm_above: Number = math.inf
    alarm_below: Number = -math.inf
    frozen_after: PositiveDuration = math.inf
    setpoint_range: Interval = (-math.inf, math.inf)

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        for kind in ("trip", "alarm"):
            below, above = getattr(self, f"{kind}_below"), getattr(self, f"{kind}_above")
            if below >= above:
                problem = f"{below:g} is not below {kind}_above, {above:g}"
                raise refuse(f"{kind}_below", problem, "Swap or correct the two.")
        return self


class ActuatorSettings(Settings):
    signal: str
    unit: str = ""
    range: Interval
    rate: Positive = math.inf
    safe: Number

    @model_validator(mode="after")
    def _safe_is_in_range(self) -> Self:
        low, high = self.range
        if not low <= self.safe <= high:
            problem = f"{self.safe:g} is outside the range {low:g} to {high:g}"
            raise refuse("safe", problem, "Choose a safe value that the actuator can take.")
        return self


class LoopSettings(Settings):
    period: PositiveDuration
    measures: NameList
    drives: NameList
    controller: dict[str, Any]


class ScanSettings(Settings):
    period: PositiveDuration | None = None


class SafetySettings(Settings):
    hold_for: Duration = 5.0
    watchdog: PositiveDuration | None = None


class SimulationEvent(Settings):
    at: Duration
    parameters: dict[str, Any] = Field(default_factory=dict)
    fault: Literal["sensor-bad"] | None = None
    signal: str | None = None
    lasts: PositiveDuration | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.fault and not self.signal:
            raise refuse("signal", "a fault needs a signal", "Name the sensor that fails.")
        if not self.fault and (self.signal or self.lasts):
            key = "signal" if self.signal else "lasts"
            raise refuse(key, "this belongs to a fault", "Add `fault`, or use a second event.")
        if not self.fault and not self.parameters:
            raise refuse("parameters", "the event does nothing", "Give `parameters` or a `fault`.")
        return self


class SimulationSettings(Settings):
    duration: PositiveDuration | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Number] = Field(default_factory=dict)
    noise: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    events: list[SimulationEvent] = Field(default_factory=list)


class RigSettings(Settings):
    keys_read_elsewhere = ("extends",)

    format: Literal[1] = 1
    plant: PlantSettings
    sensors: dict[str, SensorSettings]
    actuators: dict[str, ActuatorSettings]
    loops: dict[str, LoopSettings] = Field(default_factory=dict)
    setpoints: dict[str, Any] = Field(default_factory=dict)
    scan: ScanSettings = Field(default_factory=ScanSettings)
    safety: SafetySettings = Field(default_factory=SafetySettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)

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
