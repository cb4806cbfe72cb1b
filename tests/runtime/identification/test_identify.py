import json
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from pages import ReadPage
from reactorloop.runtime import identify, load_rig
from support import cli, simulated, write_rig

COLUMNS = ("--time", "time", "--input", "power", "--output", "temp")


def step_test(header="Time [min];Power [%];Temp [°C]", gain=0.5, delay=30, start=20):
    times = np.arange(0, 900, 3.0)
    inputs = start + 30 * (times >= 60)
    outputs = 18 + gain * (start - 30 * np.expm1(-np.maximum(times - 60 - delay, 0) / 100))
    outputs += np.random.default_rng(0).normal(0, 0.05, len(times))
    rows = (f"{t / 60:.2f};{u};{y:.2f}" for t, u, y in zip(times, inputs, outputs, strict=True))
    return write_rig(header + "\n" + "\n".join(rows).replace(".", ","), "test.csv")


@pytest.mark.parametrize(("gain", "delay", "safe"), [(0.5, 30, 0), (-0.2, 0, 100)])
def test_from_a_table_to_a_loop_that_settles(gain, delay, safe):
    data = step_test(gain=gain, delay=delay)
    result = cli("identify", data, *COLUMNS, "--out", "rig.toml", "--json")
    found = json.loads(result.stdout)
    figures = [found[key] for key in ("gain", "time_constant", "offset")]
    assert figures == pytest.approx([gain, 100, 18], rel=0.02)
    assert found["delay"] == pytest.approx(delay, abs=1)
    assert found["rms"] == pytest.approx(0.05, rel=0.15)
    assert f"actuators.Power.safe = {safe} is guessed" in result.stderr
    assert "has no trip limit" in Path("rig.toml").read_text(encoding="utf-8")
    assert load_rig("rig.toml").settings.loops["control"].controller["method"] == "regions"

    run = simulated("rig.toml")
    assert run.summary.succeeded
    assert run["Power"][:20] == pytest.approx(20, abs=0.2)
    assert run["Temp"][-1] == pytest.approx(run["Temp.setpoint"][-1], abs=0.01)
    assert run["Power"][-1] == pytest.approx(35, abs=0.1)

    page = ReadPage(found["report"])
    [measured], [model], [residual] = map(page.traces, ("measured", "model", "residual"))
    np.testing.assert_allclose(measured["y"] - model["y"], residual["y"], atol=1e-12)
    assert np.sqrt(np.mean(residual["y"] ** 2)) == pytest.approx(found["rms"])
    assert "°C per %" in page.text


def test_a_run_file_gives_its_limits_and_tags_to_the_rig():
    tags = {
        "T": {"table": "input", "address": 0, "type": "int16", "scale": 0.1},
        "heater": {"table": "holding", "address": 0, "type": "float32"},
        "heartbeat": {"table": "holding", "address": 10, "type": "uint16"},
    }
    fault = {"at": 200, "fault": "sensor-bad", "signal": "T", "lasts": 3}
    changes = {"modbus.tags": tags, "simulation.events": [fault], "actuators.heater.safe": 2}
    changes["actuators.heater.test"] = {"steps": [[0, 40], [500, 10]]}
    run = simulated("heater-pi", {"loops.temperature": False, "scan.period": 1} | changes)
    found = identify(run.summary.run)
    fit = found.fit
    assert (fit.gain, fit.time_constant, fit.delay, fit.offset) == pytest.approx(
        (0.7, 150, 60, 21), rel=1e-4
    )
    assert found.warnings == ["Bad readings left out: 3."]
    assert "safe = 2 is copied from the run" in found.write_rig("rig.toml")[1]
    assert load_rig("rig.toml").actuators["heater"].test is None
    assert load_rig("rig.toml").sensors["T"].trip_above == 95
    assert tomllib.loads(Path("rig.toml").read_text(encoding="utf-8"))["modbus"]["tags"] == tags


def test_a_name_in_a_run_file_cannot_add_keys_to_the_rig():
    run = simulated("heater-pi", {"actuators.heater.test": {"steps": [[60, 40]]}}).summary.run
    with closing(sqlite3.connect(run)) as database, database:
        [(text,)] = database.execute("SELECT json FROM about WHERE key = 'rig'")
        rig = json.loads(text)
        rig["sensors"]["x\nextends = 'other.toml' #"] = {}
        database.execute("UPDATE about SET json = ? WHERE key = 'rig'", [json.dumps(rig)])
    identify(run, output="T").write_rig("rig.toml")
    assert "extends" not in tomllib.loads(Path("rig.toml").read_text(encoding="utf-8"))


def test_the_suggested_command_takes_a_name_with_a_space():
    run = simulated("heater-pi", {"actuators.heater.test": {"steps": [[60, 40]]}}).summary.run
    said = cli("identify", run, "--out", "my oven.toml").stdout
    assert "reactorloop sim 'my oven.toml'" in said.replace('"', "'")


def test_a_run_with_several_signals_needs_their_names():
    run = simulated("cstr-pi", duration=5).summary.run
    assert "Give --input: F, Q_K" in cli("identify", run).stderr
    assert "Did you mean 'c_B'" in cli("identify", run, "--input", "f", "--output", "cB").stderr


@pytest.mark.parametrize("names", [("trip", 'a.b "c" \\'), ("lag", "u"), ("<b>", "Temp °")])
def test_any_heading_makes_a_valid_rig(names):
    found = identify(step_test(";".join(["minutes", *names])), input=names[0], output=names[1])
    found.write_rig("rig.toml")
    assert load_rig("rig.toml").model.values["time_constant"] == pytest.approx(100, rel=0.02)


def test_nothing_is_overwritten_unasked():
    data, rig = step_test(), write_rig("# mine")
    before = data.read_bytes()
    assert "add --overwrite" in cli("identify", data, *COLUMNS, "--out", rig).stderr
    assert cli("identify", data, *COLUMNS, "--out", data, "--overwrite").exit_code == 2
    refused = cli("identify", data, *COLUMNS, "--report", data)
    assert refused.exit_code == 2
    assert "Choose another --report" in refused.stderr
    assert (rig.read_text(), data.read_bytes()) == ("# mine", before)
    assert cli("identify", data, *COLUMNS, "--out", rig, "--overwrite").exit_code == 0
    assert load_rig(rig).settings.plant.model == "dead-time"


def test_the_unit_of_time_can_be_given_and_missing_options_are_named():
    data = step_test("time;power;temp")
    found = json.loads(cli("identify", data, *COLUMNS, "--time-unit", "min", "--json").stdout)
    assert found["time_constant"] == pytest.approx(100, rel=0.02)
    result = cli("identify", data, "--input", "power")
    assert result.exit_code == 2
    assert "test.csv: a table needs --output. Its columns are: time, power, temp" in result.stderr
