"""What Modbus devices need, each checked by what a device received."""

import asyncio
import json
import math
from pathlib import Path

import pytest
from wire import HEATER_TAGS, LONG, SHORT, Device, Listener, heater, link_to, opened, scans, until

from reactorloop.runtime import InputError, UnreachableError, replay, run
from reactorloop.runtime.links.core.contract import LinkError
from support import cli

# 123456.0 is 0x47F12000 as a float32.
ORDERS = {"ABCD": [0x47F1, 0x2000], "CDAB": [0x2000, 0x47F1], "BADC": [0xF147, 0x0020]}
ORDERS["DCBA"] = [0x0020, 0xF147]


@pytest.fixture
async def device():
    async with Device() as device:
        yield device


@pytest.mark.parametrize(("order", "words"), ORDERS.items())
async def test_each_byte_order_is_read_and_written(device, order, words):
    tag = {"address": 0, "type": "float32", "order": order}
    wide = {"actuators.heater.range": [0, 1e6]}
    rig = heater(wide, T=tag | {"table": "input"}, heater=tag | {"table": "holding"})
    device.memory = {"input": dict(enumerate(words)), "holding": {0: 0, 1: 0, 10: 0}}
    async with opened(rig, device.url) as link:
        assert (await link.read()).values == [123456.0]
        await link.write([123456.0], 7, False)
    assert device.writes == [(0, words), (10, [7])]


@pytest.mark.parametrize(
    ("tag", "words", "value"),
    [
        ({"type": "int16", "scale": 0.1}, [0xFFFF], -0.1),
        ({"type": "uint16", "scale": 0.1}, [0xFFFF], 6553.5),
        ({"type": "int16", "scale": 0.5, "offset": -10, "order": "BADC"}, [0x0100], -9.5),
        ({"type": "int32"}, [0xFFFF, 0xFFFE], -2),
        ({"type": "uint32", "order": "CDAB"}, [2, 0x8000], 2**31 + 2),
    ],
)
async def test_the_sign_comes_before_the_scale(device, tag, words, value):
    device.memory["input"] = dict(enumerate(words))
    async with opened(heater(T={"reference": 30001} | tag), device.url) as link:
        assert (await link.read()).values == [pytest.approx(value)]


async def test_a_reference_and_an_address_reach_different_registers(device):
    device.memory["holding"] |= {40001: 333}
    tags = {"heater": {"reference": 40001, "type": "int16", "scale": 0.1}}
    tags["T"] = {"table": "holding", "address": 40001, "type": "int16", "scale": 0.1}
    async with opened(heater(**tags), device.url) as link:
        readings = await link.read()
    assert [*readings.values, *readings.readbacks] == pytest.approx([33.3, 40])


async def test_reads_merge_up_to_the_limit_and_never_across_a_gap(device):
    addresses = {f"T{n}": 2 * n for n in range(1, 70)} | {"T": 0, "far": 141}
    tags = {n: {"table": "input", "address": a, "type": "uint32"} for n, a in addresses.items()}
    rig = heater({f"sensors.{name}.signal": "y" for name in addresses}, **tags)
    device.memory["input"] = {a + half: half * a for a in addresses.values() for half in (0, 1)}
    async with opened(rig, device.url) as link:
        await link.read()
        device.requests.clear()
        assert (await link.read()).values == [addresses[name] for name in rig.sensors]
    assert device.requests == [(1, 4, 0, 124), (1, 4, 124, 16), (1, 4, 141, 2)]


async def test_a_device_with_a_lower_limit(device):
    tags = {n: {"reference": 30001 + a, "type": "int16"} for a, n in enumerate(("T", "U", "V"))}
    sensors = {"sensors.U.signal": "y", "sensors.V.signal": "y"}
    device.memory["input"], device.most = {0: 5, 1: 6, 2: 7}, 2
    with pytest.raises(InputError, match="registers_per_request"):
        await run(heater(sensors, **tags), device.url)
    rig = heater(sensors | {"modbus.registers_per_request": 2}, **tags)
    async with opened(rig, device.url) as link:
        assert (await link.read()).values == [5, 6, 7]


