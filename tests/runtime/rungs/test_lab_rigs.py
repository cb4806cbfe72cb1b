"""The bundled lab rigs, with each of their three devices on a socket."""

import asyncio
import subprocess

import numpy as np
import pytest

from live_runs import obeyed, private, running, until  # noqa: F401
from reactorloop.runtime import Command, InputError, LiveRun, RunFile, hil, load_rig, replay
from reactorloop.runtime.identification.toml_text import toml
from reactorloop.runtime.simulation.plc.program import VirtualPlc
from reactorloop.runtime.simulation.plc.server import free_ports, served
from support import COMMAND, Trace, simulated

DEVICES = ["plc", "circulator", "balance"]
WARM = {"simulation.initial": {"T": 60, "T_j": 60, "T_set": 60}}


def dosing(grams):
    start = {"set": {"stirrer": 250, "T": 60}, "mode": {"temperature": "auto"}}
    dose = {"actuator": "feed", "amount": grams, "rate": 10, "counted_by": "dosed"}
    steps = [{"name": "Start", **start}, {"name": "Dose", "dose": dose}]
    return WARM | {"procedure": steps, "simulation.parameters.pump_gain": 0.9}


def dosed_so_far(path):
    try:
        with RunFile(path) as record:
            return record["dosed"][-1] if len(record) else 0
    except InputError:
        return 0


async def test_a_dose_over_three_devices_is_the_simulated_one():
    stall = [
        {"at": 60, "parameters": {"stirrer_gain": 0}},
        {"at": 90, "parameters": {"stirrer_gain": 1}},
    ]
    changes = dosing(40) | {"simulation.events": stall}
    rig = load_rig("lab-semibatch", changes)
    assert list(rig.settings.devices) == DEVICES
    wire = Trace.of(await hil(rig, lockstep=True))
    assert wire.summary.succeeded and wire.summary.safe_confirmed and not wire.summary.trips
    assert wire["true.dosed"][-1] == pytest.approx(40, rel=0.005)
    stalled = wire["speed"] <= 100
    assert stalled.sum() > 20 and not wire["feed"][stalled].any() and wire["feed"].max() == 10
    assert replay(wire.summary.run).max_difference == 0
    model = simulated("lab-semibatch", changes)
    scans = min(len(model["T"]), len(wire["T"]))
    assert len(wire["T"]) == pytest.approx(len(model["T"]), abs=2)
    assert np.abs(wire["true.T"][:scans] - model["true.T"][:scans]).max() < 0.02


async def test_a_dose_that_is_killed_goes_on_and_is_not_given_twice():
    grams, flow = 0.6, 0.9 * 10 / 60
    patient = {f"devices.{name}.timeout": 30 for name in DEVICES} | {"safety.hold_for": 100}
    quick = {"loops.temperature.period": 0.1, "simulation.noise.dosed": 0}
    changes = dosing(grams) | patient | quick
    rig = load_rig("lab-semibatch", changes)
    plc = VirtualPlc(rig)
    async with served(plc, free_ports(rig)) as addresses:
        urls = [f"{name}={address}" for name, address in zip(DEVICES, addresses, strict=True)]
        words = [*COMMAND, "run", "lab-semibatch", "--auto", "--out", "a.sqlite"]
        words += [f"--connect={url}" for url in urls]
        words += [f"--set={key}={toml(value)}" for key, value in changes.items()]
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:  # noqa: ASYNC220
            try:
                await until(lambda: process.poll() is not None or dosed_so_far("a.sqlite") > 0.1)
            finally:
                process.kill()
        await asyncio.sleep(0.1)  # for the PLC to take what was on its way
        plc.cycle()
        plc.write("feed", 0)  # as its watchdog would, which is too patient here
        before = plc.read("dosed")
        async with running(rig, urls, "b.sqlite", resume="a.sqlite") as operator:
            await obeyed(operator, Command("recipe", value="resume"))
            await until(lambda: not LiveRun("b.sqlite").live)
        after = plc.read("dosed")
    resumed = Trace.of(operator.summary)
    assert before > 0.1 and resumed["feed"][0] == 0 and operator.summary.safe_confirmed
    # A late scan stops the pump late, so the bound comes from the scans that there were.
    late = 2 * flow * np.diff(resumed["scan.clock"]).max()
    assert grams - 1e-3 <= after <= max(grams, before) + late


def test_the_logger_needs_no_model_and_outlives_its_balance():
    lost = [{"at": "5 min", "fault": "link-lost", "device": "balance", "lasts": "3 min"}]
    run = simulated("lab-logger", {"simulation.events": lost})
    assert load_rig("lab-logger").settings.plant is None
    assert run.summary.succeeded and not run.summary.trips
    assert any("balance" in alarm.source + alarm.message for alarm in run.summary.alarms)
    assert [step["name"] for step in run.summary.steps] == ["Warm", "Log"]
    assert np.isnan(run.at(400, "dosed")) and np.isfinite(run["T"]).all()
    assert run["T"][-1] > 35
