"""A record replays exactly, whatever happened in it, and a changed sample is found."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from own_files import CONTROLLER, own_rig

from live_runs import BRISK, private, serving  # noqa: F401
from reactorloop.runtime import Command, Operator, hil, load_rig, replay, run, simulate
from support import Trace, cli, simulated

AUTO = Command("mode", "temperature", "auto")


def change(statement, *values):
    with closing(sqlite3.connect("run.sqlite")) as database, database:
        database.execute(statement, values)


def assert_exact(summary):
    result = replay(summary.run)
    assert (result.scans, result.max_difference) == (summary.scans, 0)
    assert result.first_difference is None


@pytest.mark.parametrize("name", ["cstr-gstc", "pmma-cascade", "batch-gmc-standard"])
def test_a_simulation_replays(name):
    assert_exact(simulate(load_rig(name), duration=300))


def test_faults_trips_and_commands_replay():
    events = [
        {"at": 130, "fault": "sensor-nan", "signal": "T", "lasts": 2},
        {"at": 140, "fault": "sensor-spike", "signal": "T", "size": 500},
        {"at": 150, "fault": "write-dropped"},
        {"at": 160, "fault": "host-stall", "lasts": 4},
        {"at": 170, "fault": "sensor-frozen", "signal": "T", "lasts": 15},
        {"at": 220, "fault": "link-lost", "lasts": 3},
    ]
    script = [(200, Command("reset")), (201, Command("output", "heater", 30)), (205, AUTO)]
    script += [(210, Command("setpoint", "T", 33.3)), (240, Command("stop"))]
    changes = {"simulation.events": events, "simulation.noise.T": 0.1, "sensors.T.frozen_after": 4}
    trace = simulated("heater-pi", changes, script)
    assert {"not a number", "outside valid range", "frozen", "link lost"} < set(trace["T.quality"])
    assert trace.summary.missed and trace.summary.trips and not trace.summary.tripped
    assert_exact(trace.summary)


async def test_a_hil_run_with_missed_scans_and_link_loss_replays():
    # No host scans every 0.25 ms over a socket.
    events = [{"at": 500, "fault": "link-lost", "lasts": 500}, {"at": 2000, "fault": "link-lost"}]
    changes = {"simulation.events": events, "simulation.noise.T": 0.1, "modbus.timeout": 0.1}
    summary = await hil(load_rig("heater-pi", changes), speed=4000, duration=6000)
    assert summary.missed and "link lost" in Trace.of(summary)["T.quality"]
    assert_exact(summary)


async def test_shadow_and_resumed_runs_replay():
    changes = {"setpoints.T": [[0, 21], [100, 121]], "estimator.type": "model"}
    rig = load_rig("heater-pi", BRISK | changes)
    async with serving(rig) as plc:
        first = await run(rig, plc.url, auto=True, duration=0.4)
        shadow = await run(rig, plc.url, shadow=True, duration=0.4)
        resumed = await run(
            rig, plc.url, resume=first.run, duration=0.4, operator=Operator([(0, AUTO)])
        )
    assert Trace.of(resumed)["T.setpoint"][0] > 21
    for summary in (first, shadow, resumed):
        assert_exact(summary)


@pytest.mark.parametrize(
    ("statement", "column"),
    [
        ("UPDATE samples SET reading_0 = reading_0 + 1e-9 WHERE tick = 150", "heater.demand"),
        ("UPDATE samples SET applied_0 = applied_0 + 1e-9 WHERE tick = 150", "heater"),
        ("UPDATE samples SET output_0 = NULL WHERE tick = 150", "heater.output"),
        ("UPDATE samples SET mode_0 = 'manual' WHERE tick = 150", "temperature.mode"),
        ("INSERT INTO commands VALUES (150, 'setpoint', 'T', 40)", "T.setpoint"),
        ("DELETE FROM samples WHERE tick = 150", "scan.tick"),
        ("DELETE FROM samples WHERE tick >= 150", "scan.tick"),
    ],
)
def test_a_changed_sample_is_found(statement, column):
    simulate(load_rig("heater-pi"), duration=200, out="run.sqlite")
    assert cli("replay", "run.sqlite").exit_code == 0
    change(statement)
    result = cli("replay", "run.sqlite", "--json")
    found = json.loads(result.stdout)
    assert result.exit_code == 1 and found["max_difference"] > 0
    assert (found["first_difference"]["scan"], found["first_difference"]["column"]) == (150, column)
    assert f"First: scan 150, at 150 s: {column} " in cli("replay", "run.sqlite").stdout


def test_a_scan_beyond_the_end_of_the_run_is_not_replayed():
    simulate(load_rig("heater-pi"), duration=20, out="run.sqlite")
    change("UPDATE samples SET tick = 1000, missed = 981 WHERE tick = 19")
    result = replay("run.sqlite")
    assert (result.scans, result.first_difference.column) == (19, "scan.tick")


def test_a_record_without_an_end_replays_with_a_warning():
    simulate(load_rig("heater-pi"), duration=20, out="run.sqlite")
    assert not cli("replay", "run.sqlite").stderr
    change("DELETE FROM about WHERE key IN ('scans', 'missed', 'ended')")
    result = cli("replay", "run.sqlite")
    assert result.exit_code == 0 and "last scans may be missing" in result.stderr


def test_a_damaged_record_is_bad_input():
    simulate(load_rig("heater-pi"), duration=20, out="run.sqlite")
    change("UPDATE samples SET reading_0 = 'hot' WHERE tick = 10")
    result = cli("replay", "run.sqlite")
    assert result.exit_code == 2 and "damaged after 10 scans" in result.stderr


def test_a_users_class_comes_only_from_a_rig_that_is_named():
    rig = own_rig()
    absolute = {"plant.model": f"{Path('lab/tank.py').resolve()}:Tank"}
    simulate(load_rig(rig, absolute), out="run.sqlite")
    assert cli("replay", "run.sqlite", "--rig", rig).exit_code == 0

    own_rig(model="open('executed', 'w').close()")
    for command in ("export", "report"):
        assert cli(command, "run.sqlite").exit_code == 0
    result = cli("replay", "run.sqlite")
    assert result.exit_code == 2 and "--rig" in result.stderr
    assert not Path("executed").exists()

    own_rig(controller=CONTROLLER.replace("self.gain *", "1.01 * self.gain *"))
    result = cli("replay", "run.sqlite", "--rig", rig)
    assert result.exit_code == 1 and "pi.py is not what the run was made with" in result.stderr


def test_a_record_that_replays_otherwise_names_its_release_and_the_first_scan():
    path = simulate(load_rig("heater-pi"), duration=20).run
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE samples SET demand_0 = 5 WHERE tick >= 7")
        older = "json_set(json, '$.reactorloop', '0.0.7')"
        database.execute(f"UPDATE about SET json = {older} WHERE key = 'versions'")
    result = cli("replay", path)
    assert "First: scan 7," in result.stdout and "written by reactorloop 0.0.7" in result.stdout
    assert (result.exit_code, replay(path).release) == (1, "0.0.7")
