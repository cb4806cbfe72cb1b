"""Links under the behaviour of Windows, which is patched in."""

import asyncio
import os
import socket
import time
from itertools import pairwise

import pytest
import serial
from pymodbus.transport.serialtransport import SerialTransport
from wire import Device, heater, link_to, opened, until

from reactorloop.runtime import UnreachableError
from reactorloop.runtime.host.errors import plain_cause
from reactorloop.runtime.host.timers import Timer, sleep_at_least
from reactorloop.runtime.links.core.contract import LinkError


@pytest.fixture
async def early_timers(monkeypatch):
    """Windows runs a timer 15.6 ms early. Here it is far earlier, so that load cannot hide it."""
    monkeypatch.setattr(asyncio.get_running_loop(), "_clock_resolution", 30.0)


async def test_a_deadline_counts_only_once_it_has_passed(monkeypatch):
    async with Device() as device, opened(heater(), device.url) as link:
        await link.read()
        link.deadline = 20.0
        with monkeypatch.context() as patch:
            patch.setattr(asyncio.get_running_loop(), "_clock_resolution", 30.0)
            assert (await link.read()).values == [21]
            await link.write([55], 1, False)
        assert device.accepted == 1


async def test_timers_and_sleeps_take_their_whole_time(early_timers):
    start, rung = time.perf_counter(), []
    Timer(0.02, lambda _: rung.append(time.perf_counter()))
    Timer(0.01, rung.append).cancel()
    sleeper = asyncio.create_task(sleep_at_least(0.03))
    while not sleeper.done():  # noqa: ASYNC110
        await asyncio.sleep(0)
    assert time.perf_counter() - start >= 0.03
    [moment] = rung
    assert moment - start >= 0.02


class Port:
    """A serial port as pyserial has it on Windows, with a Modbus device behind it."""

    def __init__(self):
        self.device, self.waiting, self.written_at = Device(), b"", []
        self.aborts = self.unplugged = False

    def write(self, request):
        self.written_at.append(time.perf_counter())
        assert len(self.written_at) < 1000, "the write is repeated without end"
        if self.aborts:
            return 0
        reply, check = request[:1] + self.device.answer(request[0], request[1:-2]), 0xFFFF
        for byte in reply:
            check ^= byte
            for _ in range(8):
                check = check >> 1 ^ (0xA001 if check & 1 else 0)
        self.waiting = reply + check.to_bytes(2, "little")
        return len(request)

    @property
    def in_waiting(self):
        if self.unplugged:
            raise serial.SerialException("ClearCommError failed")
        return len(self.waiting)

    def read(self, _):
        data, self.waiting = self.waiting, b""
        return data

    def close(self):
        pass


@pytest.fixture
def port(monkeypatch):
    port = Port()
    monkeypatch.setattr(SerialTransport, "force_poll", True)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: port)
    return port


@pytest.mark.parametrize("fault", ["aborts", "unplugged"])
async def test_a_port_that_fails_is_a_link_failure_and_is_opened_again(port, fault):
    async with opened(heater({"safety.hold_for": 1}), "modbus-rtu://COM3?baud=115200") as link:
        await link.read()
        link.deadline = 5.0
        setattr(port, fault, True)
        with pytest.raises(LinkError, match="connection lost"):
            await link.write([55], 1, False)
        setattr(port, fault, False)
        await until(lambda: link.connection.is_up)
        assert (await link.read()).values == [21]


async def test_serial_frames_keep_their_gap(port, monkeypatch):
    async with opened(heater(), "modbus-rtu://COM3?baud=1200") as link:
        port.written_at.clear()
        with monkeypatch.context() as patch:
            patch.setattr(asyncio.get_running_loop(), "_clock_resolution", 0.1)
            await link.write([55], 1, False)
    assert min(b - a for a, b in pairwise(port.written_at)) >= 3.5 * 11 / 1200


def windows_error(kind, number, code):
    error = kind(number, "Der Vorgang ist fehlgeschlagen.")
    error.winerror = code
    return error


async def test_a_refused_connection_is_called_refused(monkeypatch):
    async def refuse(*_):
        raise windows_error(ConnectionRefusedError, 22, 1225)

    monkeypatch.setattr(asyncio.get_running_loop(), "sock_connect", refuse)
    link = link_to(heater(), "modbus://127.0.0.1:1")
    with pytest.raises(UnreachableError, match="reached: connection refused"):
        await link.open()
    await link.close()


@pytest.mark.parametrize(
    ("error", "phrase"),
    [
        (windows_error(OSError, 22, 121), "connection timed out"),
        (windows_error(OSError, 22, 1232), "no route to host"),
        (windows_error(OSError, 22, 99), "der Vorgang ist fehlgeschlagen"),
        (OSError(10048, "error while attempting to bind"), "address already in use"),
        (socket.gaierror(11001, "getaddrinfo failed"), "getaddrinfo failed"),
        (socket.gaierror(8, "nodename nor servname provided"), "nodename nor servname provided"),
        (OSError(2, "could not open port"), os.strerror(2).lower()),
        (TimeoutError(), "TimeoutError"),
    ],
)
def test_each_system_names_the_cause(error, phrase):
    assert plain_cause(error) == phrase
