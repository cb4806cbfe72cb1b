"""A network that fails, between each client and a server on loopback."""

import asyncio
import gc
import os
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass

import pytest
import pytest_asyncio
from opcua_device import opcua_device, opcua_heater
from wire import LONG, SHORT, Cable, Device, heater, link_to, opened, scans, until

from reactorloop.runtime import Rig, UnreachableError, run
from reactorloop.runtime.links import plc
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.links.core.contract import LinkError

pytestmark = pytest.mark.asyncio(loop_scope="module")
# The heater stands at 40 %, and the controller keeps raising it.
SETTINGS = {"setpoints.T": 30, "safety.hold_for": 5, "safety.watchdog": 100}


@dataclass
class Bench:
    rig: Rig
    device: object
    cable: Cable
    url: str

    @property
    def outputs(self):
        """What the heater has received, in per cent."""
        if isinstance(self.device, Device):
            return [data[0] / 10 for address, data in self.device.writes if address == 0]
        return [value for name, value in self.device.writes if name == "Heater"]

    @property
    def heartbeats(self):
        return len(self.device.writes) - len(self.outputs)

    async def fail(self, fault, link):
        link.deadline = SHORT
        if fault == "refused":
            self.cable.refuse()
        elif fault == "silent":
            self.cable.silent = True
        else:
            self.cable.replies.clear()

    async def mend(self, fault, link):
        if fault == "refused":
            await self.cable.listen()
        link.deadline, self.cable.silent = LONG, False
        self.cable.replies.set()
        await until(lambda: link.connection.is_up)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server():
    async with opcua_device() as device:
        yield device


@asynccontextmanager
async def restarted(server):
    await server.restart()
    yield server


@pytest_asyncio.fixture(params=["modbus", "opc.tcp"], loop_scope="module")
async def bench(request, server, caplog):
    modbus = request.param == "modbus"
    async with Device() if modbus else restarted(server) as device, Cable(device.port) as cable:
        rig = (heater if modbus else opcua_heater)(SETTINGS)
        yield Bench(rig, device, cable, f"{request.param}://127.0.0.1:{cable.port}")
    gc.collect()
    assert not [r for r in caplog.get_records("call") if r.name == "asyncio"]


async def outage(bench, fault, start, end, count):
    link = link_to(bench.rig, bench.url)

    async def before(time):
        if time == start:
            await bench.fail(fault, link)
        if time == end:
            await bench.mend(fault, link)

    return await scans(bench.rig, link, count, before)


@pytest.mark.parametrize("fault", ["refused", "silent", "late"])
async def test_after_a_short_outage_control_resumes_without_a_bump(bench, fault):
    trace = await outage(bench, fault, 3, 6, 10)
    assert trace.summary.succeeded
    assert list(trace["T.quality"]) == ["good"] * 3 + ["link lost"] * 3 + ["good"] * 4
    *outputs, closing = bench.outputs
    assert (len(outputs), bench.heartbeats, closing) == (7, 7, 0)
    assert outputs[3] == outputs[2]
    assert outputs[2] < outputs[-1] < outputs[2] + 3 * (outputs[2] - outputs[1]) + 3


@pytest.mark.parametrize("fault", ["refused", "silent"])
async def test_after_a_long_outage_the_safe_values_come_first(bench, fault):
    trace = await outage(bench, fault, 3, 10, 12)
    assert [(trip.time, trip.source) for trip in trace.summary.trips] == [(8, "link")]
    assert min(bench.outputs[:3]) >= 40
    assert bench.outputs[3:] == [0, 0, 0]
    assert trace.summary.tripped


async def test_a_restart_shows_in_the_output_tags_and_causes_no_bump():
    async with Device() as device, Cable(device.port) as cable:
        bench = Bench(heater(SETTINGS), device, cable, f"modbus://127.0.0.1:{cable.port}")
        link = link_to(bench.rig, bench.url)

        async def before(time):
            if time == 6:
                await bench.fail("refused", link)
                device.memory["holding"] = {0: 0, 10: 0}
            if time == 8:
                await bench.mend("refused", link)

        trace = await scans(bench.rig, link, 12, before)
    assert bench.outputs[5] >= 40 and bench.outputs[6:8] == [0, 0]
    assert 0 < bench.outputs[8] < bench.outputs[9] < 40
    assert "as after a restart" in trace.messages("alarm")[0]


async def test_the_closing_write_waits_for_the_link_after_a_failed_read(bench, monkeypatch):
    monkeypatch.setattr(plc, "_LAST_CHANCE", LONG)
    async with opened(bench.rig, bench.url) as link:
        bench.cable.refuse()
        with pytest.raises(LinkError):
            await link.read()
        await asyncio.gather(link.write([0], None, False, closing=True), bench.cable.listen())
    assert bench.outputs == [0]


