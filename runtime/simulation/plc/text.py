"""The virtual PLC as a text instrument. It knows the commands of its tags, and ignores others."""

import asyncio
import math
import re
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from ....config.errors import InputError
from ....config.schema.tag_checks import stored_as
from ....config.schema.tags import READBACK, TextSettings
from ....config.schema.tags.text import ENCODING
from ...links.core.address import Address
from ...links.core.contract import SimulationError
from ...links.core.line import open_wire
from ...links.text.replies import matched
from .ports import Cell, Port
from .wording import example, worded

_NO_VALUE = "ERROR"
_LONGEST_COMMAND = 4096  # bytes


@asynccontextmanager
async def serving(ports: Sequence[Port], address: Address) -> AsyncIterator[Address]:
    """Yield the address that is being served. Raises OSError or InputError."""
    instruments, wires = [_Instrument(port) for port in ports], set[Any]()
    server = None
    try:
        if address.serial:
            try:
                wires.add(await open_wire(address, _Terminal(instruments, wires)))
            except Exception as error:  # a serial driver raises errors of its own
                raise OSError(*error.args) from None
            yield address
        else:
            server = await asyncio.get_running_loop().create_server(
                lambda: _Terminal(instruments, wires), address.host, address.port
            )
            yield address.on_port(server.sockets[0].getsockname()[1])
    finally:
        if server:
            server.close()
        for wire in list(wires):
            wire.close()


class _Instrument:
    def __init__(self, port: Port) -> None:
        assert isinstance(port.settings, TextSettings)
        self.line_end = port.settings.line_end
        self._reply_end = port.settings.reply_end or self.line_end
        self._port = port
        self._asks: dict[str, list[Cell]] = defaultdict(list)
        self._orders: list[tuple[re.Pattern[str], Cell, float | None]] = []
        for name, tag in port.tags.items():
            cell = Cell(port, name, stored_as(name, tag))
            # An `ask` that is also the read-back is served as that.
            follower = port.tags.get(name + READBACK)
            if tag.ask and not (follower and follower.ask == tag.ask):
                self._asks[tag.ask].append(cell)
            if template := cell.writable and tag.template:
                number = "" if template.format is None else r" *([-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?)"
                pattern = re.escape(template.before) + number + re.escape(template.after)
                self._orders.append((re.compile(pattern), cell, None))
            elif cell.writable and tag.on:
                for command, raw in ((tag.on, 1), (tag.off, 0)):
                    self._orders.append((re.compile(re.escape(command)), cell, raw))
        for command, cells in self._asks.items():
            numbers = [(cell.tag.reply, float(index)) for index, cell in enumerate(cells, 1)]
            if len({pattern for pattern, _ in numbers}) == len(cells) and not worded(
                command, numbers
            ):
                key = (*port.key, "tags", cells[-1].name.removesuffix(READBACK), "reply")
                problem = "the virtual instrument cannot make up a reply of this form"
                raise InputError(
                    problem, "Write a plainer pattern, with the number as its group.", key
                )

    def answer(self, command: str) -> str | None:
        """Return the reply with its end, or None for no reply."""
        self._port.cycle()
        if self._port.silent:
            return None
        try:
            reply = self._ask(command) if command in self._asks else self._obey(command)
        except SimulationError:
            reply = _NO_VALUE
        return None if reply is None else reply + self._reply_end

    def _ask(self, command: str) -> str:
        numbers: dict[str | None, float] = {}
        for cell in self._asks[command]:
            value = cell.value()
            numbers.setdefault(
                cell.tag.reply, cell.format.raw(value) if math.isfinite(value) else value
            )
        return worded(command, list(numbers.items())) or _NO_VALUE

    def _obey(self, command: str) -> str | None:
        for pattern, cell, raw in self._orders:
            if not (match := pattern.fullmatch(command)):
                continue
            try:
                raw = float(match[1]) if match.groups() else raw
            except ValueError:
                return None
            if raw is None:
                cell.beat()
            elif math.isfinite(raw):
                cell.set(raw)
            if (answer := cell.tag.answer) is None:
                return "" if cell.tag.answers else None
            plain = example(answer)
            fits = matched(plain, answer) and not (re.compile(answer).groups and match.groups())
            return plain if fits else worded("", [(answer, raw or 0.0)]) or _NO_VALUE
        return None


class _Terminal(asyncio.Protocol):
    """One connection."""

    def __init__(self, instruments: Sequence[_Instrument], wires: set[Any]) -> None:
        self._instruments, self._wires = instruments, wires
        ends = sorted({instrument.line_end for instrument in instruments}, key=len, reverse=True)
        self._line_end = re.compile("|".join(map(re.escape, ends)))
        self._unread = ""
        self._wire: Any = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = transport
        self._wires.add(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._wires.discard(self._wire)

    def data_received(self, data: bytes) -> None:
        *commands, unread = self._line_end.split(self._unread + data.decode(ENCODING))
        self._unread = unread[-_LONGEST_COMMAND:]
        for command in commands:
            for instrument in self._instruments:
                if (reply := instrument.answer(command.strip("\r\n"))) is not None:
                    self._wire.write(reply.encode(ENCODING, "replace"))
                    break
