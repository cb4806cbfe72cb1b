"""Stand-ins for serial buses, gateways and text instruments, and a transport to try on them."""

import asyncio
import os
import struct
from contextlib import asynccontextmanager
from functools import cache

import pytest
from wire import LONG, Device, Listener

from reactorloop.config.schema.tags import SETTINGS, flattened
from reactorloop.runtime import load_rig
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.links.core.transport import Wiring
from reactorloop.runtime.links.registry import new_transport

needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")


@cache
def bench_rig():
    """The sensors T, U and V, and the actuators heater and pump. A line is soon taken as quiet."""
    pump = {"signal": "u_2", "range": [0, 100], "safe": 0}
    plant = {"model": "state-space", "parameters": {"A": [[-1]], "B": [[1, 1]], "C": [[1]]}}
    sensors = {f"sensors.{name}.signal": "y" for name in "UV"}
    changes = {"plant": plant, "actuators.heater.signal": "u_1", "actuators.pump": pump}
    timing = {"loops.temperature.period": 0.1, "safety.hold_for": 0.2, "safety.watchdog": 100}
    return load_rig("heater-pi", changes | sensors | timing)


def transport_to(url, tags, lines=None, **keys):
    address = parse_address(url)
    device = SETTINGS[address.protocol].parse({"tags": tags, **keys})
    wiring = Wiring(bench_rig(), address, device, flattened(device.tags), ("devices", "it"))
    transport = new_transport(wiring, {} if lines is None else lines)
    transport.timeout = LONG
    return transport


@asynccontextmanager
async def connected(url, tags, lines=None, **keys):
    transport = transport_to(url, tags, lines, **keys)
    try:
        await transport.connect()
        yield transport
    finally:
        if not transport.ended.is_set():
            await transport.close()
        transport.abort()


async def readings(transport, *names):
    """By name: the value, or why there is none."""
    raws, bad = await transport.read(names)
    pairs = zip(names, raws, strict=True)
    return {name: bad.get(name) or transport.formats[name].value(raw) for name, raw in pairs}


async def put(transport, closing=False, **values):
    raws = [transport.formats[name].raw(value) for name, value in values.items()]
    return await transport.write(tuple(values), raws, closing)


def rtu(data):
    check = 0xFFFF
    for byte in data:
        check ^= byte
        for _ in range(8):
            check = check >> 1 ^ (0xA001 if check & 1 else 0)
    return data + check.to_bytes(2, "little")


def ascii_frame(data):
    return b":" + (data + bytes([-sum(data) % 256])).hex().upper().encode() + b"\r\n"


class Gateway(Device):
    """A Modbus device behind any framing. `deliver(write, reply)` can do mischief."""

    def __init__(self, scheme="modbus-rtu-tcp", **memory):
        super().__init__(**memory)
        self.scheme = scheme
        self.deliver = lambda write, reply: write(reply)

    @property
    def url(self):
        return f"{self.scheme}://127.0.0.1:{self.port}"

    async def converse(self, reader, writer):
        while True:
            if self.scheme == "modbus":
                self.number, _, length = struct.unpack(">HHH", await reader.readexactly(6))
                request = await reader.readexactly(length)
            elif self.scheme == "modbus-ascii":
                frame = await reader.readuntil(b"\r\n")
                request = bytes.fromhex(frame[1:-4].decode())
                assert frame == ascii_frame(request)
            else:
                frame = await reader.readexactly(8)
                frame += await reader.readexactly(frame[6] + 1) if frame[1] > 6 else b""
                request = frame[:-2]
                assert frame == rtu(request)
            if reply := self.answer(request[0], request[1:]):
                self.deliver(writer.write, self.framed(request[:1] + reply))

    def framed(self, data):
        if self.scheme == "modbus":
            return struct.pack(">HHH", self.number, 0, len(data)) + data
        return ascii_frame(data) if self.scheme == "modbus-ascii" else rtu(data)


class Instrument(Listener):
    """Answers each command from `replies`: a text, or None for silence, which is the default."""

    def __init__(self, replies=(), line_end=b"\r\n", reply_end=b"\r\n"):
        self.replies, self.commands = dict(replies), []
        self.line_end, self.reply_end = line_end, reply_end
        self.deliver = lambda write, reply: write(reply)

    @property
    def url(self):
        return f"text://127.0.0.1:{self.port}"

    async def converse(self, reader, writer):
        while True:
            command = (await reader.readuntil(self.line_end)).removesuffix(self.line_end).decode()
            self.commands.append(command)
            if (reply := self.answer(command)) is not None:
                self.deliver(writer.write, reply.encode("latin-1") + self.reply_end)

    def answer(self, command):
        return self.replies.get(command)


@asynccontextmanager
async def on_serial_port(mock):
    """Yield the path of a serial port, at the far end of which the mock converses."""
    loop, reader, (far_end, near_end) = (
        asyncio.get_running_loop(),
        asyncio.StreamReader(),
        os.openpty(),
    )

    class Writer:
        def write(self, data):
            os.write(far_end, data)

    loop.add_reader(far_end, lambda: reader.feed_data(os.read(far_end, 512)))
    conversation = asyncio.create_task(mock.converse(reader, Writer()))
    try:
        yield os.ttyname(near_end)
    finally:
        conversation.cancel()
        await asyncio.wait([conversation])
        loop.remove_reader(far_end)
        os.close(far_end)
        os.close(near_end)
