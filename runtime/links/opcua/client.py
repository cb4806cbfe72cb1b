"""The OPC UA client: which values can be trusted, and what became of each write."""

import asyncio
import math
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from asyncua import ua

from ....config.schema.raw_numbers import RawFormat
from ..core.contract import LinkError
from ..core.line import Lines
from ..core.transport import WRITE_ONLY, Doubt, Names, Raw, Wiring
from .nodes import Node, find_nodes
from .requests import VALUE, Requests, complaint, content, node_id, status_name
from .session import Session

_STATE = ua.ReadValueId(node_id(ua.ObjectIds.Server_ServerStatus_State, 0), VALUE)
_NOT_RUNNING = {1: "Failed", 2: "NoConfiguration", 3: "Suspended", 4: "Shutdown", 5: "Test"}
_NO_PARTS = ("BadWriteNotSupported", "BadIndexRangeInvalid", "BadNotSupported", "BadNotImplemented")
# Seconds:
_LOOK_EVERY = 0.1  # at the nodes, after a closing write
_STATE_EVERY = 0.05  # a faster scan does not ask for the server's state each time
_TO_SHOW = 1.0  # for a written value, through a gateway's cache
_LATE_WRITE, _VIGIL = 10.0, 2.0  # so soon after a write that got no reply, they are watched so long


