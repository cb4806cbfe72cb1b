"""The design step, and which design a run gets."""

import json
from pathlib import Path

import pytest

from reactorloop.runtime import InputError, RunFile, load_rig
from reactorloop.runtime.designs.store import stored_design
from support import ROOT, cli, write_rig

STORED = Path("lab/mine.design.json")


@pytest.fixture(autouse=True)
def rig(scratch_folder, monkeypatch, tmp_path):
    monkeypatch.setenv("REACTORLOOP_CACHE", str(tmp_path / "cache"))
    return write_rig('extends = "heater-smith"', "lab/mine.toml")


def test_design_stores_beside_the_rig_what_it_prints(rig):
    result = cli("design", rig, "--json")
    printed, stored = json.loads(result.stdout), json.loads(STORED.read_text())
    assert (result.exit_code, Path(printed["design"]), stored["format"]) == (0, STORED, 1)
    assert printed["loops"]["temperature"]["lambda"] == stored["loops"]["temperature"]["lambda"]
    run = json.loads(cli("sim", rig, "--json", "--duration", 5).stdout)["run"]
    with RunFile(run) as record:
        assert record.about["design"] == stored


def test_a_bundled_rig_is_designed_into_the_cache(tmp_path):
    printed = json.loads(cli("design", "heater-smith", "--json").stdout)
    assert Path(printed["design"]).is_relative_to(tmp_path / "cache")
    assert not list((ROOT / "config").rglob("*.design.*"))
    assert stored_design(load_rig("heater-smith")).design["loops"]


def test_a_missed_specification_exits_with_1(rig):
    quick = 'loops.temperature.controller={ type = "smith", method = "quick", max_peak = 1.3 }'
    result = cli("design", rig, "--set", quick)
    assert result.exit_code == 1 and "MISSED" in result.stdout


def test_a_rig_with_all_settings_given_needs_no_design():
    assert "nothing to design" in cli("design", "heater-pi").stdout
    assert stored_design(load_rig("heater-pi")).design == {}


@pytest.mark.parametrize(
    "change",
    [
        {"setpoints.T": 33},
        {"simulation.parameters.gain": 0.9},
        {"sensors.T.trip_above": 80},
        {"actuators.heater.safe": 1},
        {"loops.temperature.period": "1000 ms"},
        {"plant.parameters.delay": "1 min"},
    ],
)
def test_what_leaves_a_design_fresh(rig, change):
    cli("design", rig)
    assert stored_design(load_rig(rig, change)).design == json.loads(STORED.read_text())


@pytest.mark.parametrize(
    "change",
    [
        {"plant.parameters.gain": 0.71},
        {"plant.uncertainty.delay": "11 %"},
        {"loops.temperature.period": 2},
        {"loops.temperature.controller.max_peak": 1.9},
    ],
)
def test_what_makes_a_design_stale(rig, change):
    cli("design", rig)
    with pytest.raises(InputError, match=r"stale.*reactorloop design"):
        stored_design(load_rig(rig, change))


def test_a_trial_says_that_it_designs_and_never_replaces_a_commissioned_design(rig):
    assert "missing; designing first" in cli("sim", rig, "--duration", 5).stderr
    with pytest.raises(InputError, match="missing"):
        stored_design(load_rig(rig))
    cli("design", rig)
    commissioned = STORED.read_bytes()
    trial = cli("sim", rig, "--duration", 5, "--set", "plant.parameters.gain=1")
    assert "stale; designing first" in trial.stderr
    assert STORED.read_bytes() == commissioned


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: text[:50], "damaged"),
        (lambda text: text.replace('"lambda"', '"lost"'), "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
    ],
)
def test_a_damaged_design_is_explained(rig, damage, complaint):
    cli("design", rig)
    STORED.write_text(damage(STORED.read_text()))
    with pytest.raises(InputError, match=rf"mine.design.json.*{complaint}"):
        stored_design(load_rig(rig))


def test_a_design_saved_again_on_windows_still_reads(rig):
    cli("design", rig)
    expected = json.loads(STORED.read_text())
    STORED.write_bytes(STORED.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert stored_design(load_rig(rig)).design == expected


def test_design_does_not_overwrite_another_kind_of_file(rig):
    assert cli("design", rig, "--out", rig).exit_code == 2
    assert "extends" in rig.read_text()
