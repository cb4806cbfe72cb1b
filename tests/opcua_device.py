"""An OPC UA server with a PLC's strictness: bare values only, exact types, and small batches."""

from contextlib import asynccontextmanager

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AttributeService

from reactorloop.runtime import load_rig

URI = "urn:lab:reactor"
Type = ua.VariantType
_START = {
    '"DB"."T"': (21.0, Type.Double),
    '"DB"."Heater"': (40.0, Type.Float),
    '"DB"."Heartbeat"': (0, Type.Int16),
    "Counts": (0, Type.Int16),
    "Horn": (False, Type.Boolean),
    "Stop": (False, Type.Boolean),
    "Text": ("hot", Type.String),
    "Array": ([1.0, 2.0], Type.Float),
    "Outputs": ([1.0, 2.0, 3.0], Type.Float),
}
_LIMITS = "Server_ServerCapabilities_OperationLimits_MaxNodesPer"


def node(name):
    return f"nsu={URI};s={name}"


def opcua_heater(overrides=None, **tags):
    usual = {name: node(f'"DB"."{name.title()}"') for name in ("T", "heater", "heartbeat")}
    return load_rig("heater-pi", {"opcua.tags": usual | tags, **(overrides or {})})


class OpcuaDevice(AttributeService):
    def __init__(self, server):
        super().__init__(server.iserver.aspace)
        self.server = server
        self.port = server.bserver.port
        self.url = f"opc.tcp://127.0.0.1:{self.port}"

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    async def restart(self, index=2, most=1000):
        """Forget all sessions and values, and put the lab's namespace at `index`."""
        for session in self.sessions:
            await session.close_session()
        self.index, self.most, self.writes, self.refusal = index, most, [], None
        uris = ["http://opcfoundation.org/UA/", "urn:server", "urn:other", "urn:other"]
        uris[index] = URI
        await self.server.nodes.namespace_array.write_value(uris)
        for kind in ("Read", "Write"):
            limit = self.server.get_node(getattr(ua.ObjectIds, _LIMITS + kind))
            await self.server.write_attribute_value(
                limit.nodeid, ua.DataValue(ua.Variant(most, Type.UInt32))
            )
        for name in _START:
            await self.set(name, _START[name][0])

    async def set(self, name, value, status="Good", stamp=None):
        variant = ua.Variant(list(value) if isinstance(value, list) else value, _START[name][1])
        content = ua.DataValue(variant, ua.StatusCode(status), SourceTimestamp=stamp)
        await self.server.write_attribute_value(ua.NodeId(name, self.index), content)

    def read(self, params):
        if len(params.NodesToRead) > self.most:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return super().read(params)

    async def write(self, params, user):
        if params.NodesToWrite[0].NodeId.NamespaceIndex == 0:
            return await super().write(params, user)
        if len(params.NodesToWrite) > self.most:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        return [await self._write(item, user) for item in params.NodesToWrite]

    async def _write(self, item, user):
        if self.refusal or item.Value.SourceTimestamp or item.Value.ServerTimestamp:
            return ua.StatusCode(self.refusal or "BadWriteNotSupported")
        (status,) = await super().write(ua.WriteParameters([item]), user)
        if status.is_good():
            own = item.NodeId.NamespaceIndex == self.index
            name = item.NodeId.Identifier.strip('"').rpartition('"')[2]
            self.writes.append((name if own else "another namespace", item.Value.Value.Value))
        return status


@asynccontextmanager
async def opcua_device():
    server = Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.disable_clock()
    for index in (2, 3):
        for name, (value, kind) in _START.items():
            variable = await server.nodes.objects.add_variable(
                ua.NodeId(name, index), ua.QualifiedName(name, index), value, kind
            )
            await variable.set_writable(name != '"DB"."T"')
    async with server:
        device = server.iserver.attribute_service = OpcuaDevice(server)
        await device.restart()
        yield device