async def test_a_reset_fails_the_request_at_once_and_is_mended(bench):
    async with opened(bench.rig, bench.url) as link:
        bench.cable.replies.clear()
        writing = asyncio.create_task(link.write([50], 1, False))
        await until(lambda: bench.outputs)
        bench.cable.reset()
        with pytest.raises(LinkError) as failure:
            await writing
        assert "no reply" not in str(failure.value)
        await bench.mend("reset", link)
        await link.write([60], 1, False)
    assert (bench.outputs, bench.heartbeats) == ([50, 60], 1)


async def test_slow_replies_within_the_deadline_do_no_harm(bench):
    bench.cable.delay = 0.02
    trace = await scans(bench.rig, link_to(bench.rig, bench.url), 3)
    assert not trace.messages("link")
    assert (len(bench.outputs), bench.heartbeats) == (4, 3)


async def test_a_write_that_times_out_ends_its_connection_and_is_not_resent(bench):
    async with opened(bench.rig, bench.url) as link:
        (first,) = bench.cable.connections
        await bench.fail("late", link)
        with pytest.raises(LinkError, match=r"no reply within 0\.05 s"):
            await link.write([50], 1, False)
        await until(lambda: first not in bench.cable.connections)
        await bench.mend("late", link)
        assert (await link.read()).values == [21]
    assert bench.outputs in ([50], [])
    assert not bench.heartbeats


async def test_a_stall_of_this_host_is_not_blamed_on_the_plc(bench):
    async with opened(bench.rig, bench.url) as link:
        await link.read()
        link.deadline = 1.0
        asyncio.get_running_loop().call_soon(time.sleep, 1.3)
        assert (await link.read()).values == [21]


async def test_a_cancellation_is_never_swallowed(bench):
    async with opened(bench.rig, bench.url) as link:
        for turns in range(24):  # one of them coincides with the reply
            await until(lambda: link.connection.is_up)
            await link.read()
            reading = asyncio.create_task(link.read())
            for _ in range(turns):
                await asyncio.sleep(0)
            if reading.cancel():
                await asyncio.wait([reading])
                assert reading.cancelled()


async def test_the_closing_write_waits_for_the_link(bench, monkeypatch):
    link = link_to(bench.rig, bench.url)

    async def before(time):
        if time == 2:
            bench.cable.refuse()
            await until(lambda: not link.connection.is_up)
            mending.append(asyncio.create_task(bench.cable.listen()))

    mending = []
    monkeypatch.setattr(plc, "_LAST_CHANCE", LONG)
    trace = await scans(bench.rig, link, 2, before)
    assert trace.summary.succeeded
    assert bench.outputs[2:] == [0]


async def test_a_closing_write_that_fails_is_reported(bench, monkeypatch):
    monkeypatch.setattr(plc, "_LAST_CHANCE", 0.1)
    trace = await outage(bench, "refused", 2, None, 3)
    assert "safe values could not be written" in trace.summary.failure
    assert len(bench.outputs) == 2


async def test_a_silent_server_is_unreachable(bench, monkeypatch):
    monkeypatch.setattr(plc, "_PATIENCE", 0.2)
    bench.cable.silent = True
    with pytest.raises(UnreachableError, match="no reply within"):
        await run(bench.rig, bench.url)
    await until(lambda: not bench.cable.connections)


async def test_reconnection_backs_off(bench):
    async with opened(bench.rig, bench.url):

        async def hang_up(reader, writer):
            attempts.append(time.perf_counter())

        attempts, bench.cable.converse = [], hang_up
        bench.cable.reset()
        await until(lambda: len(attempts) >= 5)
    assert attempts[4] - attempts[0] >= 0.05 + 0.1 + 0.2 + 0.4 - 0.02


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts files in /proc")  # noqa: PTH112
async def test_a_hundred_reconnections_leak_nothing(bench):
    async def held():
        await asyncio.sleep(0.1)
        gc.collect()
        files = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
        return files, len(asyncio.all_tasks())

    async def settles_at(level):
        async with asyncio.timeout(LONG):
            while any(now > then for now, then in zip(await held(), level, strict=True)):
                pass

    idle = await held()
    async with opened(bench.rig, bench.url) as link:
        connected = await held()
        for count in range(100):
            accepted = bench.cable.accepted
            if count % 2:
                bench.cable.reset()
            else:
                link.transport.abort()
            await until(lambda n=accepted: bench.cable.accepted > n and link.connection.is_up)
            await link.write([count], count, False)
            assert len(getattr(bench.device, "sessions", [link])) == 1
        await settles_at(connected)
    await settles_at(idle)
    assert bench.outputs == list(range(100))
    assert not getattr(bench.device, "sessions", [])


async def test_the_read_and_the_write_together_fit_in_a_scan(bench):
    assert 2 * plc.PlcLink(bench.rig, parse_address(bench.url)).deadline < bench.rig.period
