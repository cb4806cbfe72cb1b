"""Modbus RTU on a pseudo-terminal."""

import asyncio
import os

import pytest
from wire import LONG, SHORT, Device, heater, opened, until

from reactorloop.runtime import UnreachableError, run
from reactorloop.runtime.links.core.contract import LinkError

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")


def framed(data):
    check = 0xFFFF
    for byte in data:
        check ^= byte
        for _ in range(8):
            check = check >> 1 ^ (0xA001 if check & 1 else 0)
    return data + check.to_bytes(2, "little")


class Line(Device):
    echo = False

    def hear(self):
        request = os.read(self.far_end, 256)
        assert request == framed(request[:-2])
        reply = framed(request[:1] + self.answer(request[0], request[1:-2]))
        self.send(request * self.echo + reply)

    def send(self, data):
        os.write(self.far_end, data)


@pytest.fixture
async def line():
    line, loop = Line(), asyncio.get_running_loop()
    line.far_end, near_end = os.openpty()
    line.address = f"modbus-rtu://{os.ttyname(near_end)}?baud=115200&parity=N"
    loop.add_reader(line.far_end, line.hear)
    yield line
    loop.remove_reader(line.far_end)
    os.close(line.far_end)
    os.close(near_end)


async def test_an_adapter_that_echoes(line):
    line.echo = True
    rig = heater({"modbus.write_function": 6})
    async with opened(rig, line.address + "&echo=true") as link:
        await link.write([55], 1, False)
        assert (await link.read()).values == [21]
        # Under function 6 an echo looks exactly like a confirmation.
        line.exception = 4
        with pytest.raises(LinkError, match="device failure"):
            await link.write([66], 2, False)
    assert line.writes == [(0, [550]), (10, [1])]


async def test_a_late_reply_is_not_taken_for_the_next(line):
    async with opened(heater(), line.address) as link:
        await link.read()
        late, link.deadline = [], SHORT
        line.send = late.append
        with pytest.raises(LinkError, match="no reply"):
            await link.read()
        await until(lambda: late)
        del line.send
        line.memory["input"][0], link.deadline, asked = 990, LONG, len(line.requests)
        for _ in range(20):  # long enough for the port to be opened again
            line.send(late[0])
            await asyncio.sleep(0.005)
        with pytest.raises(LinkError):
            await link.read()
        assert len(line.requests) == asked
        await until(lambda: link.connection.is_up)
        assert (await link.read()).values == [99]


async def test_a_reply_of_the_wrong_length_is_refused(line):
    async with opened(heater(), line.address) as link:
        await link.read()
        line.answer = lambda *_: bytes([4, 4, 0, 1, 0, 2])
        with pytest.raises(LinkError, match="wrong length"):
            await link.read()


async def test_a_missing_port_is_unreachable(tmp_path):
    with pytest.raises(UnreachableError, match="no such file"):
        await run(heater(), f"modbus-rtu://{tmp_path}/port")
