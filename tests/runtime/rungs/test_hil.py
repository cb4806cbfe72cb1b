"""`hil`, `plc` and `run`, with the virtual PLC in a process of its own."""

import asyncio
import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from wire import LONG, closed_port, heater, until

from reactorloop.runtime import Operator, hil, load_rig
from support import COMMAND, Trace, cli, simulated

on_linux = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="reads /proc")
EVENTFUL = {
    "setpoints.c_B": [[0, 0.9], [20, 0.9], [20, 0.8]],
    "simulation.noise": {"c_B": 0.002, "T": 0.05},
    "simulation.events": [
        {"at": 50.5, "parameters": {"c_A0": 4.8}},
        {"at": 100, "fault": "sensor-bad", "signal": "T", "lasts": 3},
    ],
}


def children(pid):
    listed = [file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/children")]
    return [int(child) for child in " ".join(listed).split()]


def plc_of(pid):
    (plc,) = [c for c in children(pid) if b"plc.process" in Path(f"/proc/{c}/cmdline").read_bytes()]
    return plc


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True


@contextmanager
def started(*arguments):
    pipe, words = subprocess.PIPE, [*COMMAND, *arguments]
    with subprocess.Popen(words, stdout=pipe, stderr=pipe, text=True, process_group=0) as process:
        try:
            yield process
        finally:
            process.kill()


def await_line(stream, words):
    assert any(words in line for line in stream)


@pytest.mark.parametrize("over", ["modbus", "opcua"])
async def test_lockstep_matches_sim_with_noise_and_events(over):
    rig = load_rig("cstr-gstc", EVENTFUL)
    wire = Trace.of(await hil(rig, over, lockstep=True, duration=300, seed=3))
    direct = simulated("cstr-gstc", EVENTFUL, duration=300, seed=3)
    assert (wire.summary.scans, wire.summary.missed) == (300, 0)
    for name in ("c_B", "T", "F", "Q_K", "true.c_A", "true.T"):
        # The span that the signal covers in this run, which is narrower than its range.
        span = np.nanmax(direct[name]) - np.nanmin(direct[name])
        np.testing.assert_allclose(wire[name], direct[name], rtol=0, atol=1e-4 * span, err_msg=name)
    bad = "not a number" if over == "modbus" else "BadSensorFailure"
    assert list(wire["T.quality"][99:104]) == ["good", bad, bad, bad, "good"]
    assert wire.messages("simulation") == direct.messages("simulation") != []


async def test_lockstep_on_the_integer_registers_of_a_rig():
    wire = Trace.of(await hil(heater(), lockstep=True, duration=400))
    direct = simulated("heater-pi", duration=400)
    np.testing.assert_allclose(wire["T"], np.round(wire["true.y"], 1), atol=0.1)
    np.testing.assert_allclose(10 * wire["T"], np.round(10 * wire["T"]), atol=1e-9)
    np.testing.assert_allclose(wire["T"], direct["T"], atol=0.2)


@pytest.mark.parametrize("over", ["modbus", "opcua"])
def test_speed_completes_the_scenario(over):
    result = cli("hil", "heater-pi", "--over", over, "--speed", 1000, "--json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["trips"]) == (0, [])
    assert summary["scans"] + summary["missed"] == 1800
    assert "The virtual PLC serves the default" in result.stderr


async def test_a_plant_that_diverges_ends_the_run_as_in_sim():
    runaway = {"simulation.events": [{"at": 5, "parameters": {"c_A0": 1e30}}]}
    direct = simulated("cstr-pi", runaway, duration=20).summary
    wire = await hil(load_rig("cstr-pi", runaway), lockstep=True, duration=20)
    assert "the simulation ends at 5 s" in direct.failure
    assert "the simulation ends at 5 s" in wire.failure


@on_linux
async def test_the_run_ends_with_its_plc():
    operator = Operator()
    running = asyncio.create_task(hil(load_rig("heater-pi"), speed=20, operator=operator))
    await until(lambda: operator.status)
    os.kill(plc := plc_of(os.getpid()), signal.SIGKILL)
    assert "the virtual PLC has ended" in (await running).failure
    assert plc not in children(os.getpid())


@on_linux
def test_ctrl_c_spares_the_plc_until_the_safe_values_are_written():
    with started("hil", "heater-pi", "--speed", "20") as process:
        await_line(process.stderr, "Recording to")
        plc = plc_of(process.pid)
        os.killpg(process.pid, signal.SIGINT)
        assert "wrote the safe values" in process.stderr.read()
        assert process.wait() == 0
    assert has_ended(plc)


@on_linux
def test_the_plc_does_not_outlive_a_killed_parent():
    with started("hil", "heater-pi") as process:
        await_line(process.stderr, "Recording to")
        plc = plc_of(process.pid)
    deadline = time.monotonic() + LONG
    while not has_ended(plc):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@on_linux
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_plc_and_run_work_as_a_pair(stop):
    any_port = "modbus://127.0.0.1:0"
    with started("plc", "heater-pi", "--serve", any_port, any_port) as plc:
        first, second = plc.stdout.readline().strip(), plc.stdout.readline().strip()
        patient = "--set=modbus.timeout=9"
        result = cli("run", "heater-pi", "--connect", first, "--duration", 1, "--json", patient)
        assert (result.exit_code, json.loads(result.stdout)["scans"]) == (0, 1)
        other = cli("run", "cstr-pi", "--connect", second)
        assert (other.exit_code, "another rig's map" in other.stderr) == (2, True)
        plc.send_signal(stop)
        assert plc.wait(LONG) == 0
        assert plc.stderr.read().splitlines()[-1].split()[0] == "true.y"


@pytest.mark.parametrize("scheme", ["modbus", "opc.tcp"])
@pytest.mark.parametrize("command", ["run", "check"])
def test_an_unreachable_plc_is_exit_code_3(scheme, command):
    with closed_port() as port:
        result = cli(command, "heater-pi", "--connect", f"{scheme}://127.0.0.1:{port}")
    assert result.exit_code == 3
    (message,) = result.stderr.splitlines()
    assert f"{port} cannot be reached: connection refused" in message


def test_run_refuses_a_missing_design_before_it_connects():
    with closed_port() as port:
        url = f"modbus://127.0.0.1:{port}"
        result = cli("run", "heater-smith", "--connect", url, "--design", "none.design.json")
    assert (result.exit_code, "the design is missing" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--over", "opc-ua"], "Did you mean 'opcua'"),
        (["--speed", "0"], "--speed"),
        (["--speed", "nan"], "--speed"),
        (["--speed", "5", "--lockstep"], "one of the two"),
    ],
)
def test_bad_options(options, words):
    result = cli("hil", "heater-pi", *options)
    assert (result.exit_code, words in result.stderr) == (2, True)
