"""A socket or a serial port that carries one request at a time, for one device or several."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from ...host.serial_polling import poll_safely
from ...host.timers import sleep_at_least
from .address import Address
from .contract import LinkError
from .transport import Deadline, cut, reason

Reply = TypeVar("Reply")
# Removes a whole reply from what has been received, or returns None to wait for more.
Take = Callable[[bytearray], Reply | None]
Lines = dict[tuple[str, int], "Line"]

_MOST_UNREAD = 65536  # bytes


class Line:
    """A device's `ended` event is its identity here. Times are on the fine clock."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.turn = asyncio.Lock()
        self.received = bytearray()
        self.opened_at = self.used_at = self.stray_at = -math.inf
        self.unanswered = 0  # requests whose reply may still come, since the start
        self._devices: set[asyncio.Event] = set()
        self._silent: set[asyncio.Event] = set()  # those that have given up since the last reply
        self._wire: Any = None
        self._opening = asyncio.Lock()
        self._echo = b""  # what the adapter has yet to repeat
        self._take: Take[Any] | None = None
        self._reply: asyncio.Future[Any] | None = None

    async def join(self, ended: asyncio.Event) -> None:
        """Open the line unless it is open. Raises LinkError."""
        self._devices.add(ended)
        async with self._opening:
            if self._wire is None:
                try:
                    self._wire = await open_wire(self.address, _Ear(self))
                except Exception as error:  # a serial driver raises errors of its own
                    raise LinkError(reason(error)) from None
                self.received.clear()
                self._silent.clear()
                self._echo, self.opened_at = b"", time.perf_counter()

    def give_up(self, ended: asyncio.Event, keep_port: bool = False) -> None:
        """End one device's use. When none is left that answers, what is unsent is dropped."""
        ended.set()
        self._silent.add(ended)
        self._echo = b""
        if self._silent >= self._devices:
            if keep_port and self.address.serial and self._wire:
                _discard_unsent(self._wire)
            else:
                self._drop("connection dropped")

    def leave(self, ended: asyncio.Event) -> None:
        """The last to leave closes the line, and what is unsent still goes out."""
        ended.set()
        self._devices.discard(ended)
        if self._silent >= self._devices and self._wire:
            wire, self._wire = self._wire, None
            wire.close()
            self._drop("connection dropped")

    @property
    def is_open(self) -> bool:
        return self._wire is not None

    async def ask(self, request: bytes, take: Take[Reply], seconds: float) -> Reply | None:
        """Return None if no reply came in time. Raises LinkError, also on behalf of `take`."""
        self._send(request)
        self._take = take
        reply = self._reply = asyncio.get_running_loop().create_future()
        deadline = Deadline(seconds, lambda: self._answer(None))
        try:
            return cast("Reply | None", await reply)
        finally:
            deadline.cancel()
            self._take = self._reply = None
            self.used_at = time.perf_counter()

    async def tell(self, request: bytes, seconds: float) -> bool:
        """Send what gets no reply. Return whether it has left in time. Raises LinkError."""
        self._send(request)
        until = time.perf_counter() + seconds
        if serial := self.address.serial:
            await sleep_at_least(serial.seconds(len(request)))
        while self._wire and self._wire.get_write_buffer_size():
            if time.perf_counter() > until:
                return False
            await asyncio.sleep(0.002)
        if self._wire is None:
            raise LinkError("connection lost")
        self.used_at = time.perf_counter()
        return True

    def interrupt(self, error: LinkError) -> None:
        """Fail the request that is waiting."""
        if self._reply and not self._reply.done():
            self._reply.set_exception(error)

    def hear(self, data: bytes) -> None:
        if echo := self._echo:
            data = data.lstrip(b"\0") if echo[0] else data
            repeated, self._echo = min(len(data), len(echo)), b""
            if data[:repeated] == echo[:repeated]:
                data, self._echo = data[repeated:], echo[repeated:]
        self.received += data
        del self.received[:-_MOST_UNREAD]
        if self._take is None or not self._reply or self._reply.done():
            self.stray_at = time.perf_counter() if data else self.stray_at
            return
        try:
            if (reply := self._take(self.received)) is not None:
                self._silent.clear()
                self._answer(reply)
        except LinkError as error:
            self.interrupt(error)

    def lose(self, wire: object) -> None:
        if wire is self._wire:
            self._drop("connection lost")

    def _answer(self, reply: object) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_result(reply)

    def _send(self, request: bytes) -> None:
        if self._wire is None:
            raise LinkError("connection lost")
        if self.address.serial and self.address.serial.echo:
            self._echo += request
        self._wire.write(request)

    def _drop(self, why: str) -> None:
        wire, self._wire = self._wire, None
        if wire and self.address.serial:
            _discard_unsent(wire)
            with suppress(Exception):  # an adapter that has been unplugged
                wire.close()
        elif wire:
            cut(wire)
        for ended in self._devices:
            ended.set()
        self.interrupt(LinkError(why))


def _discard_unsent(port: Any) -> None:
    with suppress(Exception):  # a port that has failed holds nothing
        port.flush()
        port.sync_serial.reset_output_buffer()


class _Ear(asyncio.Protocol):
    def __init__(self, line: Line) -> None:
        self._line = line
        self._wire: object = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = transport

    def data_received(self, data: bytes) -> None:
        self._line.hear(data)

    def connection_lost(self, exc: Exception | None) -> None:
        # Later, since the line may not have been given its wire yet.
        asyncio.get_running_loop().call_soon(self._line.lose, self._wire)


async def open_wire(address: Address, listener: asyncio.Protocol) -> asyncio.Transport:
    """Raises OSError, or whatever a serial driver does."""
    loop = asyncio.get_running_loop()
    if (line := address.serial) is None:
        return (await loop.create_connection(lambda: listener, address.host, address.port))[0]
    from pymodbus.transport.serialtransport import SerialTransport

    port = SerialTransport(
        loop, listener, address.host, line.baud, line.bits, line.parity, line.stopbits, 0
    )
    poll_safely(port)
    port.setup()
    try:
        if line.rtscts:
            port.sync_serial.rtscts = True
    except Exception:
        port.close()
        raise
    return port