class OpcuaTransport:
    """Each device has a session of its own, even on the same server."""

    def __init__(self, wiring: Wiring, lines: Lines) -> None:
        tags, session = wiring.tags, Session(wiring)
        self.formats = {n: RawFormat.of("float64", t.scale, t.offset) for n, t in tags.items()}
        self.ended, self.abort = session.ended, session.abort
        self.timeout = wiring.timeout
        pause = 0.0 if wiring.simulated else wiring.device.pause
        self.settling = wiring.device.connect_delay + pause * (4 + len(tags))
        self._wiring, self._tags, self._session = wiring, tags, session
        self._requests = Requests(session, pause)
        self._stamped = any(tag.stale_after for tag in tags.values())
        self._nodes: dict[str, Node] = {}
        self._reads: dict[Names, list[ua.ReadValueId]] = {}
        self._state_every, self._state_due = max(int(_STATE_EVERY / wiring.rig.period), 1), 0
        self._stamps: dict[str, tuple[datetime, float]] = {}  # the latest, and when it was new
        self._moved = False  # a node has gone missing, as during a download to the PLC
        self._unanswered_at = -math.inf  # of a write

    async def connect(self) -> None:
        await self._session.connect()
        self._requests.allow(math.inf)
        await self._requests.learn_limits()
        await self._find_nodes()

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        return {name: self._nodes[name].fault for name in names if self._nodes[name].fault}

    async def read(self, names: Names) -> Raw:
        self._requests.allow(self.timeout)
        if self._moved:
            await self._find_nodes()
        return await self._read(names)

    async def write(
        self, names: Names, raws: Sequence[float], closing: bool = False
    ) -> dict[str, Doubt]:
        self._requests.allow(self.timeout)
        wanted = dict(zip(names, raws, strict=True))
        doubts = await self._write(wanted)
        if closing:
            await self._verify(wanted, doubts)
        return doubts

    async def start(self) -> None:
        pass

    async def stop(self) -> None:
        pass

    async def close(self) -> None:
        try:
            await asyncio.wait_for(self._session.close(), self.timeout)
        except TimeoutError:
            self.abort()

    async def _find_nodes(self) -> None:
        self._nodes = await find_nodes(self._requests, self._wiring)
        self.formats |= {name: node.format for name, node in self._nodes.items() if node.format}
        self._reads, self._moved = {}, False

    async def _read(self, names: Names) -> Raw:
        if (items := self._reads.get(names)) is None:
            nodes = [self._nodes[name] for name in names if self._tags[name].readable]
            items = self._reads[names] = [_STATE, *(ua.ReadValueId(n.id, VALUE) for n in nodes)]
        self._state_due -= 1
        with_state = self._state_due <= 0 or not items[1:]
        results = iter(await self._requests.read(items[not with_state :], self._stamped))
        if with_state:
            if isinstance(state := content(next(results)), int) and state in _NOT_RUNNING:
                raise LinkError(f"the server's state is {_NOT_RUNNING[state]}")
            self._state_due = self._state_every
        raws, bad = [], {}
        for name in names:
            raw = self._number(name, next(results)) if self._tags[name].readable else WRITE_ONLY
            if isinstance(raw, str):
                self._moved |= raw == "BadNodeIdUnknown"
                bad[name] = raw
            raws.append(math.nan if isinstance(raw, str) else raw)
        return raws, bad

    def _number(self, name: str, result: ua.DataValue) -> float | str:
        """Return the raw number, or why there is none."""
        raw, tag = content(result), self._tags[name]
        if tag.index is not None:
            raw = raw[tag.index] if isinstance(raw, list) and tag.index < len(raw) else None
        if not isinstance(raw, float | int):
            return complaint(result.StatusCode) or "not a number"
        if tag.stale_after:
            if (stamp := result.SourceTimestamp) is None:
                return "no source timestamp"
            if self._age(name, stamp) > tag.stale_after:
                return "stale"
        return raw

    def _age(self, name: str, stamp: datetime) -> float:
        """The server's clock judges, since ours may differ. A stamp that stands still ages too."""
        now, server_time = time.perf_counter(), self._requests.server_time
        if self._stamps.get(name, (None,))[0] != stamp:
            self._stamps[name] = stamp, now
        by_server = (server_time - stamp).total_seconds() if server_time else 0.0
        return max(by_server, now - self._stamps[name][1])

    async def _write(self, wanted: dict[str, float]) -> dict[str, Doubt]:
        nodes = self._nodes
        doubts = {
            name: Doubt("refused", nodes[name].fault) for name in wanted if not nodes[name].kind
        }
        usable = {name: raw for name, raw in wanted.items() if name not in doubts}
        values = await self._values(usable)
        try:
            statuses = await self._requests.write(
                [v for v in values.values() if not isinstance(v, str)]
            )
        except (LinkError, asyncio.CancelledError):
            self._unanswered_at = time.perf_counter()
            raise
        results, clamped, whole = iter(statuses), [], {}
        for name, value in values.items():
            status = None if isinstance(value, str) else next(results)
            problem = (
                value if isinstance(value, str) else status and status.value and complaint(status)
            )
            if problem in _NO_PARTS and nodes[name].in_parts:
                nodes[name].in_parts, whole[name] = False, wanted[name]
            elif problem:
                doubts[name], self._moved = Doubt("refused", problem), True
            elif status_name(status) == "GoodClamped":
                clamped.append(name)
        if clamped:
            for name, raw in zip(clamped, (await self._read(tuple(clamped)))[0], strict=True):
                if math.isnan(raw):
                    doubts[name] = Doubt("refused", "GoodClamped, to a value that cannot be read")
                elif self._differs(name, raw, wanted[name]):
                    doubts[name] = Doubt("changed", "GoodClamped", raw)
        return doubts | await self._write(whole) if whole else doubts

    async def _values(self, wanted: dict[str, float]) -> dict[str, ua.WriteValue | str]:
        """Return what to write, or why nothing can be. An array may have to be written whole."""
        nodes, values = self._nodes, dict[str, ua.WriteValue | str]()
        whole = {
            nodes[n].id: n for n in wanted if not (nodes[n].index is None or nodes[n].in_parts)
        }
        arrays = {}
        if whole:
            found = await self._requests.read([ua.ReadValueId(node, VALUE) for node in whole])
            arrays = dict(zip(whole, map(content, found), strict=True))
        for name, raw in wanted.items():
            node, part = nodes[name], None
            held: Any = bool(raw) if node.kind is ua.VariantType.Boolean else raw
            if node.index is not None and node.in_parts:
                held, part = [held], str(node.index)
            elif node.index is not None:
                if not isinstance(array := arrays[node.id], list) or node.index >= len(array):
                    values[name] = "the rest of its array cannot be read"
                    continue
                array[node.index], held = held, array  # shared, so each carries all the changes
            # Many PLCs refuse a value that comes with a status or a timestamp.
            bare = ua.DataValue(ua.Variant(held, node.kind), StatusCode=None)
            values[name] = ua.WriteValue(node.id, VALUE, part, bare)
        return values

    async def _verify(self, wanted: dict[str, float], doubts: dict[str, Doubt]) -> None:
        """Read the outputs back, and write again any that an earlier write has overtaken."""
        actuators = self._wiring.rig.actuators
        names = tuple(n for n in wanted if n in actuators and self._tags[n].readable)
        names = tuple(name for name in names if name not in doubts)
        start = time.perf_counter()
        vigil = _VIGIL if start - self._unanswered_at < _LATE_WRITE else 0.0
        while names:
            self._requests.allow(self.timeout)
            raws, bad = await self._read(names)
            found = dict(zip(names, raws, strict=True))
            moved = {n: wanted[n] for n in names if self._differs(n, found[n], wanted[n])}
            if time.perf_counter() - start >= vigil + _TO_SHOW * bool(moved or bad):
                doubts |= {n: Doubt("changed", "it reads otherwise", found[n]) for n in moved}
                doubts |= {n: Doubt("unconfirmed", f"it reads {why}") for n, why in bad.items()}
                return
            if moved and vigil:
                await self._write(moved)
            await asyncio.sleep(_LOOK_EVERY)

    def _differs(self, name: str, found: float, sent: float) -> bool:
        stored, actuator = self.formats[name], self._wiring.rig.actuators.get(name)
        slack = stored.step(actuator.range) if actuator and not stored.whole else 0.0
        return abs((found - sent) * stored.scale) > slack
