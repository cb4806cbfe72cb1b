"""Rigs with very many signals."""

import pytest

from reactorloop.config.errors import InputError
from reactorloop.runtime import load_rig, simulate
from reactorloop.runtime.console.history import History


def watched_by(sensors):
    """A heater at rest at 21 degrees, and sensors whose setpoints lie 0, 1, 2, ... K above that."""
    return load_rig(
        "heater-pi",
        {
            "sensors": {"T": {"signal": "y"}} | {f"T{n}": {"signal": "y"} for n in range(sensors)},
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


def test_a_rig_too_wide_for_a_run_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="a run file holds 2000"):
        simulate(watched_by(700), duration=3, out=tmp_path / "run")
