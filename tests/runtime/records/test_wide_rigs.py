"""Rigs with very many signals."""

import csv
import io

import pytest

from reactorloop.runtime import RunFile, export_samples, load_rig, replay, simulate
from reactorloop.runtime.console.history import History


def watched_by(sensors):
    """A heater at rest at 21 degrees, and sensors whose setpoints lie 0, 1, 2, ... K above that."""
    return load_rig(
        "heater-pi",
        {
            "sensors": {"T": {"signal": "y"}} | {f"T{n}": {"signal": "y"} for n in range(sensors)},
            "monitor": False,
            "setpoints": {"T": 21} | {f"T{n}": 21 + n for n in range(sensors)},
        },
    )


def test_each_of_hundreds_of_sensors_gets_its_own_figures(tmp_path):
    signals = simulate(watched_by(450), duration=3, out=tmp_path / "run").signals
    for n in range(450):
        assert signals[f"T{n}"] == pytest.approx({"iae": 3 * n, "rms": n, "max_error": n})


def test_the_trends_of_hundreds_of_sensors_keep_each_to_its_own():
    lines = History(simulate(watched_by(450), duration=3).run).trends("all")["lines"]
    for n in range(450):
        assert lines[f"T{n}.setpoint"] == {"x": [0, 1, 2], "y": [21 + n] * 3}


def test_a_rig_wider_than_a_table_is_recorded_whole():
    formulas = {f"sensors.f{n}": {"formula": f"{n} + time"} for n in range(1400)}
    summary = simulate(load_rig("heater-pi", formulas | {"setpoints.T": 50}), duration=5)
    assert summary.signals["T"]["max_error"] == pytest.approx(29)
    assert replay(summary.run).max_difference == 0
    assert History(summary.run).trends("all")["lines"]["f1399"]["y"][-1] == 1403
    with RunFile(summary.run) as run:
        export_samples(run, text := io.StringIO())
        assert run.travel()["heater"] > 0
    last = list(csv.DictReader(io.StringIO(text.getvalue())))[-1]
    assert [float(last[f"f{n}"]) for n in range(1400)] == [n + 4 for n in range(1400)]
    assert last["f1399.quality"] == "good" and last["temperature.mode"] == "auto"
