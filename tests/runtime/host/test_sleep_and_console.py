"""A computer that sleeps, and a console that is closed. Windows and macOS are patched in."""

import asyncio
import ctypes
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from wire import Device, heater, link_to, until

from live_runs import BRISK, wait_until
from reactorloop.runtime import Operator, RunFile, replay, run
from reactorloop.runtime.cli.shared.terminal import attended
from reactorloop.runtime.execution.clocks import VirtualClock
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.host.awake import held_awake
from support import write_rig

PATIENT = {"safety.hold_for": 100, "modbus.timeout": 60, "actuators.heater.safe": 5}
needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="stands in with a script")


@pytest.fixture
def windows(monkeypatch):
    kernel = SimpleNamespace(handlers=[], states=[])
    kernel.SetThreadExecutionState = lambda state: kernel.states.append(state) or 1
    kernel.SetConsoleCtrlHandler = lambda handler, add: (
        kernel.handlers.append(handler) if add else kernel.handlers.remove(handler)
    )
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    return kernel


@pytest.mark.parametrize(("event", "cause"), [(2, "the closing of its console"), (6, "a shutdown")])
async def test_a_closing_console_waits_for_the_safe_values(windows, event, cause):
    rig, at_death = heater(PATIENT), []
    async with Device() as device:

        def close():
            windows.handlers[0](event)
            at_death.append(device.writes[-1])  # Windows ends the process here

        closer = threading.Thread(target=close)
        with attended(rig, None) as operator:
            running = asyncio.create_task(run(rig, device.url, operator=operator))
            await until(lambda: operator.status)
            assert not windows.handlers[0](0) and not operator.stopping  # Ctrl-C stays a signal
            closer.start()
            summary = await running
        closer.join()
    assert at_death == [(0, [50])] and not windows.handlers
    with RunFile(summary.run) as record:
        assert f"stopped by {cause}; wrote the safe values" in list(record.events())[-1].message


async def test_a_run_keeps_windows_awake(windows):
    async with Device() as device:
        await run(heater(BRISK), device.url, duration=0.001)
    assert windows.states == [0x80000001, 0x80000000]


async def test_a_refusal_by_windows_is_told_and_recorded(windows):
    windows.SetThreadExecutionState, operator = lambda _: 0, Operator()
    async with Device() as device:
        summary = await run(heater(BRISK), device.url, duration=0.001, operator=operator)
    with RunFile(summary.run) as record:
        [warning] = [event for event in record.events() if event.source == "computer"]
    assert "cannot be kept awake (Windows refused)" in warning.message
    assert warning in operator.events and 0 <= warning.time < 60


@needs_a_shell
@pytest.mark.parametrize(
    ("system", "program", "option"),
    [("linux", "systemd-inhibit", "--what=sleep"), ("darwin", "caffeinate", "-i")],
)
def test_a_program_holds_the_computer_awake(monkeypatch, tmp_path, system, program, option):
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setenv("PATH", str(tmp_path))
    warnings, script = [], '#!/bin/sh\necho "$@" > held; read line; echo > freed'
    write_rig(script, program).chmod(0o755)
    with held_awake(warnings.append):
        wait_until(lambda: Path("held").exists() and option in Path("held").read_text())
        assert not Path("freed").exists()
    assert Path("freed").exists() and not warnings

    write_rig("#!/bin/sh\necho Access denied >&2; exit 1", program)
    with held_awake(warnings.append):
        wait_until(lambda: warnings)
    Path(program).unlink()
    with held_awake(warnings.append):
        pass
    assert f"({program}: Access denied)" in warnings[0] and "no such file" in warnings[1]


@pytest.mark.parametrize(
    ("falls_asleep", "stopped"), [(3, False), (9, False), (10, False), (3, True)]
)
async def test_to_sleep_past_the_end_is_the_watchdogs_trip(falls_asleep, stopped):
    rig, operator = heater(), Operator()

    class Sleepy(VirtualClock):
        async def approach(self, deadline):
            if deadline == falls_asleep and stopped:
                operator.stop()
            return await super().approach(7200 if deadline == falls_asleep else deadline)

    options = {"about": {}, "out": None, "overwrite": False, "listen": False, "auto": True}
    async with Device() as device:
        link = link_to(rig, device.url)
        summary = await execute(rig, link, Sleepy(), duration=10, operator=operator, **options)
    assert [trip.source for trip in summary.trips] == ["watchdog"] and not summary.succeeded
    assert summary.scans == falls_asleep + 1
    assert replay(summary.run).first_difference is None
