"""What goes into a scan, and what comes out. Lists are in the rig's order."""

import math
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import ClassVar, Literal

GOOD = "good"
UNREADABLE = math.inf  # a read-back whose tag has a bad status, or holds no number
LINK_LOST = "link lost"
UNCONFIRMED = "unconfirmed"  # a send that never gets a reply: it counts as applied, never as safe
HEARTBEAT_LIMIT = 32767  # the largest count; 0 follows it
SAME_INSTANT = 1e-9  # seconds; sums of periods and delays round differently

Mode = Literal["manual", "auto", "safe"]
Tell = Callable[[str, str, str], "Event"]  # reports an event's kind, source and message


def scan_time(tick: int, period: float) -> float:
    """Return tick × period, rounded so that three scans of 0.1 s make 0.3 s."""
    return tick * round(period * 1e9) / 1_000_000_000


def picker(indices: Sequence[int]) -> Callable[[list[float]], list[float]]:
    """Return a function that takes these entries from a list. Neighbours need only a slice."""
    if indices and list(indices) == list(range(indices[0], indices[-1] + 1)):
        return itemgetter(slice(indices[0], indices[-1] + 1))
    return lambda values: [values[index] for index in indices]


@dataclass(frozen=True, slots=True)
class DeviceState:
    """What one read has shown of a device itself. None stands for a tag that it lacks."""

    failure: str = ""
    trip: bool = False
    plc_heartbeat: float | None = None
    remote: bool | None = None
    expired: bool = False
    stale: bool = False  # it is slower than the scan, so its readings are the last ones again


@dataclass(slots=True)
class Readings:
    """One batched read. Without `devices`, it stands for the `DeviceState` of each."""

    remote: ClassVar[None] = None
    expired: ClassVar[bool] = False
    stale: ClassVar[bool] = False

    values: Sequence[float]  # by sensor
    statuses: Sequence[str]  # GOOD, or the device's reason why not
    readbacks: Sequence[float]  # where each actuator stands; NaN without a tag, or UNREADABLE
    truth: Sequence[float] = ()  # of a simulated plant, for the record alone
    failure: str = ""  # why nothing could be read
    trip: bool = False  # the PLC demands a trip
    plc_heartbeat: float | None = None  # changes while the PLC's own program runs
    devices: Sequence[DeviceState] = ()
    remarks: Sequence[tuple[str, str]] = ()  # on the first read: source and message, for the record

    @classmethod
    def lost(cls, failure: str, sensors: int, actuators: int) -> "Readings":
        return cls([math.nan] * sensors, [LINK_LOST] * sensors, [math.nan] * actuators, (), failure)


@dataclass(frozen=True, slots=True)
class Delivery:
    """What became of a write that was not simply taken as sent."""

    taken: Sequence[float]  # by actuator: what its device holds now, or NaN if that is not known
    problems: Sequence[str]  # by actuator: why that may not be what was sent
    failures: Sequence[str]  # by device
    pending: Sequence[int] = ()  # the devices that are too slow to have answered yet


@dataclass(frozen=True, slots=True)
class Command:
    """An operator's request. One that cannot be carried out becomes a `refused` event.

    | kind | target | value |
    | `mode` | a loop | "auto" or "manual" |
    | `setpoint` | a sensor | a number |
    | `output` | an actuator, in manual | a number |
    | `recipe` | | "hold" or "resume" |
    | `step` | the amount, if one is asked for | "confirm" or "skip" |
    | `tune` | a loop | such as "gain=2 integral_time=90s", or the same as a dict |
    | `note` | | its text |
    | `ack` | an alarm's source, or none for all | |
    | `reset`, `safe`, `stop` | | |
    | `alarm` | a source outside the scan | its message, or None to clear it |
    """

    kind: str
    target: str = ""
    value: float | str | None = None

    def __post_init__(self) -> None:
        # A record holds only text and numbers, and one line for each command.
        given: object = self.value
        if isinstance(given, Mapping):
            given = shlex.join(f"{key}={'off' if v is None else v}" for key, v in given.items())
        elif self.kind == "note" and isinstance(given, str):
            given = " ".join(given.split())
        object.__setattr__(self, "value", given)


@dataclass(frozen=True, slots=True)
class Event:
    time: float  # seconds from the start
    kind: str
    source: str
    message: str


@dataclass(frozen=True, slots=True)
class Alarm:
    time: float  # when it was raised
    kind: str  # "alarm" or "trip"
    source: str
    message: str
    active: bool = True  # whether its cause stands, or the trip is latched
    acknowledged: bool = False


@dataclass(slots=True)
class Sample:
    """What one scan decided."""

    tick: int
    time: float
    qualities: Sequence[str]  # by sensor
    setpoints: Sequence[float]  # by sensor; NaN where there is none
    demands: Sequence[float]  # by actuator, before the limits
    outputs: Sequence[float]  # by actuator: what to write
    modes: Sequence[Mode]  # by loop
    estimates: Sequence[float]  # of the model's states; empty without an estimator
    heartbeat: int | None  # None if it must not advance
    alarm: bool  # for the PLC's horn or dialler: something is unacknowledged
    events: Sequence[Event]
    alarms: Sequence[Alarm] = ()
    step: Sequence[str] = ()  # the present one's name, where there is a procedure
