"""The tables of a rig file. What needs the plant to be checked is in `runtime.rig`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..errors import Key, unknown
from ..formulas.field import Formula, readable
from ..settings import Duration, Number, Positive, PositiveDuration, Settings, refuse
from .devices import AnyDevice, Device, devices_of
from .events import SimulationEvent
from .monitor import MonitorSettings
from .procedure import StepSettings
from .signals import ActuatorSettings as ActuatorSettings
from .signals import SensorSettings as SensorSettings
from .tags import DeviceSettings, ModbusSettings, OpcuaSettings

NameList = Annotated[list[str], Field(min_length=1)]
_SETPOINT = ".setpoint"


class PlantSettings(Settings):
    model: str
    parameters: dict[str, Any] = Field(default_factory=dict)
    uncertainty: dict[str, Any] = Field(default_factory=dict)


class LoopSettings(Settings):
    period: PositiveDuration
    measures: NameList
    drives: NameList
    controller: dict[str, Any]
    input: str | None = None  # one of the model's combined inputs
    split: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    feedforward: Formula | dict[str, Formula] | None = Field(
        default=None, description="A formula that is added to the demand, or one for each actuator."
    )

    @field_validator("feedforward", mode="before")
    @classmethod
    def _feedforward_is_readable(cls, given: Any) -> Any:
        """Pydantic would name both forms in its error, and neither's cause."""
        for actuator, text in given.items() if isinstance(given, dict) else [("", given)]:
            readable(text, (actuator,) if actuator else ())
        return given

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
        one_demand = len(self.drives) == 1 or bool(self.split or self.input)
        if isinstance(self.feedforward, dict):
            if one_demand and len(self.drives) > 1:
                raise refuse("feedforward", "the actuators share one demand", "Give one formula.")
            for name in self.feedforward.keys() - self.drives:
                raise ValueError(unknown("actuator", name, self.drives, ("feedforward", name)))
        elif self.feedforward and not one_demand:
            remedy = f'Write a table, such as {{ {self.drives[0]} = "..." }}.'
            raise refuse("feedforward", "the loop has several demands", remedy)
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
    plant: PlantSettings | None = None
    sensors: dict[str, SensorSettings]
    actuators: dict[str, ActuatorSettings] = Field(default_factory=dict)
    loops: dict[str, LoopSettings] = Field(default_factory=dict)
    setpoints: dict[str, Any] = Field(default_factory=dict)
    procedure: list[StepSettings] = Field(default_factory=list)
    estimator: EstimatorSettings | None = None
    monitor: MonitorSettings | None = None
    scan: ScanSettings = Field(default_factory=ScanSettings)
    safety: SafetySettings = Field(default_factory=SafetySettings)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    modbus: ModbusSettings = Field(default_factory=ModbusSettings)
    opcua: OpcuaSettings = Field(default_factory=OpcuaSettings)
    devices: dict[str, AnyDevice] = Field(
        default_factory=dict, description="Each PLC or instrument, with its URL and its tags."
    )

    @field_validator("sensors", "actuators", mode="before")
    @classmethod
    def _signal_defaults_to_the_name(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        return {
            name: {"signal": name} | table if isinstance(table, dict) else table
            for name, table in tables.items()
        }

    @field_validator("monitor", mode="before")
    @classmethod
    def _false_is_off(cls, table: Any) -> Any:
        return None if table is False else table

    @field_validator("procedure")
    @classmethod
    def _each_step_has_a_name(cls, steps: list[StepSettings]) -> list[StepSettings]:
        return [
            step if step.name.strip() else step.model_copy(update={"name": f"Step {number}"})
            for number, step in enumerate(steps, 1)
        ]

    @model_validator(mode="after")
    def _something_is_measured(self) -> Self:
        if not self.measured:
            raise refuse("sensors", "there are none that a device reads", "Add at least one.")
        return self

    @property
    def all_devices(self) -> dict[str, Device]:
        """Those of `[devices]`, or else one that has every signal."""
        return devices_of(self)

    @property
    def tag_tables(self) -> dict[Key, DeviceSettings]:
        """Each table that can hold tags, by its key."""
        short: dict[Key, DeviceSettings] = {("modbus",): self.modbus, ("opcua",): self.opcua}
        return short | {("devices", name): table for name, table in self.devices.items()}

    @property
    def measured(self) -> dict[str, SensorSettings]:
        """The sensors that are read, and not computed."""
        return {name: sensor for name, sensor in self.sensors.items() if sensor.formula is None}

    @property
    def stepped(self) -> list[str]:
        """The sensors whose setpoints the procedure gives."""
        given = {name for step in self.procedure for name in step.targets}
        return [name for name in self.sensors if name in given]

    @property
    def with_setpoint(self) -> list[str]:
        inner = [sensor for loop in self.loops.values() if (sensor := inner_sensor(loop))]
        return [*self.setpoints, *self.stepped, *inner]

    @property
    def loops_with_steps(self) -> set[str]:
        """The loops whose mode the procedure gives."""
        return {loop for step in self.procedure for loop in step.mode}
