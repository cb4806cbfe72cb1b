"""The entries of `[simulation] events`: changes of the plant, faults, and commands."""

from collections.abc import Iterator
from itertools import count
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from ..errors import unknown
from ..settings import Duration, Number, PositiveDuration, Settings, refuse


class FaultKind(NamedTuple):
    strikes: Literal["sensor", "actuator", "link", "plc", "host"]
    needs: tuple[str, ...] = ()
    brief: bool = False  # without `lasts`, it is over after one scan period; others never are
    takes: tuple[str, ...] = ()  # the keys that it may have, beside `lasts`


FAULTS = {
    "sensor-bad": FaultKind("sensor", ("signal",)),
    "sensor-nan": FaultKind("sensor", ("signal",)),
    "sensor-frozen": FaultKind("sensor", ("signal",)),
    "sensor-spike": FaultKind("sensor", ("signal", "size"), brief=True),
    "sensor-drift": FaultKind("sensor", ("signal", "rate")),
    "sensor-detached": FaultKind("sensor", ("signal", "size"), takes=("lag",)),
    "sensor-coarse": FaultKind("sensor", ("signal", "size")),
    "readback-biased": FaultKind("actuator", ("signal", "size")),
    "actuator-stuck": FaultKind("actuator", ("signal",)),
    "actuator-slow": FaultKind("actuator", ("signal", "rate")),
    "actuator-deadband": FaultKind("actuator", ("signal", "size")),
    "link-lost": FaultKind("link", takes=("device",)),
    "link-delayed": FaultKind("link", ("delay",), takes=("device",)),
    "write-dropped": FaultKind("link", brief=True, takes=("device",)),
    "write-unconfirmed": FaultKind("link", brief=True, takes=("device",)),
    "plc-restart": FaultKind("link", ("lasts",), takes=("device",)),
    "plc-local": FaultKind("plc", takes=("device",)),
    "host-stall": FaultKind("host", ("lasts",)),
}
_REMEDIES = {
    "signal": "Name the {} that fails.",
    "size": "Give it in the {}'s unit.",
    "rate": "Give it in the {}'s unit per second.",
    "delay": 'Give a time such as "200 ms".',
    "lasts": 'Give a time such as "8 s".',
    "device": "Name one of [devices].",
    "lag": 'Give a time such as "20 s".',
}
_ABOVE_ZERO = {"actuator-slow": "rate", "actuator-deadband": "size", "sensor-coarse": "size"}


class SimulationEvent(Settings):
    at: Duration = Field(description="When it happens.")
    parameters: dict[str, Any] = Field(
        default_factory=dict, description="New values for the true plant."
    )
    fault: str | None = Field(default=None, description="The kind of fault.")
    signal: str | None = Field(default=None, description="The sensor or actuator that it strikes.")
    lasts: PositiveDuration | None = Field(
        default=None, description="Without it, a fault stays, or if it is brief lasts one scan."
    )
    size: Number | None = Field(default=None, description="In the signal's unit.")
    rate: Number | None = Field(default=None, description="In that unit per second.")
    delay: PositiveDuration | None = Field(default=None, description="How late replies are.")
    device: str | None = Field(
        default=None, description="The one of [devices] that a link fault strikes; by default all."
    )
    lag: PositiveDuration | None = Field(
        default=None, description="The time constant of a detached probe; by default 20 s."
    )
    command: str | None = Field(None, description="What an operator would write after `ctl RUN`.")
    every: PositiveDuration | None = Field(None, description="Repeats the event at this interval.")
    times: Annotated[int, Field(strict=True, ge=1)] | None = Field(
        default=None, description="How often an event with `every` happens; by default without end."
    )

    def starts(self) -> Iterator[float]:
        """Return the times at which it happens, which may be endless."""
        if self.every is None:
            return iter([self.at])
        every, turns = self.every, range(self.times) if self.times else count()
        return (round(self.at + turn * every, 9) for turn in turns)

    @property
    def strikes(self) -> str:
        return FAULTS[self.fault].strikes if self.fault else "plant"

    @field_validator("fault")
    @classmethod
    def _is_known(cls, fault: str | None) -> str | None:
        if fault is not None and fault not in FAULTS:
            raise ValueError(unknown("fault", fault, FAULTS, ()))
        return fault

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        needs = FAULTS[self.fault].needs if self.fault else ()
        for key, remedy in _REMEDIES.items():
            given = getattr(self, key)
            if given is None:
                if key in needs:
                    raise refuse(key, f"{self.fault} needs this key", remedy.format(self.strikes))
            elif not self.fault:
                raise refuse(key, "this belongs to a fault", "Add `fault`, or use a second event.")
            elif key not in (*needs, *FAULTS[self.fault].takes, "lasts"):
                raise refuse(key, f"{self.fault} does not use this key", "Remove it.")
            elif key == _ABOVE_ZERO.get(self.fault) and given <= 0:
                raise refuse(key, f"{given:g} is too small", "Give a value above 0.")
        if not self.fault and not self.parameters and self.command is None:
            remedy = "Give `parameters`, a `fault` or a `command`."
            raise refuse("parameters", "the event does nothing", remedy)
        return self

    @model_validator(mode="after")
    def _can_repeat(self) -> Self:
        if self.every is None:
            if self.times is not None:
                raise refuse("times", "this belongs to `every`", "Add `every`, or remove it.")
        elif self.lasts is not None and self.lasts > self.every:
            problem = f"{self.every:g} s is shorter than the fault, which lasts {self.lasts:g} s"
            raise refuse("every", problem, "Count it from one beginning to the next.")
        elif self.fault and self.lasts is None and not FAULTS[self.fault].brief:
            problem = f"{self.fault} must end before it can come again"
            raise refuse("lasts", problem, _REMEDIES["lasts"])
        return self
