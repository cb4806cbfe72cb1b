"""The requests of a `cstr-gstc` scan by the bare libraries. Each client yields after a scan."""

from collections.abc import AsyncIterator
from urllib.parse import urlsplit

from asyncua import Client, ua
from pymodbus.client import AsyncModbusTcpClient

from reactorloop.runtime.links.core.tag_map import NAMESPACE

OUTPUTS = [14.19, -1113.5]


async def bare_pymodbus(url: str, scans: int) -> AsyncIterator[int]:
    place = urlsplit(url)
    async with AsyncModbusTcpClient(place.hostname, port=place.port) as client:
        float32 = client.DATATYPE.FLOAT32
        for beat in range(1, scans + 1):
            for read in (client.read_input_registers, client.read_holding_registers):
                client.convert_from_registers((await read(0, count=4)).registers, float32)
            for address, words in ((0, client.convert_to_registers(OUTPUTS, float32)), (4, [beat])):
                assert not (await client.write_registers(address, words)).isError()
            yield beat


async def bare_asyncua(url: str, scans: int) -> AsyncIterator[int]:
    async with Client(url) as client:
        index = await client.get_namespace_index(NAMESPACE)
        names = ("c_B", "T", "F", "Q_K", "heartbeat")
        nodes = [client.get_node(ua.NodeId(name, index)) for name in names]
        kinds = [await node.read_data_type_as_variant_type() for node in nodes[2:]]
        # `read_values` would also ask for timestamps, which a scan does without.
        wanted = [ua.ReadValueId(node.nodeid, ua.AttributeIds.Value) for node in nodes[:4]]
        request = ua.ReadParameters(0.0, ua.TimestampsToReturn.Neither, wanted)
        for beat in range(1, scans + 1):
            for result in await client.uaclient.read(request):
                result.StatusCode.check()
            variants = map(ua.Variant, [*OUTPUTS, beat], kinds)
            values = [ua.DataValue(variant, StatusCode=None) for variant in variants]
            await client.write_values(nodes[2:4], values[:2])
            await client.write_values(nodes[4:], values[2:])
            yield beat


BARE_CLIENTS = {"Modbus": bare_pymodbus, "OPC UA": bare_asyncua}
