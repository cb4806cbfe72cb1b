"""The virtual PLC's watchdog and its servers."""

import asyncio
import math
from contextlib import asynccontextmanager

import pytest
from asyncua import Client, ua
from opcua_device import node, opcua_heater
from pymodbus.client import AsyncModbusTcpClient
from wire import HEATER_TAGS, LONG, Listener, heater, opened, until

from reactorloop.runtime import InputError, load_rig, run, serve_plc, survey
from reactorloop.runtime.execution.clocks import WallClock
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.simulation.plc.program import VirtualPlc


@pytest.fixture
def at(monkeypatch):
    """A function that sets the wall clock, and brings a PLC up to it."""

    def move(plc, seconds):
        monkeypatch.setattr(WallClock, "now", lambda clock: seconds * clock.speed)
        plc.cycle()
        return plc.read("heater")

    return move


def test_the_watchdog_is_armed_by_the_first_change_and_holds_the_safe_value(at):
    events = []
    plc = VirtualPlc(load_rig("heater-pi"), tell=events.append)
    plc.write("heater", 60)
    plc.write("heartbeat", 0)
    assert at(plc, 100) == 60
    plc.write("heartbeat", 1)
    assert at(plc, 109.9) == 60
    plc.write("heartbeat", 1)
    assert at(plc, 200) == 0
    # The heater went off at 110 s, not when the PLC next looked; 60 s of that is dead time.
    assert plc.read("T") == pytest.approx(
        21 + 42 * (1 - math.exp(-110 / 150)) * math.exp(-30 / 150)
    )
    plc.write("heater", 70)
    plc.write("heartbeat", 2)
    assert at(plc, 201) == 0
    plc.write("heater", 70)
    assert at(plc, 202) == 70
    assert [event.time for event in events] == [110, 200]


def test_under_speed_up_the_watchdog_counts_wall_seconds(at):
    plc = VirtualPlc(load_rig("heater-pi"), speed=100)
    plc.write("heater", 60)
    plc.write("heartbeat", 1)
    assert (at(plc, 9.9), at(plc, 10.1)) == (60, 0)


def test_the_plant_waits_for_the_run(at):
    plc = VirtualPlc(load_rig("heater-pi", {"simulation.initial.heater": 50}))
    at(plc, 1000)
    assert plc.read("T") == 21


@asynccontextmanager
async def serving(rig, *urls):
    ready = []
    server = asyncio.create_task(serve_plc(rig, urls, ready=ready.extend))
    try:
        await until(lambda: ready or server.done())
        yield ready or await server
    finally:
        server.cancel()
        await asyncio.wait([server])


async def test_modbus_serves_the_very_map_of_the_rig():
    rig = heater(
        {"plant.parameters.offset": -0.1, "modbus.write_function": 6},
        heater={"reference": 40001, "type": "float32", "order": "CDAB"}
        | {"readback": {"reference": 30002, "type": "uint16", "scale": 0.01, "device": 7}},
        trip={"reference": 1},
        alarm={"reference": 2},
        plc_heartbeat={"table": "input", "address": 9000, "bit": 2},
    )
    async with serving(rig, "modbus://localhost:0") as (url,), opened(rig, url) as link:
        await link.write([99.9], 5, True)
        port = parse_address(url).port
        async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=LONG) as client:
            assert (await client.read_input_registers(0)).registers == [0xFFFF]
            assert (await client.read_input_registers(1, device_id=7)).registers == [9990]
            assert (await client.read_holding_registers(0, count=2)).registers == [0xCCCD, 0x42C7]
            assert (await client.read_coils(0, count=2)).bits[:2] == [False, True]
            assert (await client.read_holding_registers(0, count=3)).exception_code == 2
            assert (await client.read_holding_registers(0, device_id=3)).exception_code == 11
            assert (await client.write_registers(0, [0, 0x7FC0])).exception_code == 3
            await client.write_coil(0, True)
        first, second = await link.read(), await link.read()
    assert first.trip
    assert {first.plc_heartbeat, second.plc_heartbeat} == {0, 1}


async def test_a_bad_sensor_in_an_integer_register_goes_upscale():
    rig = heater({"simulation.events": [{"at": 0, "fault": "sensor-bad", "signal": "T"}]})
    async with serving(rig, "modbus://127.0.0.1:0") as (url,):
        assert (await survey(rig, url)).tags["T"].raw == 32767


async def test_one_plant_behind_both_protocols_with_the_nodes_of_the_rig():
    tags = {"heater": {"node": "ns=5;i=7", "scale": 100}, "trip": node("Stop")}
    rig = opcua_heater({"modbus.tags": HEATER_TAGS}, **tags)
    async with serving(rig, "modbus://127.0.0.1:0", "opc.tcp://127.0.0.1:0") as (modbus, opcua):
        async with opened(rig, modbus) as link:
            await link.write([25], None, False)
        assert (await survey(rig, opcua)).tags["heater"].raw == 0.25
        async with Client(opcua, timeout=LONG, watchdog_intervall=LONG) as client:
            assert await client.get_node("ns=5;i=7").read_value() == 0.25
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await client.get_node("ns=5;i=7").write_value(1)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client.nodes.namespace_array.write_value(["x"])
        for url in (modbus, opcua):
            with pytest.raises(InputError, match="another rig's map"):
                await run(load_rig("heater-pi"), url)
        assert (await survey(rig, modbus)).tags["heater"].value == 25


@pytest.mark.parametrize("scheme", ["modbus", "opc.tcp"])
async def test_a_taken_port_is_a_clear_error(scheme):
    async with Listener() as other:
        with pytest.raises(InputError, match=r"--serve: .*address already in use.*another port"):
            await serve_plc(load_rig("heater-pi"), f"{scheme}://127.0.0.1:{other.port}")
