"""What a protocol has to offer: raw reads and writes of named tags. `PlcLink` does the rest."""

import asyncio
import logging
import os
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from ....config.schema.raw_numbers import RawFormat
from ...host.errors import plain_cause

Names = tuple[str, ...]
# Raw numbers, and the device's reason for each tag that is bad. A bad tag's number is NaN.
Raw = tuple[list[float], dict[str, str]]


class Transport(Protocol):
    """Requests have no deadline of their own, and raise LinkError.

    A transport that can no longer trust its connection aborts it.
    """

    formats: dict[str, RawFormat]  # by tag, once connected
    ended: asyncio.Event  # set while there is no connection

    async def connect(self) -> None:
        """Connect with a new client. Raises InputError if only the user can put it right."""

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        """Read each tag. Return what is wrong with those that the PLC does not have as mapped."""

    async def read(self, names: Names) -> Raw: ...

    async def write(self, names: Names, raws: Sequence[float]) -> None:
        """Write each once. One that the device refuses does not keep the others from being sent."""

    def abort(self) -> None:
        """Drop any connection now, with all that is unsent. A waiting request fails."""

    async def close(self) -> None:
        """Take leave of the server, if the protocol has a way to."""


def cut(transport: asyncio.BaseTransport | None) -> None:
    """Reset a TCP connection. After a plain close, the system could still deliver a stale write."""
    if isinstance(transport, asyncio.WriteTransport):
        linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
        with suppress(OSError, AttributeError):  # it has closed already
            transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, linger
            )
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
