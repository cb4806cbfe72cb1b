"""`run --resume`."""

import asyncio
import json
import math
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from live_runs import BRISK, obeyed, private, running, serving, until  # noqa: F401
from reactorloop.runtime import Command, InputError, RunFile, load_rig, run, simulate
from reactorloop.runtime.execution.resumption import Resumption
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings
from support import COMMAND, Trace, write_rig

RAMP = BRISK | {"setpoints.T": [[0, 21], [1000, 1021]]}  # a kelvin a second
AUTO = Command("mode", "temperature", "auto")
FILTER = {"type": "ekf", "measurement_noise": {"T": 0.1}, "process_noise": {"lag": 0.01}}


def change_progress(path, change):
    with closing(sqlite3.connect(path)) as database, database:
        [(text,)] = database.execute("SELECT json FROM about WHERE key = 'progress'")
        progress = json.loads(text)
        change(progress)
        database.execute("REPLACE INTO about VALUES ('progress', ?)", [json.dumps(progress)])


def recorded_scans(path):
    try:
        with RunFile(path) as record:
            return len(record)
    except InputError:
        return 0


async def test_a_killed_batch_goes_on_in_manual_and_replays_from_the_new_file_alone():
    changes = RAMP | {"estimator": FILTER}
    rig = load_rig("heater-pi", changes)
    sets = [f"--set={key}={value}" for key, value in RAMP.items()]
    sets += ['--set=estimator={type="ekf", measurement_noise={T=0.1}, process_noise={lag=0.01}}']
    async with serving(rig) as plc:
        words = [*COMMAND, "run", "heater-pi", "--connect", plc.url, "--auto", "--out", "a.sqlite"]
        with subprocess.Popen([*words, *sets], stderr=subprocess.DEVNULL) as process:  # noqa: ASYNC220
            try:
                await until(lambda: recorded_scans("a.sqlite") > 12)
                with pytest.raises(InputError, match="still live"):
                    await run(rig, plc.url, resume="a.sqlite")
            finally:
                process.kill()
        await asyncio.sleep(0.1)  # for the PLC to take what was on its way
        async with running(rig, plc.url, "b.sqlite", resume="a.sqlite") as operator:
            await obeyed(operator, AUTO)
            await obeyed(operator, Command("ack"))
    with RunFile("a.sqlite") as killed:
        reached = killed["T.setpoint"][-1]
    Path("a.sqlite").unlink()  # noqa: ASYNC240
    trace = Trace.of(operator.summary)
    assert trace["temperature.mode"][0] == "manual" and "a.sqlite" in trace.messages("resume")[0]
    assert reached > 21.5 and trace["T.setpoint"][0] == pytest.approx(reached, abs=0.3)
    assert trace["T.setpoint"][-1] > trace["T.setpoint"][0]

    with RunFile("b.sqlite") as record:
        scan, commands = Scan(rig, **record.about["scan"]), list(record.commands())
        inputs = ["scan.tick", "scan.clock", "T", "heater.readback"]
        for tick, now, value, readback, *outputs in record.rows(
            [*inputs, "heater.output", "T.setpoint", "estimate.lag"]
        ):
            given = [command for at, command in commands if at == tick]
            sample = scan.step(tick, now, Readings([value], [GOOD], [readback]), given)
            scan.written(sample)
            assert [*sample.outputs, *sample.setpoints, *sample.estimates] == outputs


def test_a_wait_that_was_passed_stays_passed_and_a_hold_stays():
    steps = [{"hold": 10, "within": 1}, {"ramp": 60, "over": 30}]
    rig = load_rig("heater-pi", {"setpoints.T": {"start": 30, "steps": steps}})

    def drive(scan, value, scans, *commands):
        for tick in range(scans):
            readings = Readings([value], [GOOD], [math.nan])
            sample = scan.step(tick, tick, readings, commands if tick == scans - 1 else ())
            scan.written(sample)
        return sample.setpoints[0]

    first = Scan(rig, auto=True)
    assert drive(first, 30, 16, Command("recipe", "", "hold")) == pytest.approx(35)
    progress = json.loads(json.dumps(first.board.progress()))
    assert drive(Scan(rig, auto=True, resume=progress), 21, 6) == pytest.approx(35)
    progress["held"] = False
    assert drive(Scan(rig, auto=True, resume=progress), 21, 6) == pytest.approx(40)


@pytest.fixture
async def ended():
    """The rig of a short run, which is in a.sqlite."""
    rig = load_rig("heater-pi", RAMP | {"estimator.type": "model"})
    async with serving(rig) as plc:
        await run(rig, plc.url, duration=0.1, out="a.sqlite")
    return rig


def test_estimates_move_over_the_gap_as_the_plant_did(ended):
    def interrupt(progress):
        progress["estimates"] = {"state": [0.0], "delayed_inputs": [[0.0] * 1202]}
        progress |= {"applied": {"heater": 80}, "held_for": 100, "wall": progress["wall"] - 300}

    change_progress("a.sqlite", interrupt)
    progress = Resumption("a.sqlite", ended, None).catch_up()
    # The heater stood at 80 % for 100 s, and was felt 60 s later.
    peak = 0.7 * 80 * (1 - math.exp(-100 / 150))
    expected = peak * math.exp(-(progress["gap"] - 160) / 150)
    assert progress["estimates"]["state"] == [pytest.approx(expected, abs=0.02)]

    def warnings(heater):
        scan = Scan(ended, auto=False, resume=progress)
        return [event.message for event in scan.step(0, 0, Readings([30], [GOOD], [heater])).events]

    assert not warnings(0.0)
    assert warnings(80.0) == ["was found at 80, but the estimates assume 0 since the interruption"]


async def test_what_cannot_be_resumed_is_refused_before_connecting(ended):
    simulate(ended, duration=1, out="sim.sqlite")
    other = load_rig(write_rig('extends = "heater-pi"'), RAMP)
    changed = load_rig("heater-pi", BRISK | {"estimator.type": "model"})
    async with serving(ended) as plc:

        async def refused(reason, rig=ended, resume="a.sqlite", **options):
            with pytest.raises(InputError, match=reason):
                await run(rig, plc.url, resume=resume, duration=0.1, **options)

        await refused("not of 'rig'", other)
        await refused("differs in its setpoints", changed)
        await refused("made no batch", resume="sim.sqlite")
        await refused("not a run file", resume="rig.toml")
        await refused("does not go with --auto", auto=True)
        await refused("would be lost", out="a.sqlite", overwrite=True)
        change_progress("a.sqlite", lambda p: p.update(wall=p["wall"] + 3600))
        await refused("set back")
        change_progress("a.sqlite", lambda p: p.update(wall=p["wall"] - 3 * 86400))
        await refused("estimates last")
        change_progress("a.sqlite", lambda p: p.pop("recipe"))
        await refused("damaged")
    assert not plc.writes