@pytest.mark.parametrize(("register", "coil"), [(6, 5), (16, 15)])
async def test_the_rig_chooses_the_write_function(device, register, coil):
    device.functions = {1, 3, 4, register, coil}
    device.memory["coil"] = {4: 0}
    rig = heater({"modbus.write_function": register}, alarm={"reference": 5})
    async with opened(rig, device.url) as link:
        await link.write([12.34], 1, True)
    assert device.requests[-3:] == [
        (1, coil, 4, [1]),
        (1, register, 0, [123]),
        (1, register, 10, [1]),
    ]


async def test_bits_devices_and_read_backs(device):
    back = {"table": "input", "address": 1, "type": "int16", "scale": 0.5, "device": 9}
    rig = heater(
        heater=HEATER_TAGS["heater"] | {"readback": back},
        trip={"table": "input", "address": 2, "bit": 3},
        plc_heartbeat={"table": "discrete", "address": 8},
    )
    device.memory |= {"input": {0: 210, 1: 70, 2: 0xFFF7}, "discrete": {8: 1}}
    async with opened(rig, device.url) as link:
        first = await link.read()
        device.memory["input"][2], device.memory["discrete"][8] = 8, 0
        second = await link.read()
        assert link.resolutions == [0.5]
    assert (first.readbacks, first.trip, first.plc_heartbeat) == ([40], False, 1)
    assert (second.readbacks, second.trip, second.plc_heartbeat) == ([35], True, 0)
    assert (9, 4, 1, 1) in device.requests


async def test_a_read_back_that_turns_bad_raises_an_alarm_and_replays(device):
    back = {"table": "input", "address": 5, "type": "int16", "scale": 0.1}
    changes = {"actuators.heater.follow_time": 3, "actuators.heater.follow_within": 100}
    rig = heater(changes, heater=HEATER_TAGS["heater"] | {"readback": back})
    device.memory["input"][5] = 400

    async def unplug_for_a_while(time):
        if time == 2:
            del device.memory["input"][5]
        if time == 8:
            device.memory["input"][5] = 400

    trace = await scans(rig, link_to(rig, device.url), 14, unplug_for_a_while)
    assert [(e.time, e.message) for e in trace.events if e.kind.startswith("alarm")] == [
        (5, "heater may not follow: its read-back is bad"),
        (11, "heater follows again"),
    ]
    assert replay(trace.summary.run).max_difference == 0


@pytest.mark.parametrize("shadow", [False, True])
async def test_the_output_tag_is_read_once_or_in_shadow_always(device, shadow):
    async with opened(heater(), device.url, shadow=shadow) as link:
        assert (await link.read()).readbacks == [40]
        assert math.isnan((await link.read()).readbacks[0]) != shadow


async def test_a_value_between_two_steps_stays_in_range(device):
    async with opened(heater({"actuators.heater.range": [0, 99.97]}), device.url) as link:
        await link.write([99.97], 1, False)
    assert device.writes[0] == (0, [999])


async def test_a_run_reads_every_tag_and_then_starts_where_the_heater_stands(device):
    rig = heater()
    await scans(rig, link_to(rig, device.url), 2)
    before_any_write = device.requests[: [r[1] for r in device.requests].index(16)]
    assert {request[1:3] for request in before_any_write} == {(4, 0), (3, 0), (3, 10)}
    assert device.writes[:2] == [(0, [400]), (10, [1])]
    assert device.writes[-2:] == [(10, [2]), (0, [0])]


async def test_a_tag_that_the_device_lacks_is_named_and_nothing_is_written(device):
    del device.memory["holding"][10]
    with pytest.raises(InputError, match=r"modbus.tags.heartbeat: device exception 2 \(illegal"):
        await run(heater(), device.url)
    assert not device.writes


