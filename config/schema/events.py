"""The entries of `[simulation] events`: changes of the plant's parameters, and faults."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from ..errors import unknown
from ..settings import Duration, Number, PositiveDuration, Settings, refuse


class FaultKind(NamedTuple):
    strikes: Literal["sensor", "actuator", "link", "host"]
    needs: tuple[str, ...] = ()
    brief: bool = False  # without `lasts`, it is over after one scan period; others never are


FAULTS = {
    "sensor-bad": FaultKind("sensor", ("signal",)),
    "sensor-nan": FaultKind("sensor", ("signal",)),
    "sensor-frozen": FaultKind("sensor", ("signal",)),
    "sensor-spike": FaultKind("sensor", ("signal", "size"), brief=True),
    "sensor-drift": FaultKind("sensor", ("signal", "rate")),
    "actuator-stuck": FaultKind("actuator", ("signal",)),
    "actuator-slow": FaultKind("actuator", ("signal", "rate")),
    "actuator-deadband": FaultKind("actuator", ("signal", "size")),
    "link-lost": FaultKind("link"),
    "link-delayed": FaultKind("link", ("delay",)),
    "write-dropped": FaultKind("link", brief=True),
    "write-unconfirmed": FaultKind("link", brief=True),
    "plc-restart": FaultKind("link", ("lasts",)),
    "host-stall": FaultKind("host", ("lasts",)),
}
_REMEDIES = {
    "signal": "Name the {} that fails.",
    "size": "Give it in the {}'s unit.",
    "rate": "Give it in the {}'s unit per second.",
    "delay": 'Give a time such as "200 ms".',
    "lasts": 'Give a time such as "8 s".',
}


class SimulationEvent(Settings):
    at: Duration
    parameters: dict[str, Any] = Field(default_factory=dict)
    fault: str | None = None
    signal: str | None = None
    lasts: PositiveDuration | None = None
    size: Number | None = None
    rate: Number | None = None
    delay: PositiveDuration | None = None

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
            elif key not in (*needs, "lasts"):
                raise refuse(key, f"{self.fault} does not use this key", "Remove it.")
            elif self.strikes == "actuator" and key != "signal" and given <= 0:
                raise refuse(key, f"{given:g} is too small", "Give a value above 0.")
        if not self.fault and not self.parameters:
            raise refuse("parameters", "the event does nothing", "Give `parameters` or a `fault`.")
        return self
