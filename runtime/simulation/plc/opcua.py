"""The virtual PLC as an OPC UA server."""

import math
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AttributeService

from ....config.errors import InputError
from ....config.schema.raw_numbers import RawFormat
from ....config.schema.tags import (
    ALARM,
    CLAIM,
    EXPIRED,
    HEARTBEAT,
    PLC_HEARTBEAT,
    REMOTE,
    TRIP,
    parse_node,
)
from ...links.core.address import Address
from ...links.core.contract import SimulationError
from ...links.core.tag_map import ECHO, FINGERPRINT, IDENTITY, NAMESPACE
from ...links.opcua.nodes import RAW_TYPES
from ...links.opcua.requests import VALUE, node_id
from .ports import Admission, Cell, Port
from .security import secure

_BOOLEAN, _FLOAT = ua.VariantType.Boolean, ua.VariantType.Float
_TYPES = {  # every other tag is a Float
    **dict.fromkeys((HEARTBEAT, PLC_HEARTBEAT, ECHO), ua.VariantType.UInt16),
    **dict.fromkeys((IDENTITY, FINGERPRINT), ua.VariantType.UInt32),
    **dict.fromkeys((TRIP, ALARM, CLAIM, REMOTE, EXPIRED), _BOOLEAN),
}


@asynccontextmanager
async def serving(
    ports: Sequence[Port], address: Address, admission: Admission
) -> AsyncIterator[Address]:
    """Yield the address that is being served. Raises OSError or InputError."""
    server = Server()
    server.set_server_name("reactorloop virtual PLC")
    await server.init()
    await secure(server, ports, admission)
    server.set_endpoint(str(address))
    server.iserver.attribute_service = _Attributes(server, ports, await _add_nodes(server, ports))
    await server.start()
    try:
        assert server.bserver
        served = address.on_port(server.bserver.port or address.port)
        for endpoint in server.iserver.endpoints:
            endpoint.EndpointUrl = str(served)
        yield served
    finally:
        await server.stop()


class _Variable:
    """A node with one tag, or an array with a tag at each of some indexes."""

    def __init__(self, tags: dict[int | None, tuple[Port, str]]) -> None:
        kinds = {_kind(port, name) for port, name in tags.values()}
        self.kind = kinds.pop() if len(kinds) == 1 else _FLOAT
        self.size = None if None in tags else 1 + max(index or 0 for index in tags)
        self.cells = {
            index or 0: Cell(port, name, RawFormat.of(RAW_TYPES[self.kind], tag.scale, tag.offset))
            for index, (port, name) in tags.items()
            for tag in [port.tags[name]]
        }
        self.first = next(iter(self.cells.values()))
        self.writable = any(cell.writable for cell in self.cells.values())

    def variant(self, raws: Sequence[float]) -> ua.Variant:
        held = [bool(raw) for raw in raws] if self.kind is _BOOLEAN else list(raws)
        return ua.Variant(held if self.size else held[0], self.kind)

    def indexes(self, part: str | None) -> range | None:
        """Return those that a request's range names, or None if there are no such."""
        if not part:
            return range(self.size or 1)
        first, _, last = part.partition(":")
        if not (first.isdecimal() and (last or first).isdecimal()):
            return None
        return range(self.size or 0)[int(first) : int(last or first) + 1] or None

    def get(self, part: str | None, now: datetime | None) -> ua.DataValue:
        if (indexes := self.indexes(part)) is None:
            return _bad("BadIndexRangeNoData")
        try:
            cells = [self.cells.get(index) for index in indexes]
            values = [cell.value() if cell else 0.0 for cell in cells]
        except SimulationError:
            return _bad("BadDeviceFailure")
        if all(map(math.isnan, values)):
            return _bad("BadSensorFailure")
        raws = [c.format.raw(value) if c else 0 for c, value in zip(cells, values, strict=True)]
        return ua.DataValue(self.variant(raws), SourceTimestamp=now)

    def set(self, part: str | None, given: ua.Variant | None) -> str:
        """Return the name of the status."""
        if not self.writable:
            return "BadNotWritable"
        if (indexes := self.indexes(part)) is None:
            return "BadIndexRangeNoData"
        if not given or given.VariantType != self.kind or bool(given.is_array) != bool(self.size):
            return "BadTypeMismatch"
        raws = given.Value if self.size else [given.Value]
        if raws is None or len(raws) != len(indexes):
            return "BadTypeMismatch"
        pairs = [(self.cells.get(index), raw) for index, raw in zip(indexes, raws, strict=True)]
        taken = [(cell, raw) for cell, raw in pairs if cell and cell.writable]
        if not all(math.isfinite(raw) for _, raw in taken):
            return "BadOutOfRange"
        for cell, raw in taken:
            cell.set(raw)
        return "Good"


