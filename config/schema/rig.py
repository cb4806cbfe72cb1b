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
    model: str = Field(description="A bundled plant, or your own as file.py:Class.")
    parameters: dict[str, Any] = Field(
        default_factory=dict,
        description="Where it differs from the model's defaults. `reactorloop list` names them.",
    )
    uncertainty: dict[str, Any] = Field(
        default_factory=dict,
        description='Tolerances: "10 %" is ± relative, and a number or a time ± absolute.',
    )


class LoopSettings(Settings):
    period: PositiveDuration = Field(description="A whole multiple of the scan period.")
    measures: NameList = Field(description="Its sensors. Each needs a setpoint.")
    drives: NameList = Field(description='Its actuators, or "SENSOR.setpoint" for a cascade.')
    controller: dict[str, Any] = Field(description="A table with a `type`.")
    input: str | None = Field(default=None, description="One of the model's combined inputs.")
    split: dict[str, tuple[Number, Number]] = Field(
        default_factory=dict,
        description="By actuator, the demands at the low and the high end of its range.",
    )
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
    type: Literal["model", "ekf"] = Field(
        default="model",
        description='"model" takes measured states from their sensors; "ekf" corrects all.',
    )
    initial: dict[str, Number] = Field(
        default_factory=dict,
        description="States and estimated parameters, where they differ from the model's start.",
    )
    initial_deviation: dict[str, Positive] = Field(
        default_factory=dict, description="For the filter: how far each may be off."
    )
    process_noise: dict[str, Positive] = Field(
        default_factory=dict,
        description="For the filter: by state or parameter, the deviation gained in a second.",
    )
    measurement_noise: dict[str, Positive] = Field(
        default_factory=dict,
        description="For the filter: by sensor, the standard deviation; by default each `noise`.",
    )


class ScanSettings(Settings):
    period: PositiveDuration | None = Field(
        default=None, description="The time between scans; by default the fastest loop's."
    )
    priority: Annotated[int, Field(strict=True, ge=1, le=99)] | None = Field(
        default=None, description="Real-time priority for the scan, from 1 to 99."
    )
    cpu: Annotated[int, Field(strict=True, ge=0, le=4095)] | None = Field(
        default=None, description="The core that the scan stays on, counted from 0."
    )
    lock_memory: Annotated[bool, Field(strict=True)] = Field(
        default=False, description="Keeps the process out of swap."
    )


class SafetySettings(Settings):
    hold_for: Duration = Field(
        default=5.0,
        description="Outputs hold through a bad reading or a lost link this long; then a trip.",
    )
    watchdog: PositiveDuration | None = Field(
        default=None,
        description="The PLC's timeout; by default twice `hold_for`, and at least three scans.",
    )
    alarm_command: list[str] = Field(
        default_factory=list, description="A program and its arguments, which tell someone."
    )
    alarm_command_timeout: PositiveDuration = Field(
        default=30.0, description="How long that may take."
    )


class SimulationSettings(Settings):
    model: str | None = Field(
        default=None,
        description="A true plant with other equations, whose signals have the same names.",
    )
    duration: PositiveDuration | None = Field(
        default=None, description="`--duration` overrides it."
    )
    parameters: dict[str, Any] = Field(
        default_factory=dict, description="Where the true plant differs from the model."
    )
    initial: dict[str, Number] = Field(
        default_factory=dict,
        description="States and actuators, where they differ from the plant's own start.",
    )
    noise: dict[str, Annotated[Number, Field(ge=0)]] = Field(
        default_factory=dict, description="By sensor, the standard deviation."
    )
    process_noise: dict[str, Annotated[Number, Field(ge=0)]] = Field(
        default_factory=dict, description="By state, the standard deviation gained in one second."
    )
    events: list[SimulationEvent] = Field(
        default_factory=list, description="Changes of the plant, faults and commands."
    )


class RigSettings(Settings):
    keys_read_elsewhere = ("extends",)

    format: Literal[1] = Field(default=1, description="Of the file.")
    plant: PlantSettings | None = Field(
        default=None, description="The model that designs and controllers believe."
    )
    sensors: dict[str, SensorSettings] = Field(description="What is measured or computed.")
    actuators: dict[str, ActuatorSettings] = Field(
        default_factory=dict, description="What is moved."
    )
    loops: dict[str, LoopSettings] = Field(
        default_factory=dict, description="They run in this order."
    )
    setpoints: dict[str, Any] = Field(
        default_factory=dict, description="By sensor, a number or a profile."
    )
    procedure: list[StepSettings] = Field(default_factory=list, description="The steps of the day.")
    estimator: EstimatorSettings | None = Field(
        default=None, description="Finds what no sensor measures."
    )
    monitor: MonitorSettings | None = Field(
        default=None, description="Notices readings that the model cannot explain."
    )
    scan: ScanSettings = Field(default_factory=ScanSettings, description="The timing.")
    safety: SafetySettings = Field(
        default_factory=SafetySettings, description="What happens on a failure."
    )
    simulation: SimulationSettings = Field(
        default_factory=SimulationSettings, description="The true plant, which no controller sees."
    )
    modbus: ModbusSettings = Field(
        default_factory=ModbusSettings,
        description="The keys of a sole Modbus device, whose URL is `--connect`.",
    )
    opcua: OpcuaSettings = Field(default_factory=OpcuaSettings, description="The same for OPC UA.")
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