async def test_a_device_that_fails_at_the_start_is_unreachable(device):
    device.exception = 11
    with pytest.raises(UnreachableError, match="no device with this id"):
        await run(heater(), device.url)


async def test_a_device_exception_is_bad_quality_and_a_failed_write(device):
    async with opened(heater(), device.url) as link:
        device.exception = 6
        assert (await link.read()).statuses == ["device exception 6 (device busy)"]
        with pytest.raises(LinkError, match="writing heater: device exception 6"):
            await link.write([50], 1, False)
        device.exception = 0
        await link.write([60], 1, False)
    assert (device.writes, device.accepted) == ([(0, [600]), (10, [1])], 1)


async def test_a_trip_input_that_cannot_be_read_fails_the_read(device):
    device.memory["coil"] = {0: 0}
    async with opened(heater(trip={"reference": 1}), device.url) as link:
        device.memory["coil"].clear()
        with pytest.raises(LinkError, match="trip: device exception 2"):
            await link.read()


async def test_a_dead_device_does_not_keep_the_safe_values_from_a_live_one(device):
    device.memory["holding"][5] = 0
    rig = heater(
        {"safety.hold_for": 2, "safety.watchdog": 100},
        heater=HEATER_TAGS["heater"] | {"device": 2},
        alarm={"reference": 40006, "type": "int16"},
    )
    link = link_to(rig, device.url)

    async def before(time):
        device.dead, link.deadline = {1}, 4 * SHORT
        await until(lambda: link.connection.is_up)
        if device.memory["holding"][0] == 0:
            device.dead, link.deadline = set(), LONG
            reached.append(time)

    reached = []
    trace = await scans(rig, link, 14, before)
    assert reached
    assert trace.summary.trips[0].source == "link"


async def test_a_server_that_speaks_something_else(caplog):
    class Stranger(Listener):
        async def converse(self, reader, writer):
            request = await reader.read(100)
            writer.write(request[:4] + b"\x00\x03\x01\x63\x00")
            await reader.read()

    async with Stranger() as server:
        with pytest.raises(UnreachableError, match="not Modbus"):
            await run(heater(), f"modbus://127.0.0.1:{server.port}")
    assert not caplog.records


@pytest.mark.parametrize("command", ["run", "check"])
async def test_without_tags_a_real_device_is_refused(device, command):
    device.memory["input"] = dict.fromkeys(range(9010), 0)
    result = await asyncio.to_thread(cli, command, "heater-pi", "--connect", device.url)
    assert result.exit_code == 2
    assert "modbus.tags: the rig has no tags" in result.stderr
    assert not device.writes
    assert not Path("runs").exists()  # noqa: ASYNC240


async def check(device, *options):
    tags = {
        "T": '{ reference = 30001, type = "float32" }',
        "heater": '{ reference = 40001, type = "int16", scale = 0.1 }',
    }
    sets = [f"--set=modbus.tags.{name}={tag}" for name, tag in tags.items()]
    return await asyncio.to_thread(
        cli, "check", "heater-pi", "--connect", device.url, *sets, *options
    )


async def test_check_shows_raw_and_scaled_and_suggests_a_byte_order(device):
    device.memory["input"] = {0: 0x0000, 1: 0x41AC}  # 21.5, low word first
    shown = await check(device)
    assert shown.exit_code == 0
    assert "heater 400 40 good" in " ".join(shown.stdout.split())
    assert 'T: `order = "CDAB"` would read 21.5' in shown.stdout
    assert "without a heartbeat tag" in shown.stdout
    found = json.loads((await check(device, "--json")).stdout)
    assert (found["tags"]["heater"]["raw"], found["tags"]["heater"]["value"]) == (400, 40)
    assert found["round_trip"] > 0
    assert not device.writes


async def test_check_shows_the_other_tags_beside_a_faulty_one(device):
    shown = await check(device)
    assert shown.exit_code == 2
    assert "heater 400 40 good" in " ".join(shown.stdout.split())
    assert "modbus.tags.T: device exception 2" in shown.stderr