def _kind(port: Port, name: str) -> ua.VariantType:
    if port.tags[name].invert:
        return _BOOLEAN
    return _FLOAT if name in (*port.rig.sensors, *port.rig.actuators) else _TYPES.get(name, _FLOAT)


def _bad(status: str) -> ua.DataValue:
    return ua.DataValue(None, ua.StatusCode(getattr(ua.StatusCodes, status)))


async def _add_nodes(server: Server, ports: Sequence[Port]) -> dict[ua.NodeId, _Variable]:
    nodes = [(port, name, parse_node(t.node)) for port in ports for name, t in port.tags.items()]
    spaces = [node.namespace for _, _, node in nodes]
    uris = await server.get_namespace_array()
    highest = max((space for space in spaces if isinstance(space, int)), default=0)
    uris += [f"urn:reactorloop:index-{index}" for index in range(len(uris), highest + 1)]
    uris = list(dict.fromkeys([*uris, *(s for s in spaces if isinstance(s, str)), NAMESPACE]))
    await server.nodes.namespace_array.write_value(uris)
    own = uris.index(NAMESPACE)
    folder = await server.nodes.objects.add_folder(node_id(1, own), ua.QualifiedName("PLC", own))
    tags: dict[ua.NodeId, dict[int | None, tuple[Port, str]]] = defaultdict(dict)
    for port, name, (space, identifier) in nodes:
        node = node_id(identifier, space if isinstance(space, int) else uris.index(space))
        # The first wins: an actuator may be its own read-back.
        tags[node].setdefault(port.tags[name].index, (port, name))
    variables = {node: _Variable(held) for node, held in tags.items()}
    for node, variable in variables.items():
        name, zeros = variable.first.name, variable.variant([0] * (variable.size or 1))
        try:
            added = await folder.add_variable(node, ua.QualifiedName(name, own), zeros)
        except ua.UaStatusCodeError:
            problem = "the virtual PLC cannot serve a node that every server has already"
            key = (*variable.first.port.key, "tags", *name.split("."))
            raise InputError(problem, "Map it elsewhere.", key) from None
        await added.set_writable(variable.writable)
    return variables


class _Attributes(AttributeService):  # type: ignore[misc]
    """Takes the values of the PLC's nodes from the PLC, at the moment of each request."""

    def __init__(
        self, server: Server, ports: Sequence[Port], variables: dict[ua.NodeId, _Variable]
    ) -> None:
        super().__init__(server.iserver.aspace)
        self._cycle, self._variables = ports[0].cycle, variables

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._cycle()
        stamped = params.TimestampsToReturn != ua.TimestampsToReturn.Neither
        return [
            variable.get(item.IndexRange, datetime.now(UTC) if stamped else None)
            if (variable := self._variable(item))
            else self._aspace.read_attribute_value(item.NodeId, item.AttributeId)
            for item in params.NodesToRead
        ]

    async def write(self, params: ua.WriteParameters, *user: Any, **who: Any) -> list[Any]:
        results = []
        for item in params.NodesToWrite:
            if item.NodeId in self._variables:
                self._cycle()
            if variable := self._variable(item):
                results.append(ua.StatusCode(variable.set(item.IndexRange, item.Value.Value)))
            else:
                results += await super().write(ua.WriteParameters([item]), *user, **who)
        return results

    def _variable(self, item: ua.ReadValueId | ua.WriteValue) -> _Variable | None:
        variable = self._variables.get(item.NodeId) if item.AttributeId == VALUE else None
        if variable and variable.first.port.silent:
            raise ServiceError(ua.StatusCodes.BadNoCommunication)
        return variable
