"""The network in front of a virtual PLC, where link faults strike, whatever the protocol."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from ...links.core.address import Address
from ...links.core.transport import cut
from ...links.plc import reply_timeout
from .program import VirtualPlc

_CHUNK = 65536


@asynccontextmanager
async def relayed(plc: VirtualPlc, address: Address, server: Address) -> AsyncIterator[Address]:
    """Listen at `address`, pass the traffic on to `server`, and yield where. Raises OSError."""
    plant, timeout = plc.plant, reply_timeout(plc.rig, address.protocol)
    connections: set[asyncio.Task[None]] = set()

    async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter, back: bool) -> None:
        with suppress(OSError):
            while data := await source.read(_CHUNK):
                plc.cycle()
                if plant.faults.link_is_down:
                    return
                if back and plant.withholds_reply:
                    plant.withholds_reply = False
                    return
                if back and (delay := plant.faults.delay):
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
