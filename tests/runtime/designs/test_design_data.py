"""Designs from closed-loop data, by way of GMC's Procedure 2."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from reactorloop.config.errors import InputError
from reactorloop.controllers.design.gmc.data import experiments
from reactorloop.controllers.design.result import DesignError
from reactorloop.controllers.gmc_reference import Reference
from reactorloop.runtime import design, load_rig
from reactorloop.runtime.designs.data import recorded
from reactorloop.runtime.designs.store import designed, stored_design
from support import simulated, write_rig

CONTROLLER = "loops.temperature.controller"
# Small moves, against a reaction that the law does not know.
TRIAL = """
extends = "batch-gmc"
setpoints.T = [[0, 80], [200, 80], [260, 82], [500, 82], [560, 80]]
simulation = { duration = 800, initial = { T = 80, T_s = 133.3, F_c = 5.04 }, noise = { T = 0 } }
[loops.temperature.controller]
type = "gmc"
parameters = { A_10 = 0, A_20 = 0 }
"""
TUNED = TRIAL + 'method = "closed-loop"\nweight_gain = 0.1\nweight_zero = 5e-4\n'


def record(tau=60, xi=2, settings=None, out="lab/batch.sqlite", **options):
    rig = write_rig(f"{TRIAL}tau = {tau}\nxi = {xi}\n", "lab/trial.toml")
    return simulated(rig, settings, out=out, overwrite=True, **options)


@pytest.fixture
def rig():
    """A rig in another folder than the file that names the run."""
    write_rig(f'{TUNED}run_file = "batch.sqlite"\n', "lab/base.toml")
    return write_rig('extends = "../lab/base.toml"\n', "rigs/tuned.toml")


def figures(rig, settings=None):
    return design(load_rig(rig, settings)).loops["temperature"].figures


def experiment(rig):
    loaded = load_rig(rig)
    plan, data = (
        loaded.loops["temperature"],
        recorded(loaded, "temperature", Path("lab/batch.sqlite")),
    )
    return experiments(data, plan.controller.model(plan.context), plan.context)[0]


def test_one_record_predicts_the_run_of_another_tuning(rig):
    first, other = record(), record(140, 7, out="other.sqlite")
    predicted = 80 + experiment(rig).response(Reference.standard(140, 7))[0]
    assert abs(first["T"] - other["T"]).max() > 0.2
    # The prediction knows nothing of the loop's bumpless start.
    assert predicted[30:] == pytest.approx(other["T"][30:], abs=0.02)


def test_bad_readings_and_missed_scans_are_bridged(rig):
    record()
    whole = experiment(rig).response(Reference.standard(140, 7))
    fault = {"at": 300, "fault": "sensor-bad", "signal": "T", "lasts": 3}
    record(settings={"simulation.events": [fault]})
    with closing(sqlite3.connect("lab/batch.sqlite")) as database, database:
        database.execute("DELETE FROM samples WHERE tick BETWEEN 400 AND 404")
    assert experiment(rig).response(Reference.standard(140, 7)) == pytest.approx(whole, abs=0.01)


def test_data_retunes_the_loop_for_the_better_from_either_source(rig):
    record()
    from_file, from_simulation = figures(rig), figures(write_rig(TUNED))
    for key in ("tau", "xi"):
        assert from_file[key] == pytest.approx(from_simulation[key], rel=0.01)
    retuned, standard = record(from_file["tau"], from_file["xi"]), record(141.8, 7.12)
    assert retuned.summary.signals["T"]["rms"] < 0.9 * standard.summary.signals["T"]["rms"]
    assert from_file["sampled_margin"] >= 0.25


def test_a_run_of_another_controller_without_estimates_serves_too(rig):
    record()
    expected = figures(rig)
    pid = {"type": "pid", "gain": 0.02, "integral_time": 30}
    assert "estimate.T" not in record(settings={CONTROLLER: pid}).columns
    assert figures(rig)["xi"] == pytest.approx(expected["xi"], rel=0.1)


def test_only_changed_data_makes_the_design_stale(rig):
    record()
    first = figures(rig)
    record()  # the same data in a new file
    stored_design(load_rig(rig, {"setpoints.T": 60, "simulation.noise.T": 1}))

    record(settings={"simulation.parameters.c_A0": 0.2})
    with pytest.raises(InputError, match=r"stale: the data in .*batch\.sqlite has changed"):
        stored_design(load_rig(rig))
    assert designed(load_rig(rig)).design["loops"]["temperature"]["xi"] != first["xi"]

    Path("lab/batch.sqlite").unlink()
    assert stored_design(load_rig(rig)).design["loops"]["temperature"]["xi"] == first["xi"]


def test_a_design_from_a_simulation_outlasts_changes_to_it():
    rig = write_rig(TUNED)
    tau = figures(rig)["tau"]
    changed = load_rig(rig, {"setpoints.T": 60, "simulation.parameters.c_A0": 2})
    assert stored_design(changed).design["loops"]["temperature"]["tau"] == tau


def test_noise_that_drowns_the_setpoint_misses_the_specification(rig):
    record(settings={"simulation.noise.T": 10})
    result = design(load_rig(rig)).loops["temperature"]
    assert not result.met
    assert "Record larger moves" in " ".join(result.verdict)
    assert np.isfinite(result.figures["data_gap"])


def test_data_that_cannot_serve_is_refused(rig):
    with pytest.raises(
        InputError, match=r"base\.toml: .*run_file: .*batch\.sqlite: does not exist"
    ):
        figures(rig)
    simulated("cstr-pi", duration=30, out="lab/batch.sqlite")
    with pytest.raises(InputError, match=r"run_file: .*unknown column 'T_s'"):
        figures(rig)
    record(duration=10)
    with pytest.raises(DesignError, match="too few good readings"):
        figures(rig)
    record(settings={"setpoints.T": 80})
    with pytest.raises(DesignError, match="nothing excites the loop"):
        figures(rig)


def test_a_simulation_that_trips_tunes_nothing():
    with pytest.raises(DesignError, match="did not finish in control"):
        figures(write_rig(TUNED), {"sensors.T.trip_above": 81.5})
