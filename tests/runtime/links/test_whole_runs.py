"""What a device's ways mean for a run: where it starts, what it records, and what it calls safe."""

import asyncio

import pytest
from instruments import Gateway, needs_pty, on_serial_port
from wire import HEATER_TAGS, Device, heater, link_to, scans

from reactorloop.runtime import replay
from reactorloop.runtime.links import plc
from reactorloop.runtime.links.core import polling
from support import cli

HEATER = HEATER_TAGS["heater"]
SETS = [
    '--set=modbus.tags.T={ reference = 30001, type = "int16", scale = 0.1 }',
    '--set=modbus.tags.heater={ reference = 40001, type = "int16", scale = 0.1 }',
]


@pytest.fixture
async def device():
    async with Device() as device:
        yield device


@pytest.mark.parametrize(
    "keys",
    [
        {"read_address": 512},
        {"readback": {"table": "holding", "address": 512, "type": "uint16", "scale": 0.1}},
        {"read": False},
    ],
    ids=["read_address", "readback", "write-only"],
)
async def test_an_output_that_reads_as_something_else_does_not_move_at_takeover(device, keys):
    device.memory["holding"] |= {0: 650, 512: 0}
    rig = heater(heater=HEATER | keys)
    await scans(rig, link_to(rig, device.url), 2)
    assert device.writes[0] == (0, [0])


async def test_a_clamped_value_is_recorded_and_a_clamped_safe_value_is_not_safe(device):
    usual = device.answer

    def clamp(unit, request):
        if request[:3] == b"\6\0\0":
            request = request[:3] + min(max(int.from_bytes(request[3:]), 100), 410).to_bytes(2)
        return usual(unit, request)

    device.answer = clamp
    rig = heater({"modbus.write_function": 6, "setpoints.T": 60})
    trace = await scans(rig, link_to(rig, device.url), 12)
    assert trace["heater"][-1] == pytest.approx(41)
    assert trace["heater.demand"][-1] - trace["heater.demand"][-5] < 0.1  # unclamped, it is 1.9
    assert not (trace.summary.safe_confirmed or trace.summary.succeeded)
    assert "heater" in trace.summary.failure
    assert replay(trace.summary.run).max_difference == 0


async def test_a_refused_neighbour_is_named_and_the_heater_goes_safe(device, monkeypatch):
    monkeypatch.setattr(plc, "_LAST_CHANCE", 0.1)
    device.memory["holding"][1], usual = 0, device.answer

    def refuse_register_1(unit, request):
        start, count = int.from_bytes(request[1:3]), int.from_bytes(request[3:5])
        refused = request[0] == 16 and start <= 1 < start + count
        return b"\x90\3" if refused else usual(unit, request)

    device.answer = refuse_register_1
    rig = heater(alarm={"reference": 40002, "type": "int16"})
    trace = await scans(rig, link_to(rig, device.url), 8)
    assert "writing alarm: device exception 3" in trace.summary.trips[0].message
    assert device.memory["holding"][0] == 0


async def test_check_names_the_tag_to_which_a_device_stays_silent(device, monkeypatch):
    monkeypatch.setattr(plc, "_PATIENCE", 0.6)
    usual = device.answer
    device.answer = lambda unit, request: b"" if request[0] == 4 else usual(unit, request)
    words = ("check", "heater-pi", "--connect", device.url, "--set=safety.hold_for=0.1", *SETS)
    shown = await asyncio.to_thread(cli, *words)
    assert shown.exit_code == 2
    assert "modbus.tags.T: no reply" in shown.stderr
    assert "heater 400 40 good" in " ".join(shown.stdout.split())


@needs_pty
@pytest.mark.parametrize("command", ["check", "run"])
async def test_a_serial_device_that_never_replies_is_unreachable(command, monkeypatch, caplog):
    monkeypatch.setattr(plc, "_PATIENCE", 0.3)
    monkeypatch.setattr(polling, "_SHORTEST_TRY", 0.01)
    bus = Gateway("modbus-rtu")
    bus.dead = {1}
    quick = ("--set=modbus.timeout=0.02", "--set=safety.hold_for=0.1", *SETS)
    async with on_serial_port(bus) as port:
        url = f"modbus-rtu://{port}?parity=N"
        shown = await asyncio.to_thread(cli, command, "heater-pi", "--connect", url, *quick)
    assert shown.exit_code == 3
    assert "no reply" in shown.stderr and "(asked for " in shown.stderr
    assert not [record for record in caplog.records if record.exc_info]


def test_a_second_connect_does_not_replace_the_first():
    urls = ("--connect", "modbus-rtu://a", "--connect", "modbus-rtu://b")
    shown = cli("run", "heater-pi", *urls)
    assert (shown.exit_code, "more than once" in shown.stderr) == (2, True)
