import base64
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from own_files import MODEL, own_rig

from reactorloop.config.schema.events import FAULTS
from reactorloop.runtime import RunFile, load_rig, soak
from reactorloop.runtime.scan.scan import Scan
from support import cli, simulated

SLOW = {"loops.temperature.period": 10, "safety.hold_for": 20, "actuators.heater.rate": 1}


@pytest.mark.parametrize(
    ("name", "duration"),
    [("heater-smith", "3 h"), ("cstr-gstc", "144 min"), ("pmma-conventional", "4 h")],
)
def test_a_bundled_rig_meets_every_kind_of_fault_and_mostly_controls(name, duration):
    summary = soak(load_rig(name), duration=duration, faults=len(FAULTS) + 1, seed=1)
    assert summary.violations == []
    assert set(summary.faults) == {*FAULTS, "parameter-change"} - {"plc-local"}
    assert set(summary.patterns) == {"flicker", "two faults at once", "command during a fault"}
    assert any("poor enough" in text for text in summary.warnings) == ("conventional" in name)
    assert summary.share_in_auto > 0.8 and summary.share_tripped > 0
    assert summary.checks["recovery"] and summary.checks["bumpless"]


def test_each_batch_starts_afresh():
    summary = soak(load_rig("batch-gmc-standard"), duration="2 h", keep="kept")
    assert summary.violations == []
    readings = []
    for path in sorted(Path("kept").iterdir()):
        with RunFile(path) as run:
            assert run["true.c_A"][0] == run["estimate.c_A"][0] == 1 > 2 * run["true.c_A"][-1]
            assert run["T.setpoint"][0] == 125
            assert sum("begins" in event.message for event in run.events()) >= 5
            readings.append(run["T"][0])
    assert len(set(readings)) == 2


def test_neighbouring_seeds_share_no_batch():
    model = MODEL.replace("    states =", "    batch = True\n    states =")
    rig, batches = load_rig(own_rig(model)), set()
    for seed in (0, 1):
        soak(rig, duration=400, episode=300, seed=seed, keep="kept")
    for path in Path("kept").iterdir():
        with RunFile(path) as run:
            batches.add(json.dumps(run.about["rig"]["simulation"]["events"]))
    assert len(batches) == 4


def drawn(report):
    """Return the traces of the first chart, by name."""
    page = Path(report).read_text(encoding="utf-8")
    figure = json.loads(re.search('type="application/json">(.*?)</script>', page)[1])
    return {
        trace["name"]: np.frombuffer(base64.b64decode(y["bdata"])) if "bdata" in y else y
        for trace in reversed(figure["data"])
        for y in [trace["y"]]
    }


def test_the_report_shows_how_far_the_true_plant_went_and_an_episode():
    rig = load_rig("heater-pi", SLOW | {"sensors.T.trip_above": 25})
    summary = soak(rig, duration="4 h", keep="kept", out="soak.html")
    with RunFile("kept/soak-0-1.sqlite") as run:
        true, first = run["true.y"], run["time"] <= 3600
    assert summary.reached == {"T": [np.nanmin(true), np.nanmax(true)]}
    assert summary.violations == [] and np.nanmax(true) > 25
    assert re.search('"abnormal"><td[^>]*>T<', Path("soak.html").read_text(encoding="utf-8"))
    traces = drawn("soak.html")
    assert np.nanmax(traces["true value"]) == np.nanmax(true[first])
    assert len(traces["fault begins"]) == 6


def test_the_seed_decides_the_record_on_one_worker_or_many():
    rig = load_rig("heater-pi", SLOW)
    alone, shared = (soak(rig, duration="26 h", workers=count) for count in (1, 2))
    assert alone == shared
    assert alone.violations == [] and all(alone.checks.values())
    assert len({*alone.digests, *soak(rig, duration="2 h", seed=1).digests}) == 3


def test_a_violation_exits_with_1_and_its_command_repeats_it(monkeypatch):
    step = Scan.step

    def forgets_the_limit_in_the_second_case(scan, *arguments):
        sample = step(scan, *arguments)
        if 15 < len(scan.rig.settings.simulation.events) < 50 and not scan.trip:
            sample.outputs = [min(max(sample.demands[0], 0), 100)]
        return sample

    monkeypatch.setattr(Scan, "step", forgets_the_limit_in_the_second_case)
    changes = [word for key, value in SLOW.items() for word in ("--set", f"{key}={value}")]
    result = cli("soak", "heater-pi", *changes, "--duration", "27 h", "--workers", 1, "--json")
    summary = json.loads(result.stdout)
    [violation] = summary["violations"]
    assert (result.exit_code, violation["invariant"]) == (1, "rate")
    assert violation["seed"] != 0 and summary["scans"] > 8000 and summary["faults"]["link-lost"]
    assert violation["message"] in Path(summary["report"]).read_text(encoding="utf-8")

    again = cli(*shlex.split(violation["command"])[1:])
    assert again.exit_code == 1
    assert violation["message"] in again.stdout and violation["command"] in again.stdout


def test_a_loop_that_never_controls_fails_and_the_command_keeps_the_overrides():
    reversed_action = SLOW | {"loops.temperature.controller.gain": -1}
    summary = soak(load_rig("heater-pi", reversed_action), duration="8 h", out="soak.html")
    [violation] = summary.violations
    assert violation.invariant == "recovery"
    traces = drawn("soak.html")
    error = abs(traces["true value"][-1] - traces["setpoint"][-2])
    assert f"T is {error:.3g} off" in violation.message and len(traces["fault begins"]) == 6
    assert violation.message in cli(*shlex.split(violation.command)[1:]).stdout


def test_a_loose_verdict_says_so():
    changes = ["--set", "loops.temperature.controller={type = 'pid', gain = 3}"]
    result = cli("soak", "heater-pi", *changes, "--duration", "1 h")
    assert result.exit_code == 0
    assert "Even without faults, T ends 9.35 off" in result.stdout  # 29 K / (1 + 0.7 × 3)
    assert "Nothing put these to the test: rate" in result.stdout


@pytest.mark.parametrize("over", ["modbus", "opcua"])
def test_a_soak_over_real_sockets(over):
    changes = {"loops.temperature.period": 0.05, "safety": {"hold_for": 0.1, "watchdog": 0.25}}
    summary = soak(load_rig("heater-pi", changes), over=over, duration=3, faults=15)
    assert summary.violations == []
    assert summary.scans + summary.missed == 60
    assert len(summary.faults) == 15 and summary.checks["range"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--over", "profibus"], "modbus"),
        (["--over", "modbus", "--workers", 2], "--workers"),
        (["--speed", 5], "Add --over"),
        (["--faults", 0], "--faults"),
        (["--episode", "soon"], "--episode"),
        (["--episode", "10 s"], "at least 100 s"),
        (["--duration", 0], "--duration"),
        (["--out", f"{__file__}/soak.html"], "--out: "),
        (["--keep", __file__], "--keep: "),
    ],
)
def test_bad_options_are_explained(arguments, words):
    result = cli("soak", "heater-pi", *arguments)
    assert result.exit_code == 2 and words in result.stderr


def test_a_frozen_thermometer_trips_a_pmma_batch_before_it_is_chilled():
    """Unnoticed, it left the estimates and the recipe running on, and the batch later ran away."""
    frozen = {"at": 60, "fault": "sensor-frozen", "signal": "T"}
    run = simulated("pmma-conventional", {"simulation.events": [frozen]}, duration=200)
    assert [(trip.time, trip.source) for trip in run.summary.trips] == [(186, "T")]
    assert "frozen" in run.summary.trips[0].message
