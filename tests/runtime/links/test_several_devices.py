"""Three devices that this project's libraries do not serve, of which one is ill."""

from contextlib import AsyncExitStack

import pytest
from wire import HEATER_TAGS, LONG, SHORT, Cable, Device, scans

from reactorloop.runtime import InputError, load_rig, replay, run
from reactorloop.runtime.links.addresses import addresses_of
from reactorloop.runtime.links.plc import PlcLink
from support import cli, simulated

PERIOD = 20  # of a clock that never waits, so that a healthy device has all the time it needs
READING, OUTPUT, BEAT = HEATER_TAGS.values()


def lab(urls, changes=None):
    tags = {
        "probe": {"T": READING},
        "relay": {"heater": OUTPUT, "heartbeat": BEAT},
        "pump": {"flow": READING, "feed": OUTPUT, "heartbeat": BEAT},
    }
    devices = {
        name: {"url": url, "tags": tags[name], "timeout": SHORT if name == "pump" else LONG}
        for name, url in zip(tags, urls, strict=True)
    }
    loop = {"measures": ["T"], "drives": ["heater"], "controller": {"type": "pid", "gain": 1}}
    table = {
        "format": 1,
        "sensors": {"T": {"trip_above": 95}, "flow": {}},
        "actuators": {name: {"range": [0, 100], "safe": 0} for name in ("heater", "feed")},
        "loops": {"temperature": {"period": PERIOD, **loop}},
        "setpoints": {"T": 50},
        "safety": {"hold_for": 10 * PERIOD},
        "devices": devices,
    }
    return load_rig(table, changes)


@pytest.mark.parametrize("illness", ["silent", "slow", "refusing", "unplugged"])
async def test_the_others_trip_and_go_safe_in_the_same_scan(illness):
    async with AsyncExitStack() as stack:
        probe, relay, pump = [await stack.enter_async_context(Device()) for _ in range(3)]
        cable = await stack.enter_async_context(Cable(pump.port))
        rig = lab([probe.url, relay.url, f"modbus://127.0.0.1:{cable.port}"])
        link, heater_at = PlcLink(rig, addresses_of(rig, None)), {}

        async def before(time):
            heater_at[time / PERIOD - 1] = relay.memory["holding"][0]
            if time == 2 * PERIOD:
                cable.silent, cable.delay = illness == "silent", 3 * SHORT * (illness == "slow")
                pump.exception = 4 * (illness == "refusing")
                if illness == "unplugged":
                    cable.refuse()
            if time == 4 * PERIOD:
                probe.memory["input"][0] = 1200

        trace = await scans(rig, link, 6, before)
    assert [(trip.time, trip.source) for trip in trace.summary.trips] == [(4 * PERIOD, "T")]
    assert heater_at[3] > 0 and heater_at[4] == 0
    assert set(trace["T.quality"]) == {"good"} and trace["flow.quality"][-1] != "good"
    assert relay.memory["holding"][10] >= 6  # its heartbeat went on
    assert not trace.summary.safe_confirmed
    assert "feed is not known" in trace.summary.failure and "heater" not in trace.summary.failure
    assert replay(trace.summary.run).max_difference == 0


async def test_a_cycle_is_refused_where_nothing_would_end_it():
    async with Device() as device:
        changes = {"actuators.heater.cycle": 10 * PERIOD, "devices.relay.tags.heartbeat": False}
        with pytest.raises(InputError, match="relay has no heartbeat"):
            await run(lab([device.url] * 3, changes), duration=1)
        assert not device.writes


HANDSHAKE = ("T", "heater", "heartbeat", "claim", "remote", "expired")
LENT = {"opcua.tags": {name: f"ns=2;s={name}" for name in HANDSHAKE}}


def lent(*events, **options):
    return simulated("heater-pi", LENT | {"simulation.events": list(events)}, **options)


def test_a_plc_in_local_puts_the_loops_in_manual_where_they_stay():
    trace = lent({"at": 200, "fault": "plc-local", "lasts": 100}, duration=400)
    assert [trace.at(time, "temperature.mode") for time in (199, 202, 399)] == [
        "auto",
        "manual",
        "manual",
    ]
    assert "in local" in trace.summary.alarms[0].message and trace.summary.safe_confirmed


def test_a_run_that_ends_in_local_is_not_called_safe():
    summary = lent({"at": 200, "fault": "plc-local"}, duration=300).summary
    assert not (summary.safe_confirmed or summary.succeeded)
    assert "heater is not known to be safe" in summary.failure and "remote is 0" in summary.failure


def test_an_expired_watchdog_is_cleared_by_a_reset():
    stall = {"at": 200, "fault": "host-stall", "lasts": 30}
    commands = [{"at": 250, "command": "reset"}, {"at": 270, "command": "mode temperature auto"}]
    trace = lent(stall, *commands, duration=400)
    assert len(trace.summary.trips) == 1 and trace.at(260, "heater") == 0
    assert trace.at(399, "heater") > 0 and trace.summary.succeeded


def test_a_stuck_heater_is_named_in_the_last_event_and_the_exit_code():
    stuck = '--set=simulation.events=[{ at = 200, fault = "actuator-stuck", signal = "heater" }]'
    shown = cli("sim", "heater-pi", "--duration", 300, "--json", stuck)
    assert shown.exit_code == 1 and '"safe_confirmed": false' in shown.stdout
    assert "heater is not known to be safe: its read-back stands at" in shown.stdout
    assert '"safe_confirmed": true' in cli("sim", "heater-pi", "--duration", 300, "--json").stdout
