"""Stand-ins for a lab's network and its Modbus devices, written without the product's libraries."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager, contextmanager, suppress

from reactorloop.runtime import load_rig
from reactorloop.runtime.execution.clocks import VirtualClock
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.links.plc import PlcLink
from support import Trace

LONG = 60.0  # seconds; a deadline that a busy machine keeps
SHORT = 0.05  # for a request that is meant to get no reply
HEATER_TAGS = {
    "T": {"table": "input", "address": 0, "type": "int16", "scale": 0.1},
    "heater": {"table": "holding", "address": 0, "type": "uint16", "scale": 0.1},
    "heartbeat": {"table": "holding", "address": 10, "type": "uint16"},
}


def heater(overrides=None, **tags):
    """The heater rig with Modbus tags. A tag that is False is left out."""
    tags = {name: tag for name, tag in (HEATER_TAGS | tags).items() if tag}
    return load_rig("heater-pi", {"modbus.tags": tags, **(overrides or {})})


async def until(condition):
    async with asyncio.timeout(LONG):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


def link_to(rig, url, **options):
    link = PlcLink(rig, parse_address(url), **options)
    link.deadline = LONG
    return link


@asynccontextmanager
async def opened(rig, url, **options):
    link = link_to(rig, url, **options)
    try:
        await link.open()
        yield link
    finally:
        await link.close()


async def scans(rig, link, count, before=None):
    """Run in auto without waiting. `before(time)` is awaited ahead of each scan but the first."""

    class Paced(VirtualClock):
        async def approach(self, deadline):
            if before:
                await before(deadline)
            return await super().approach(deadline)

    options = {"about": {}, "out": None, "overwrite": False, "operator": None, "listen": False}
    duration = count * rig.period
    return Trace.of(await execute(rig, link, Paced(), auto=True, duration=duration, **options))


@contextmanager
def closed_port():
    """A loopback port that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


class Listener:
    """A loopback server whose port stays its own while it refuses connections."""

    async def __aenter__(self):
        self._holding = closed_port()
        self.port = self._holding.__enter__()
        self.connections, self.accepted = {}, 0
        await self.listen()
        return self

    async def __aexit__(self, *_):
        self.refuse()
        await until(lambda: not self.connections)
        self._holding.__exit__(None, None, None)

    async def listen(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", self.port)

    def refuse(self):
        self._server.close()
        self.reset()

    def reset(self):
        for writer, task in self.connections.items():
            with suppress(OSError):
                linger = struct.pack("ii", 1, 0)
                writer.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, linger
                )
            writer.transport.abort()
            task.cancel()

    async def _accept(self, reader, writer):
        self.connections[writer] = asyncio.current_task()
        self.accepted += 1
        try:
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                await self.converse(reader, writer)
        finally:
            writer.close()
            del self.connections[writer]


class Cable(Listener):
    """Carries TCP to a loopback port. It can lose everything, or hold the replies back."""

    def __init__(self, target):
        self._target = target
        self.silent = False
        self.delay = 0.0
        self.sent = b""  # the latest request
        self.replies = asyncio.Event()
        self.replies.set()

    @property
    def opcua_url(self):
        return f"opc.tcp://127.0.0.1:{self.port}"

    async def converse(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
        back = asyncio.create_task(self._carry(far_reader, writer, replies=True))
        try:
            await self._carry(reader, far_writer, replies=False)
        finally:
            far_writer.close()
            back.cancel()

    async def _carry(self, reader, writer, replies):
        with suppress(OSError):
            while data := await reader.read(65536):
                if replies:
                    await asyncio.sleep(self.delay)
                    await self.replies.wait()
                else:
                    self.sent = data
                if not self.silent:
                    writer.write(data)
        writer.close()


class Device(Listener):
    """A Modbus device. `memory[table][address]` holds all that it has; the rest is refused."""

    def __init__(self, **memory):
        self.memory = memory or {"input": {0: 210}, "holding": {0: 400, 10: 0}}
        self.requests = []  # device, function, address, and a count or the values
        self.functions = {1, 2, 3, 4, 5, 6, 15, 16}
        self.most = 125
        self.exception = 0
        self.dead = set()  # device ids that never answer

    @property
    def url(self):
        return f"modbus://127.0.0.1:{self.port}"

    @property
    def writes(self):
        return [(address, data) for _, function, address, data in self.requests if function > 4]

    async def converse(self, reader, writer):
        while True:
            number, _, length, device = struct.unpack(">HHHB", await reader.readexactly(7))
            if reply := self.answer(device, await reader.readexactly(length - 1)):
                writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, device) + reply)

    def answer(self, device, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        table = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}.get(function)
        cells, data = self.memory.get(table or "holding", {}), None
        if function in (5, 6):
            data, count = [count if function == 6 else int(count == 0xFF00)], 1
        elif function == 15:
            data = [int.from_bytes(request[6:], "little") >> bit & 1 for bit in range(count)]
        elif function == 16:
            data = list(struct.unpack(f">{count}H", request[6:]))
        places = range(address, address + count)
        if device in self.dead:
            return b""
        refusals = (
            function not in self.functions,
            not set(places) <= set(cells),
            count > self.most,
        )
        if code := self.exception or next((i for i, bad in enumerate(refusals, 1) if bad), 0):
            return bytes([function | 0x80, code])
        self.requests.append((device, function, address, data or count))
        if data:
            cells.update(zip(places, data, strict=True))
            return request[:5]
        if function > 2:
            return struct.pack(f">BB{count}H", function, 2 * count, *(cells[p] for p in places))
        bits, size = sum(cells[p] << bit for bit, p in enumerate(places)), (count + 7) // 8
        return bytes([function, size]) + bits.to_bytes(size, "little")
