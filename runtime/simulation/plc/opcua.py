"""The virtual PLC as an OPC UA server, anonymous and without security."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.server.address_space import AttributeService

from ....config.errors import InputError
from ....config.schema.raw_numbers import RawFormat
from ....config.schema.tags import ALARM, HEARTBEAT, PLC_HEARTBEAT, TRIP, parse_node, tag_key
from ...links.core.address import Address
from ...links.core.contract import SimulationError
from ...links.core.tag_map import ECHO, FINGERPRINT, IDENTITY, NAMESPACE, fingerprint, opcua_tags
from ...links.opcua.client import RAW_TYPES, node_id
from .program import VirtualPlc

_TYPES = {  # every other tag is a Float
    **dict.fromkeys((HEARTBEAT, PLC_HEARTBEAT, ECHO), ua.VariantType.UInt16),
    **dict.fromkeys((IDENTITY, FINGERPRINT), ua.VariantType.UInt32),
    **dict.fromkeys((TRIP, ALARM), ua.VariantType.Boolean),
}


@asynccontextmanager
async def serving(plc: VirtualPlc, address: Address) -> AsyncIterator[Address]:
    """Yield the address that is being served. Raises OSError or InputError."""
    server = Server()
    server.set_server_name("reactorloop virtual PLC")
    await server.init()
    await server.set_application_uri("urn:reactorloop:virtual-plc")
    server.set_endpoint(str(address))
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    names = await _add_nodes(server, plc)
    server.iserver.attribute_service = _Attributes(server, plc, names)
    await server.start()
    try:
        assert server.bserver
        served = address.on_port(server.bserver.port or address.port)
        for endpoint in server.iserver.endpoints:
            endpoint.EndpointUrl = str(served)
        yield served
    finally:
        await server.stop()


async def _add_nodes(server: Server, plc: VirtualPlc) -> dict[ua.NodeId, str]:
    nodes = {name: parse_node(tag.node) for name, tag in opcua_tags(plc.rig, True).items()}
    spaces = [node.namespace for node in nodes.values()]
    uris = await server.get_namespace_array()
    highest = max((space for space in spaces if isinstance(space, int)), default=0)
    uris += [f"urn:reactorloop:index-{index}" for index in range(len(uris), highest + 1)]
    uris = list(dict.fromkeys(uris + [space for space in spaces if isinstance(space, str)]))
    await server.nodes.namespace_array.write_value(uris)
    own = uris.index(NAMESPACE)
    folder = await server.nodes.objects.add_folder(node_id(1, own), ua.QualifiedName("PLC", own))
    names: dict[ua.NodeId, str] = {}
    for name, (space, identifier) in nodes.items():
        node = node_id(identifier, space if isinstance(space, int) else uris.index(space))
        if node in names:
            continue  # an actuator that is its own read-back
        try:
            variable = await folder.add_variable(
                node, ua.QualifiedName(name, own), _variant(name, 0)
            )
        except ua.UaStatusCodeError:
            problem = "the virtual PLC cannot serve a node that every server has already"
            raise InputError(problem, "Map it elsewhere.", tag_key("opcua", name)) from None
        await variable.set_writable(plc.accepts(name))
        names[node] = name
    return names


def _variant(name: str, raw: float) -> ua.Variant:
    kind = _TYPES.get(name, ua.VariantType.Float)
    return ua.Variant(bool(raw) if kind is ua.VariantType.Boolean else raw, kind)


class _Attributes(AttributeService):  # type: ignore[misc]
    """Takes the values of the PLC's nodes from the PLC, at the moment of each request."""

    def __init__(self, server: Server, plc: VirtualPlc, names: dict[ua.NodeId, str]) -> None:
        super().__init__(server.iserver.aspace)
        self._plc, self._names = plc, names
        self._fingerprint = fingerprint(plc.rig, "opcua")
        self._formats = {
            name: RawFormat.of(RAW_TYPES[_variant(name, 0).VariantType], tag.scale, tag.offset)
            for name, tag in opcua_tags(plc.rig, virtual=True).items()
        }

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._plc.cycle()
        stamped = params.TimestampsToReturn != ua.TimestampsToReturn.Neither
        return [
            self._get(name, datetime.now(UTC) if stamped else None)
            if (name := self._name(item))
            else self._aspace.read_attribute_value(item.NodeId, item.AttributeId)
            for item in params.NodesToRead
        ]

    async def write(self, params: ua.WriteParameters, *user: Any, **who: Any) -> list[Any]:
        results = []
        for item in params.NodesToWrite:
            if name := self._name(item):
                results.append(ua.StatusCode(self._set(name, item.Value.Value)))
            else:
                results += await super().write(ua.WriteParameters([item]), *user, **who)
        return results

    def _name(self, item: ua.ReadValueId | ua.WriteValue) -> str | None:
        return self._names.get(item.NodeId) if item.AttributeId == ua.AttributeIds.Value else None

    def _get(self, name: str, now: Any) -> ua.DataValue:
        try:
            value = self._fingerprint if name == FINGERPRINT else self._plc.read(name)
        except SimulationError:
            return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadDeviceFailure))
        if math.isnan(value):
            return ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadSensorFailure))
        return ua.DataValue(_variant(name, self._formats[name].raw(value)), SourceTimestamp=now)

    def _set(self, name: str, given: ua.Variant | None) -> str:
        """Return the name of the status."""
        if not self._plc.accepts(name):
            return "BadNotWritable"
        if not given or given.is_array or given.VariantType != _variant(name, 0).VariantType:
            return "BadTypeMismatch"
        if not math.isfinite(given.Value):
            return "BadOutOfRange"
        self._plc.cycle()
        self._plc.write(name, self._formats[name].value(given.Value))
        return "Good"
