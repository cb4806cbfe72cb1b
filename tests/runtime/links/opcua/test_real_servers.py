"""The ways of real OPC UA servers and gateways."""

import asyncio
import struct
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from asyncua import ua
from instruments import connected, put, readings
from opcua_device import node, opcua_device
from wire import LONG, SHORT, Cable, until

from reactorloop.runtime.links.core.contract import LinkError
from reactorloop.runtime.links.core.transport import DeadlineError
from reactorloop.runtime.links.opcua import client

pytestmark = pytest.mark.asyncio(loop_scope="module")
T, HEATER = '"DB"."T"', '"DB"."Heater"'
TAGS = {"T": node(T), "heater": node(HEATER), "pump": node("Counts")}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server():
    async with opcua_device() as device:
        yield device


@pytest_asyncio.fixture(loop_scope="module")
async def device(server, monkeypatch):
    monkeypatch.setattr(client, "_TO_SHOW", 0.0)
    await server.restart()
    return server


def held(device, name):
    return device.server.read_attribute_value(ua.NodeId(name, device.index)).Value.Value


def on_write(device, monkeypatch, name, act):
    """`act(value)` takes the place of each write to the node, and returns a status."""
    usual = device._write

    async def write(item, user):
        if item.NodeId.Identifier != name:
            return await usual(item, user)
        return ua.StatusCode(await act(item))

    monkeypatch.setattr(device, "_write", write)


async def test_each_value_has_its_own_outcome(device, monkeypatch):
    async def clamp(item):
        await device.set(HEATER, max(item.Value.Value.Value, 20.0))
        return "GoodClamped"

    async def refuse(item):
        return "BadOutOfRange"

    on_write(device, monkeypatch, HEATER, clamp)
    on_write(device, monkeypatch, "Counts", refuse)
    async with connected(device.url, TAGS | {"alarm": node("Horn")}) as link:
        doubts = await put(link, heater=0, pump=0, alarm=1)
    assert doubts["heater"] == ("changed", "GoodClamped", 20)
    assert doubts["pump"][:2] == ("refused", "BadOutOfRange")
    assert ("alarm" not in doubts, held(device, "Horn")) == (True, True)


async def test_the_timeout_hint_is_the_real_timeout(device):
    async with Cable(device.port) as cable, connected(cable.opcua_url, TAGS) as link:
        link.timeout = 47.0
        await put(link, heater=1)
        # After the audit entry, which is empty, in the request's header.
        assert struct.pack("<iI", -1, 47000) in cable.sent


async def test_a_write_that_lands_after_the_closing_one_is_undone(device, monkeypatch):
    monkeypatch.setattr(client, "_LATE_WRITE", 10 * LONG)
    monkeypatch.setattr(client, "_VIGIL", LONG)
    async with Cable(device.port) as cable, connected(cable.opcua_url, TAGS) as link:
        cable.silent, link.timeout = True, SHORT
        with pytest.raises(DeadlineError):
            await put(link, heater=90)
        cable.silent, link.timeout = False, LONG
        await link.connect()
        closing = asyncio.create_task(put(link, closing=True, heater=0))
        await until(lambda: device.writes)
        await device.set(HEATER, 90.0)
        await until(lambda: held(device, HEATER) == 0)
        closing.cancel()
        await asyncio.wait([closing])
    assert device.writes == [("Heater", 0), ("Heater", 0)]


async def test_a_closing_write_that_does_not_show_is_not_confirmed(device, monkeypatch):
    async def ignore(item):
        return "Good"

    on_write(device, monkeypatch, HEATER, ignore)
    async with connected(device.url, TAGS) as link:
        assert not await put(link, heater=0, pump=5)
        doubts = await put(link, closing=True, heater=0, pump=5)
        assert {name: doubt[::2] for name, doubt in doubts.items()} == {"heater": ("changed", 40)}
        await device.set(HEATER, 0.0, "BadWaitingForInitialData")
        assert (await put(link, closing=True, heater=0))["heater"].kind == "unconfirmed"


async def test_a_good_value_with_an_old_timestamp_is_stale(device):
    async with connected(device.url, {"T": {"node": node(T), "stale_after": "10 min"}}) as link:
        for minutes, found in ((0, 25), (11, "stale"), (5, 25)):
            await device.set(T, 25.0, stamp=datetime.now(UTC) - timedelta(minutes=minutes))
            assert await readings(link, "T") == {"T": found}


async def test_a_timestamp_that_stands_still_goes_stale_though_its_clock_is_ahead(device):
    await device.set(T, 25.0, stamp=datetime.now(UTC) + timedelta(hours=1))
    async with connected(device.url, {"T": {"node": node(T), "stale_after": 0.05}}) as link:
        await readings(link, "T")
        await asyncio.sleep(0.06)
        assert await readings(link, "T") == {"T": "stale"}


@pytest.mark.parametrize("state", ["Failed", "Suspended"])
async def test_a_server_that_is_not_running_fails_the_link(device, state):
    async def become(state):
        value = ua.DataValue(ua.Variant(ua.ServerState[state], ua.VariantType.Int32))
        await device.server.write_attribute_value(device.server.nodes.server_state.nodeid, value)

    async with connected(device.url, TAGS) as link:
        await become(state)
        try:
            with pytest.raises(LinkError, match=f"state is {state}"):
                await readings(link, "T")
        finally:
            await become("Running")
        assert await readings(link, "T") == {"T": 21}


async def test_a_limit_that_is_not_published_is_found_by_halving(device):
    device.most = 2
    async with connected(device.url, TAGS | {"alarm": node("Horn")}) as link:
        assert await readings(link, "T", "heater", "pump") == {"T": 21, "heater": 40, "pump": 0}
        assert not await put(link, heater=1, pump=2, alarm=1)
    assert device.writes == [("Heater", 1), ("Counts", 2), ("Horn", True)]


ARRAYS = {"T": ("Array", 1), "U": ("Array", 0), "heater": ("Outputs", 2), "pump": ("Outputs", 0)}
IN_ARRAYS = {name: {"node": node(array), "index": i} for name, (array, i) in ARRAYS.items()}


async def test_values_in_arrays_on_a_server_that_ignores_index_ranges(device):
    async with connected(device.url, IN_ARRAYS) as link:
        assert await readings(link, "T", "U", "heater") == {"T": 2, "U": 1, "heater": 3}
        assert not await put(link, closing=True, heater=30, pump=10)
    assert held(device, "Outputs") == [10, 2, 30]


async def test_an_index_must_fit_its_node(device):
    tags = {"T": {"node": node("Array"), "index": 2}, "U": {"node": node(T), "index": 0}}
    async with connected(device.url, tags) as link:
        faults = await link.faulty_tags(("T", "U"))
    assert "has 2 values" in faults["T"] and "no simple array" in faults["U"]


async def test_a_boolean_node_stands_for_a_range_and_can_be_inverted(device):
    tags = {"pump": node("Horn"), "trip": {"node": node("Stop"), "invert": True}}
    async with connected(device.url, tags) as link:
        assert not await put(link, pump=100)
        assert await readings(link, "pump", "trip") == {"pump": 100, "trip": 1}
    assert device.writes == [("Horn", True)]
