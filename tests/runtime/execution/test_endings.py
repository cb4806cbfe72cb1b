"""A `run` in a process of its own, ended from outside."""

import asyncio
import json
import os
import signal
from pathlib import Path

import pytest
from wire import LONG, Device, until

from reactorloop.runtime import RunFile
from support import COMMAND, write_rig

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")
RIG = """
extends = "heater-pi"
actuators.heater.safe = 5
safety.hold_for = 100
safety.alarm_command = ["tee", "-a", "calls.txt"]
modbus.timeout = 60
[modbus.tags]
T = { table = "input", address = 0, type = "int16", scale = 0.1 }
heater = { table = "holding", address = 0, type = "int16", scale = 0.1 }
"""


def calls():
    lines = [line for file in Path().glob("calls.txt") for line in file.read_text().splitlines()]
    return list(map(json.loads, lines))


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
async def test_a_signal_writes_the_safe_values_even_with_the_terminal_gone(name):
    window, terminal = os.openpty()
    async with Device() as device:
        words = ["run", str(write_rig(RIG)), "--connect", device.url, "--out", "run.sqlite"]
        process = await asyncio.create_subprocess_exec(
            *COMMAND,
            *words,
            stdin=terminal,
            stdout=terminal,
            stderr=terminal,
            # As in a terminal, even where the tests run under nohup.
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        )
        try:
            try:
                await until(lambda: device.writes)
            finally:
                os.close(terminal)
                os.close(window)
            scans = len(device.writes)
            await until(lambda: len(device.writes) > scans)
            process.send_signal(getattr(signal, name))
            await asyncio.wait_for(process.wait(), LONG)
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
    assert device.writes[-2:] == [(0, [400]), (0, [50])]
    with RunFile("run.sqlite") as run:
        assert f"stopped by {name}; wrote the safe values" in list(run.events())[-1].message
        assert len(run) == len(device.writes) - 1 and "ended" in run.about
    # Ctrl-C is the operator's own doing.
    assert [f"stopped by {name}" in call["message"] for call in calls()] == [True] * (
        name != "SIGINT"
    )
