"""What the tags and the devices of every protocol have in common."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, StrictBool, model_validator

from ...errors import Key
from ...settings import Duration, Number, PositiveDuration, Settings, refuse

HEARTBEAT, ALARM, TRIP, PLC_HEARTBEAT = "heartbeat", "alarm", "trip", "plc_heartbeat"
CLAIM, REMOTE, EXPIRED, PLC_WATCHDOG = "claim", "remote", "expired", "plc_watchdog"
STATUS_TAGS = (HEARTBEAT, ALARM, TRIP, PLC_HEARTBEAT)
HANDSHAKE_TAGS = (CLAIM, REMOTE, EXPIRED, PLC_WATCHDOG)
WRITTEN_TAGS = (HEARTBEAT, ALARM, CLAIM)
READBACK = ".readback"  # follows an actuator's name

Protocol = Literal["modbus", "opcua", "text"]
Whole = Annotated[int, Field(strict=True)]


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("the scale is zero. Give the value of one raw step")
    return scale


class Tag(Settings):
    scale: Annotated[Number, AfterValidator(_not_zero)] = Field(
        default=1.0, description="The value of one raw step."
    )
    offset: Number = Field(default=0.0, description="The value when the raw number is 0.")
    readback: Self | None = Field(
        default=None, description="The tag that shows where an actuator stands."
    )
    invert: StrictBool = Field(default=False, description="A bit that is 0 when it means on.")
    read: StrictBool = Field(
        default=True, description="False for an output that can only be written."
    )
    write: Literal["always", "on-change"] = Field(
        default="always", description='"on-change" spares a device that keeps the value in EEPROM.'
    )
    deadband: Annotated[Number, Field(ge=0)] = Field(
        default=0.0,
        description="The smallest change that is worth a write, in the actuator's unit.",
    )

    @property
    def readable(self) -> bool:
        return self.read

    @property
    def follower(self) -> Self | None:
        """The tag of the read-back."""
        return self.readback

    def place(self) -> str:
        """Say where the tag is, and how it is stored."""
        parts = self._whereabouts() + ["inverted"] * self.invert
        parts += [f"scale {self.scale:g}"] * (self.scale != 1)
        return ", ".join(parts + [f"offset {self.offset:g}"] * (self.offset != 0))

    def _whereabouts(self) -> list[str]:
        return []

    @model_validator(mode="after")
    def _deadband_is_used(self) -> Self:
        if self.deadband and self.write == "always":
            raise refuse("deadband", "every scan writes this tag", 'Add `write = "on-change"`.')
        return self


class DeviceSettings(Settings):
    protocol: ClassVar[Protocol]
    schemes: ClassVar[tuple[str, ...]]  # of its URLs

    timeout: PositiveDuration | None = Field(
        default=None,
        description="How long a scan's read, and again its write, may wait for replies.",
    )
    pause: Duration = Field(
        default=0.0, description="The rest that the device needs between requests."
    )
    connect_delay: Duration = Field(
        default=0.0, description="The rest that it needs after connecting."
    )
    unwatched: StrictBool = Field(
        default=False,
        description="Accepts that nothing makes its outputs safe if this computer fails.",
    )
    tags: dict[str, Any] = Field(default_factory=dict, description="Where each signal is.")

    def occupied(self, tag: Any, is_written: bool) -> Sequence[Hashable]:
        """Return the places of one of its tags that no other may share."""
        return ()


AnyTag = TypeVar("AnyTag", bound=Tag)


def flattened(tags: Mapping[str, AnyTag]) -> dict[str, AnyTag]:
    """Return the tags, each followed by any read-back as `NAME.readback`."""
    flat = {}
    for name, tag in tags.items():
        flat[name] = tag
        if follower := tag.readback if name in WRITTEN_TAGS else tag.follower:
            flat[name + READBACK] = follower
    return flat


def tag_key(protocol: str, name: str) -> Key:
    return (protocol, "tags", *name.split("."))
