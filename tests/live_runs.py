"""Runs that go on while a test operates them."""

import asyncio
import tempfile
import time
from contextlib import asynccontextmanager

import pytest

from reactorloop.runtime import LiveRun, Operator, run
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.simulation.plc.program import VirtualPlc
from reactorloop.runtime.simulation.plc.server import free_ports, served

# Quick scans, with deadlines that even a busy machine keeps.
BRISK = {"loops.temperature.period": 0.05, "safety.hold_for": 100, "modbus.timeout": 30}
PATIENCE = 60


@pytest.fixture(autouse=True)
def private(monkeypatch):
    """A private folder for this test alone, with a path short enough for a socket."""
    with tempfile.TemporaryDirectory(prefix="rl-") as folder:
        monkeypatch.setenv("REACTORLOOP_RUNTIME", folder)
        yield folder


def wait_until(condition):
    give_up = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.01)
    return result


async def until(condition):
    return await asyncio.to_thread(wait_until, condition)


class WatchedPlc(VirtualPlc):
    def __init__(self, rig):
        super().__init__(rig)
        self.writes = []

    def write(self, name, value):
        self.writes.append((name, value))
        super().write(name, value)


@asynccontextmanager
async def serving(rig):
    """Yield a virtual PLC that notes each write. It has a `url`."""
    plc = WatchedPlc(rig)
    async with served(plc, [parse_address("modbus://127.0.0.1:0")]) as (address,):
        plc.url = str(address)
        plc.start()
        yield plc


@asynccontextmanager
async def serving_devices(rig):
    """Yield a virtual PLC that serves each of `[devices]` on a free port. It has their `urls`."""
    plc = WatchedPlc(rig)
    async with served(plc, free_ports(rig)) as addresses:
        plc.urls = [
            f"{name}={at}" for name, at in zip(rig.settings.devices, addresses, strict=True)
        ]
        plc.start()
        yield plc


@asynccontextmanager
async def running(rig, url, out="live.sqlite", **options):
    """Yield the operator of a `run` that has made a scan. Afterwards it has a `summary`."""
    operator = Operator()
    task = asyncio.create_task(run(rig, url, out=out, operator=operator, **options))
    try:
        await until(lambda: task.done() or (operator.status and LiveRun(out).live))
        yield operator
    finally:
        operator.stop()
        operator.summary = await task


async def obeyed(operator, command):
    verdict = await asyncio.wrap_future(operator.ask(command))
    assert verdict.kind == "command", verdict
