"""Truncated, late, doubled and garbled replies, in every framing: none is ever a good reading.

The line runs on a clock of its own, so the order of events does not depend on this computer.
"""

import asyncio
import random
import selectors
import time
from collections import Counter

import pytest
from instruments import Gateway, Instrument, readings, transport_to

from reactorloop.runtime.links.core import line
from reactorloop.runtime.links.core.contract import LinkError

TIMEOUT, LATENCY = 0.045, 0.004
ADDRESSES = {"T": 0, "U": 5, "V": 9}
MISCHIEF = ("truncated", "late", "doubled", "garbled", "lost", "split", "unasked")


class HastyLoop(asyncio.SelectorEventLoop):
    """It never waits: its time jumps to the next timer."""

    now = 0.0

    def __init__(self):
        class Jumping(selectors.SelectSelector):
            def select(_, timeout):
                self.now += max(timeout, 1e-7)
                return []

        super().__init__(Jumping())

    def time(self):
        return self.now


class Wire(asyncio.WriteTransport):
    """Joins the transport under test to a mock, which answers in order."""

    def __init__(self, mock, dice, framed):
        super().__init__()
        self.mock, self.dice, self.framed = mock, dice, framed
        self.free_at, self.struck, self.allowed = 0.0, Counter(), 0
        self.requests = asyncio.StreamReader()
        self.write, mock.deliver = self.requests.feed_data, self.deliver
        self.conversation = asyncio.create_task(mock.converse(self.requests, self))

    async def open(self, address, listener):
        self.listener = listener  # as on a serial line, old replies reach a new connection
        return self

    def abort(self):
        pass

    def deliver(self, _, reply):
        dice, parts, kind = self.dice, [(LATENCY, reply)], None
        if self.allowed and dice.random() < 0.3:
            self.allowed, kind = 0, dice.choice(MISCHIEF)
            self.struck[kind] += 1
        cut, soon = dice.randrange(1, len(reply)), dice.uniform(0, LATENCY)
        if kind == "truncated":
            parts = [(LATENCY, reply[:cut])]
        elif kind == "late":
            parts = [(dice.uniform(1, 12) * TIMEOUT, reply)]
        elif kind == "doubled":
            parts.append((soon, reply))
        elif kind == "garbled":
            parts = [(LATENCY, self.framed.garbled(reply, dice))]
        elif kind == "lost":
            parts = []
        elif kind == "split":
            parts = [(LATENCY, reply[:cut]), (soon, reply[cut:])]
        elif kind == "unasked":
            parts.insert(0, (soon, self.framed.unasked))
        loop = asyncio.get_running_loop()
        for delay, data in parts:
            self.free_at = max(self.free_at, loop.time()) + delay
            loop.call_at(self.free_at, lambda data=data: self.listener.data_received(data))


class Modbus:
    def __init__(self, scheme):
        self.mock = Gateway(scheme, input={})
        self.url = f"{scheme}://COM1" if scheme == "modbus-ascii" else f"{scheme}://127.0.0.1:1"
        self.tags = {n: {"reference": 30001 + a, "type": "int16"} for n, a in ADDRESSES.items()}
        self.mock.number = 60000
        self.unasked = self.mock.framed(b"\x01\x04\x02\x77\x77")

    def hold(self, values):
        self.mock.memory["input"] = {ADDRESSES[name]: value for name, value in values.items()}

    def garbled(self, reply, dice):
        """TCP's own checksum guards the data, so only a header can be wrong there."""
        at = dice.randrange(9 if self.mock.scheme == "modbus" else len(reply))
        return reply[:at] + bytes([reply[at] ^ dice.randrange(1, 256)]) + reply[at + 1 :]


class Text:
    url, unasked = "text://127.0.0.1:1", b"7777\r\n"

    def __init__(self):
        self.mock, self.tags = Instrument(), {name: {"ask": f"IN_{name}"} for name in ADDRESSES}

    def hold(self, values):
        self.mock.replies = {f"IN_{name}": f"{value}.0" for name, value in values.items()}

    def garbled(self, reply, dice):
        """Without a checksum, a digit that turns into another cannot be noticed."""
        at = dice.randrange(len(reply))
        return reply[:at] + bytes([dice.choice(b"\1\x1b\x9c\xff#*?")]) + reply[at + 1 :]


async def trial(framed, seed, monkeypatch):
    wire = Wire(framed.mock, random.Random(seed), framed)
    monkeypatch.setattr(line, "open_wire", wire.open)
    link, good = transport_to(framed.url, framed.tags), 0
    link.timeout = TIMEOUT
    for scan in range(SCANS := 500):
        values = {name: 1000 * index + scan for index, name in enumerate(ADDRESSES, 1)}
        framed.hold(values)
        await asyncio.sleep(0.1)
        # One fault at a time: a line too many and a line too few can cancel out.
        wire.allowed = wire.free_at < time.perf_counter() and not link.ended.is_set()
        try:
            if link.ended.is_set():
                await link.connect()
            found = await readings(link, *ADDRESSES)
        except LinkError:
            continue
        numbers = {name: value for name, value in found.items() if not isinstance(value, str)}
        assert numbers.items() <= values.items(), (seed, scan)
        good += len(numbers) == len(values)
    wire.conversation.cancel()
    assert min(wire.struck[kind] for kind in MISCHIEF) > 10
    assert good > SCANS / 3


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu-tcp", "modbus-ascii", "text"])
def test_no_malformed_or_misattributed_reply_is_good(scheme, monkeypatch, caplog):
    with asyncio.Runner(loop_factory=HastyLoop) as runner:
        monkeypatch.setattr(time, "perf_counter", runner.get_loop().time)
        runner.run(trial(Text() if scheme == "text" else Modbus(scheme), 1, monkeypatch))
    assert not caplog.records
