"""One unit that answers on a line: a device, or one device id of a Modbus map."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from ....config.schema.tags import HEARTBEAT, Tag
from .connection import Connection
from .contract import LinkError
from .transport import DeadlineError, Doubt, Names, Transport


class Receipt(NamedTuple):
    """What became of a write. Values are in the rig's units."""

    sent: Mapping[str, float]
    doubts: Mapping[str, Doubt]  # by tag; the others were taken as sent
    failure: str = ""


class Station:
    """`read` and `write` keep their results, so that a slow one can be collected in a later scan.

    Both return whether the unit answered, or None if there was nothing to ask.
    """

    def __init__(
        self,
        tags: Mapping[str, Tag],
        transport: Transport,
        connection: Connection,
        deadline: float,
        patience: float,
    ) -> None:
        self.tags, self.transport, self.connection = tags, transport, connection
        self.ask = connection.exchange
        self.deadline, self.patience = deadline, patience  # for a request, and for the first
        self.scanned: Names = ()  # read in every scan
        self.with_outputs: Names = ()  # read at first and after a failure, which may be a restart
        self.outputs_known = False
        self.values: dict[str, float] = {}  # of the latest read that worked
        self.bad: dict[str, str] = {}
        self.afresh = False  # whether that was one `with_outputs`
        self.failure = ""  # of the latest read
        self.is_news = False  # whether that has yet to be collected
        self.order: dict[str, float] = {}  # what the next write sends
        self.heartbeat: int | None = None
        self.closing = False
        self.receipt: Receipt | None = None  # of the latest write, until it is collected
        self._first, self._started = True, False
        self._beats = self._starved_writes = 0

    async def read_tags(
        self, names: Names, seconds: float
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Return the values, and why any is bad. Raises LinkError."""
        raws, bad = await self.ask(partial(self.transport.read, names), seconds)
        formats = self.transport.formats
        return {name: formats[name].value(raw) for name, raw in zip(names, raws, strict=True)}, bad

    async def read(self) -> bool | None:
        names = self.scanned if self.outputs_known else self.with_outputs
        deadline = self.patience if self._first else self.deadline
        try:
            if self._starved_writes > 1 and self.connection.is_up:
                # Reads that keep costing the connection must not keep the safe values out.
                raise LinkError(f"no reply within {deadline:.3g} s")
            self.values, self.bad = await self.read_tags(names, deadline) if names else ({}, {})
        except LinkError as error:
            self.failure, self.is_news, self.outputs_known = str(error), True, False
            self._starved_writes += isinstance(error, DeadlineError) and bool(self.order)
            return False
        self.afresh = not self.outputs_known
        self.failure, self.is_news, self.outputs_known = "", True, True
        self._first, self._starved_writes = False, 0
        return True if names else None

    async def write(self, least_time: float = 0.0) -> bool | None:
        """Send the order and, if all of it was taken and the unit can be read, the heartbeat."""
        order, transport, closing = self.order, self.transport, self.closing
        heartbeat = None if self.failure else self.heartbeat
        deadline, doubts = max(self.deadline, least_time), None
        if self.connection.is_up:
            self._starved_writes = 0
        try:
            if not (self._started or closing):
                await self.ask(transport.start, deadline)
                self._started = True
            doubts = await self._send(order, deadline, closing) if order else {}
            if heartbeat is not None and not (doubts and refusal(doubts)):
                doubts = {**doubts, **await self._send(self._beat(heartbeat), deadline, False)}
        except LinkError as error:
            if doubts is None:
                doubts = dict.fromkeys(order, Doubt("refused", str(error), math.nan))
            self.receipt, self.outputs_known = Receipt(order, doubts, str(error)), False
            return False
        self.receipt = Receipt(order, doubts, refusal(doubts) if doubts else "")
        self.outputs_known &= not self.receipt.failure
        return True if order or heartbeat is not None else None

    async def write_tag(self, name: str, value: float, seconds: float) -> None:
        """Raises LinkError."""
        if refused := refusal(await self._send({name: value}, seconds, True)):
            raise LinkError(refused)

    async def stop(self, seconds: float) -> None:
        """Raises LinkError."""
        if self._started:
            await self.ask(self.transport.stop, seconds)

    async def _send(
        self, values: Mapping[str, float], seconds: float, closing: bool
    ) -> dict[str, Doubt]:
        formats = self.transport.formats
        raws = [formats[name].raw(value) for name, value in values.items()]
        return await self.ask(partial(self.transport.write, tuple(values), raws, closing), seconds)

    def _beat(self, heartbeat: int) -> dict[str, float]:
        # A slow unit may get every second count, at which a bit would stand still.
        self._beats += 1
        is_bit = self.transport.formats[HEARTBEAT].type == "bit"
        return {HEARTBEAT: self._beats if is_bit else heartbeat}


def refusal(doubts: Mapping[str, Doubt]) -> str:
    """Name the first tag that was refused, if any was."""
    refused = (f"writing {n}: {d.reason}" for n, d in doubts.items() if d.kind == "refused")
    return next(refused, "")
