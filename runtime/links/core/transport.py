"""What a protocol has to offer: raw reads and writes of one device's named tags."""

import asyncio
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

from ....config.errors import Key
from ....config.schema.raw_numbers import RawFormat
from ....config.schema.tags import DeviceSettings
from ...host.errors import plain_cause
from ...host.sockets import reset_on_close
from ...host.timers import Timer
from .address import Address
from .contract import LinkError

if TYPE_CHECKING:
    from ...rig.rig import Rig

Names = tuple[str, ...]
# Raw numbers, and the device's reason for each tag that is bad. A bad tag's number is NaN.
Raw = tuple[list[float], dict[str, str]]
WRITE_ONLY = "write-only"  # the reason for a tag that is not readable

_SHARE_OF_SCAN = 0.45  # for the read, and again for the write
_LONGEST_TIMEOUT = 5.0  # seconds, unless the device has its own


class DeadlineError(LinkError):
    """The device did not answer in time."""


class Doubt(NamedTuple):
    """Why a tag may not hold what was sent."""

    kind: Literal["changed", "unconfirmed", "refused"]
    reason: str
    raw: float = math.nan  # what the device took instead, if "changed"


@dataclass(frozen=True)
class Wiring:
    """All that a transport is built from."""

    rig: "Rig"
    address: Address
    device: DeviceSettings
    tags: Mapping[str, Any]  # flattened
    key: Key  # of the device's table in the rig file
    writes: bool = True
    simulated: bool = False  # the virtual PLC of `hil`

    @property
    def timeout(self) -> float:
        """The seconds after which `run` gives up on a read, or on a write."""
        return self.device.timeout or min(_SHARE_OF_SCAN * self.rig.period, _LONGEST_TIMEOUT)


class Transport(Protocol):
    """A request raises LinkError if the device as a whole fails; a tag's failure is its own.

    A transport that can no longer trust its connection aborts it.
    """

    formats: dict[str, RawFormat]  # by tag, once connected
    ended: asyncio.Event  # set while there is no connection
    timeout: float  # seconds that one call may wait for replies; the caller sets it
    settling: float  # seconds that `connect` may wait on purpose

    async def connect(self) -> None:
        """Has no deadline of its own. Raises InputError if only the user can put it right."""

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        """Read each tag. Return what is wrong with those that the device lacks as mapped."""

    async def read(self, names: Names) -> Raw: ...

    async def write(
        self, names: Names, raws: Sequence[float], closing: bool = False
    ) -> dict[str, Doubt]:
        """Return the tags that were not taken as sent. None of them holds back another.

        A `closing` write is the last word, so it may take longer to make sure.
        """

    async def start(self) -> None:
        """Prepare the device for its first write."""

    async def stop(self) -> None:
        """Release the device, after the closing write of a clean end."""

    def abort(self) -> None:
        """Drop the connection now, with all that is unsent. A waiting request fails."""

    async def close(self) -> None:
        """Take leave of the device, if the protocol has a way to."""


class Deadline:
    """Calls `expire` after `seconds`. If this host has stalled, the device gets them once more."""

    def __init__(self, seconds: float, expire: Callable[[], object]) -> None:
        self.passed = False
        self._seconds, self._expire = seconds, expire
        self._timer = Timer(seconds, self._ring)

    def cancel(self) -> None:
        self._timer.cancel()

    def _ring(self, late: float) -> None:
        if self._seconds and late > self._seconds / 4:
            self._timer, self._seconds = Timer(self._seconds, self._ring), 0.0
        else:
            self.passed = True
            self._expire()


def no_reply(seconds: float) -> DeadlineError:
    return DeadlineError(f"no reply within {seconds:.3g} s")


def cut(transport: asyncio.BaseTransport | None) -> None:
    """Reset a TCP connection. After a plain close, the system could still deliver a stale write."""
    if isinstance(transport, asyncio.WriteTransport):
        with suppress(OSError, AttributeError):  # it has closed already
            reset_on_close(transport.get_extra_info("socket"))
        transport.abort()


def reason(error: BaseException) -> str:
    """Return a library's error as a short phrase."""
    if isinstance(error, OSError):
        return plain_cause(error)
    return str(error).rstrip(".") or type(error).__name__


def silence(library: str) -> None:
    """Keep a library's log from the user: it repeats our errors, and can hold credentials."""
    log = logging.getLogger(library)
    log.addHandler(logging.NullHandler())
    log.propagate = False


Channel = Transport  # its released name
