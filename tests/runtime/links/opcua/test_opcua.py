"""What OPC UA servers need, each checked by what a server received."""

import asyncio

import pytest
import pytest_asyncio
from asyncua import Client
from opcua_device import node, opcua_device, opcua_heater
from wire import Cable, opened, until

from reactorloop.runtime import InputError, load_rig, run, survey
from reactorloop.runtime.links.core.contract import LinkError

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def server():
    async with opcua_device() as device:
        yield device


@pytest_asyncio.fixture(loop_scope="module")
async def device(server):
    await server.restart()
    return server


async def test_values_are_written_bare_and_in_the_type_of_their_node(device):
    async with opened(opcua_heater(alarm=node("Horn")), device.url) as link:
        readings = await link.read()
        await link.write([12.5], 3, True)
    assert (readings.values, readings.readbacks) == ([21], [40])
    assert device.writes == [("Heater", 12.5), ("Horn", True), ("Heartbeat", 3)]


async def test_an_integer_node_with_a_scale_by_index_and_with_whitespace(device):
    counts = {"node": " ns=2; s=Counts\n", "scale": 100 / 27648}
    async with opened(opcua_heater(heater=counts), device.url) as link:
        await link.write([100], 1, False)
        assert link.resolutions == [100 / 27648]
    assert device.writes[0] == ("Counts", 27648)


async def test_requests_are_split_at_the_limits_of_the_server(device):
    await device.restart(most=1)
    await device.set("Stop", True)
    async with opened(opcua_heater(alarm=node("Horn"), trip=node("Stop")), device.url) as link:
        readings = await link.read()
        await link.write([1], 1, True)
    assert (readings.values, readings.trip) == ([21], True)
    assert len(device.writes) == 3


@pytest.mark.parametrize(
    "status", ["BadSensorFailure", "UncertainLastUsableValue", "GoodLocalOverride"]
)
async def test_a_status_is_the_quality(device, status):
    await device.set('"DB"."T"', 25.0, status)
    async with opened(opcua_heater(), device.url) as link:
        assert (await link.read()).statuses == [status]
        await device.set('"DB"."T"', 25.0, "GoodClamped")
        assert (await link.read()).statuses == ["good"]


async def test_a_refused_output_keeps_the_heartbeat_back(device):
    async with opened(opcua_heater(), device.url) as link:
        device.refusal = "BadOutOfRange"
        with pytest.raises(LinkError, match="writing heater: BadOutOfRange"):
            await link.write([50], 1, False)
    assert not device.writes


async def test_a_value_travels_with_no_status_and_no_timestamp(device):
    async with Cable(device.port) as cable, opened(opcua_heater(), cable.opcua_url) as link:
        await link.write([1.0], None, False)
        # A DataValue's mask, of which bit 0 is the value; the type Float; and 1.0.
        assert cable.sent.endswith(bytes.fromhex("01 0a 0000803f"))


async def test_a_restart_with_moved_namespaces(device):
    async with Cable(device.port) as cable, opened(opcua_heater(), cable.opcua_url) as link:
        await link.read()
        cable.refuse()
        await until(lambda: not link.connection.is_up)
        await device.restart(index=3)
        await device.set('"DB"."T"', 77.0)
        await cable.listen()
        await until(lambda: link.connection.is_up)
        assert (await link.read()).values == [77]
        await link.write([5], 1, False)
    assert device.writes == [("Heater", 5), ("Heartbeat", 1)]


async def test_a_short_session_is_asked_for_and_kept_alive_between_scans(device):
    async with opened(opcua_heater(), device.url) as link:
        (session,) = device.sessions
        assert session.session_timeout <= 10
        touched = session._last_activity
        await until(lambda: session._last_activity != touched)
        assert (await link.read()).values == [21]
    assert not device.sessions


async def test_the_keys_are_renewed_before_they_expire(device, monkeypatch):
    renewals, original = [], Client.open_secure_channel

    async def short_lived(client, renew=False):
        await original(client, renew)
        client.secure_channel_timeout = 100
        renewals.append(renew)

    monkeypatch.setattr(Client, "open_secure_channel", short_lived)
    async with opened(opcua_heater(), device.url) as link:
        while sum(renewals) < 3:
            assert (await link.read()).values == [21]
            await asyncio.sleep(0.005)


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"T": node("Nowhere")}, r"T: the server has no such variable \(BadNodeIdUnknown"),
        ({"T": "nsu=urn:wrong;s=T"}, "T: the server has no namespace urn:wrong, only .*urn:lab"),
        ({"T": node("Text")}, "T: the node holds no number"),
        ({"T": node("Array")}, "T: the node holds an array"),
        ({"T": node("Counts"), "heater": node('"DB"."T"')}, "heater: this user may not write"),
        ({"heater": {"node": node("Counts"), "scale": 0.001}}, "heater: 0 to 100 does not fit"),
        ({"heartbeat": node("Horn")}, "heartbeat: 0 to 32767 does not fit"),
    ],
)
async def test_a_faulty_tag_is_named_and_nothing_is_written(device, tags, words):
    with pytest.raises(InputError, match=f"opcua.tags.{words}"):
        await run(opcua_heater(**tags), device.url)
    found = await survey(opcua_heater(**tags), device.url)
    assert sum(bool(tag.problem) for tag in found.tags.values()) == 1
    assert not device.writes
    assert not device.sessions


async def test_shadow_needs_no_right_to_write(device):
    rig = opcua_heater(T=node("Counts"), heater=node('"DB"."T"'))
    async with opened(rig, device.url, shadow=True) as link:
        assert (await link.read()).readbacks == [21]


async def test_without_tags_a_real_server_is_refused(device):
    with pytest.raises(InputError, match="is not the virtual PLC"):
        await run(load_rig("heater-pi"), device.url)
    assert not device.writes
    assert not device.sessions


async def test_security_is_never_given_up(device, tmp_path, monkeypatch):
    monkeypatch.setenv("REACTORLOOP_CERTIFICATES", str(tmp_path))
    with pytest.raises(InputError, match="does not offer Basic256Sha256"):
        await run(opcua_heater({"opcua.security": "Basic256Sha256"}), device.url)
