"""The network in front of a virtual PLC, where link faults strike, whatever the protocol."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from ....config.schema.devices import Device
from ...links.core.address import Address
from ...links.core.transport import cut
from ...links.plc import reply_timeout
from .program import VirtualPlc

_CHUNK = 65536


@asynccontextmanager
async def relayed(
    plc: VirtualPlc, device: Device, address: Address, server: Address
) -> AsyncIterator[Address]:
    """Listen at `address`, pass the traffic on to `server`, and yield where. Raises OSError."""
    plant, timeout = plc.plant, reply_timeout(plc.rig, device)
    guarded = next(one for one in plant.devices if one.name == device.name)
    connections: set[asyncio.Task[None]] = set()

    async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter, back: bool) -> None:
        with suppress(OSError):
            while data := await source.read(_CHUNK):
                plc.cycle()
                if plant.faults.is_down(device.name):
                    return
                if back and guarded.withholds_reply:
                    guarded.withholds_reply = False
                    return
                if back and (delay := plant.faults.delay(device.name)):
                    await asyncio.sleep(min(delay, timeout) / plc.speed)
                    if delay >= timeout:  # `hil` itself is more patient than a real link
                        return
                sink.write(data)
                await sink.drain()

    async def connect(requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            replies, inner = await asyncio.open_connection(server.host, server.port)
            ways = [
                asyncio.create_task(carry(requests, inner, back=False)),
                asyncio.create_task(carry(replies, client, back=True)),
            ]
            try:
                await asyncio.wait(ways, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for way in ways:
                    way.cancel()
                inner.close()

    def accept(requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        connections.add(connection := asyncio.create_task(connect(requests, client)))
        connection.add_done_callback(connections.discard)
        connection.add_done_callback(lambda _: cut(client.transport))

    listener = await asyncio.start_server(accept, address.host, address.port)
    try:
        yield address.on_port(listener.sockets[0].getsockname()[1])
    finally:
        listener.close()
        for connection in connections:
            connection.cancel()
        await asyncio.gather(*connections, return_exceptions=True)
