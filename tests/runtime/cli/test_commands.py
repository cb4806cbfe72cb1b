import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from reactorloop.runtime import RunFile, bundled_rigs, load_rig
from support import COMMAND, cli


def test_list_shows_rigs_plants_and_controllers():
    shown = cli("list").stdout
    for name in ("cstr-gstc", "heater-pi", "van-de-vusse", "dead-time", "gain-scheduled", "c_A0"):
        assert name in shown
    assert list(json.loads(cli("list", "--json").stdout)["rigs"]) == list(bundled_rigs())


def test_init_writes_a_commented_copy_that_checks():
    assert cli("init", "cstr-gstc", "lab/mine.toml").exit_code == 0
    assert load_rig("lab/mine.toml").settings == load_rig("cstr-gstc").settings
    assert "# full cooling" in Path("lab/mine.toml").read_text(encoding="utf-8")
    result = cli("check", "lab/mine.toml")
    assert result.exit_code == 0 and "is valid" in result.stdout


def test_a_setpoint_that_would_trip_the_plant_gets_a_warning():
    changes = ("--set", "setpoints.T=[[0, 5], [60, 99]]", "--set", "sensors.T.trip_below=10")
    result = cli("check", "heater-pi", *changes)
    assert result.exit_code == 0
    assert "T reaches 99, and it trips above 95" in result.stderr
    assert "T reaches 5, and it trips below 10" in result.stderr
    assert not any(load_rig(name).cautions() for name in bundled_rigs())


def test_version_is_that_of_the_project():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    assert cli("--version").stdout == f"reactorloop {project['project']['version']}\n"


def test_sim_sums_up_and_says_where_the_run_is():
    result = cli("sim", "heater-pi", "--duration", "5 min")
    [run] = Path("runs").iterdir()
    assert result.exit_code == 0
    assert "300 scans" in result.stdout and str(run) in result.stdout


def test_json_is_one_object_and_a_latched_trip_exits_with_1():
    result = cli("sim", "heater-pi", "--json", "--set", "sensors.T.trip_above=40")
    summary = json.loads(result.stdout)
    assert result.exit_code == 1
    assert (summary["scans"], summary["missed"]) == (1800, 0)
    assert set(summary["signals"]["T"]) == {"iae", "rms", "max_error"}
    [trip] = summary["trips"]
    assert trip["source"] == "T" and trip["message"] in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_a_long_run_shows_progress_and_a_signal_ends_it_safely(stop):
    arguments = ["sim", "heater-pi", "--duration", "100 d", "--out", "run.sqlite"]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        progress = next(line for line in process.stderr if "%" in line)
        process.send_signal(getattr(signal, stop))
        process.communicate()
    assert "of 2400:00:00" in progress and "(set 50)" in progress
    assert process.returncode == 0
    with RunFile("run.sqlite") as run:
        assert f"stopped by {stop}; wrote the safe values" in list(run.events())[-1].message
