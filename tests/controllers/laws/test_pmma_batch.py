"""The three PMMA rigs on the true plant, with noise and limits."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from reactorloop.runtime import Command
from support import simulated

RIGS = ["pmma-mu", "pmma-conventional", "pmma-cascade"]
CONTROLLER = "loops.temperature.controller"


@cache
def batch(rig):
    return simulated(rig)


def errors(run):
    return run.summary.signals["T"]


def test_pmma_mu_meets_its_targets():
    run = batch("pmma-mu")
    assert not run.summary.trips
    assert 0.045 < np.std(run["T"] - run["true.T"]) < 0.055
    assert errors(run)["max_error"] <= 0.7
    assert errors(run)["rms"] <= 0.2
    assert run["true.M_w"][-1] == pytest.approx(400_000, rel=0.015)
    assert run["true.conversion"][-1] > 0.95
    assert (run["heater"] * run["coolant"] == 0)[run["time"] > 10].all()


def test_pmma_mu_beats_both_baselines():
    mu, conventional, cascade = map(batch, RIGS)
    assert not conventional.summary.trips and not cascade.summary.trips
    assert errors(mu)["rms"] < errors(cascade)["rms"] < 0.08
    assert errors(conventional)["rms"] > 3 * errors(mu)["rms"]
    assert errors(conventional)["max_error"] > 2 * errors(mu)["max_error"]
    assert conventional["true.M_w"][-1] < 0.975 * 400_000


def test_the_conventional_law_fails_by_its_model_not_by_its_poles():
    run = simulated("pmma-conventional", {f"{CONTROLLER}.parameters": {}, "simulation.noise": {}})
    assert errors(run)["rms"] < 0.03
    assert run["true.M_w"][-1] == pytest.approx(401_578, rel=0.002)


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({}, "T has been over 2 degC above"),
        ({"sensors.T.trip_deviation": False}, "T runs away from"),
    ],
)
def test_a_batch_that_the_jacket_cannot_cool_trips_and_says_why(rig, keys, why):
    corner = {"simulation.parameters": {"alpha_1": 2e-3, "k_p_factor": 1.2}}
    run = simulated(rig, corner | keys, duration=6000)
    (trip,) = [event for event in run.events if event.kind == "trip"]
    assert (trip.source, why in trip.message) == ("T", True)
    assert "coolant was already at its highest" in trip.message
    alarms = [alarm.message for alarm in run.summary.alarms if alarm.source != "monitor"]
    deviation, limit, later_cause = alarms
    assert "above its trip limit" in later_cause
    assert "over 1 degC above its setpoint" in deviation and "above its alarm limit" in limit

    # The controller is not to blame: it had the water fully on well before.
    time = run["time"]
    assert run["coolant"][(trip.time - 60 < time) & (time < trip.time)].mean() > 1.5
    after = time >= trip.time
    assert set(run["temperature.mode"][after]) == {"safe"}
    assert (set(run["heater"][after]), set(run["coolant"][after])) == ({0}, {1.53})
    assert (run["true.T"] - run["T.setpoint"]).max() > 30


FILTER = {
    "type": "ekf",
    "measurement_noise": {"T": 0.05, "T_j": 0.05},
    "process_noise": {"T": 1e-3, "T_j": 1e-2, "C_m": 1e-4},
}


@pytest.mark.parametrize("estimator", [{"type": "model"}, FILTER], ids=["model", "ekf"])
def test_a_loop_switched_to_auto_in_mid_batch_has_good_estimates_at_once(estimator):
    switch = 3000
    script = [
        (0, Command("output", "coolant", 0.025)),
        (switch, Command("mode", "temperature", "auto")),
    ]
    changes = {"estimator": estimator, "setpoints.T": 55}
    run = simulated("pmma-mu", changes, script, duration=switch + 1500, auto=False)
    assert run.at(switch, "true.conversion") > 0.15
    for state in ("C_m", "C_i"):
        assert run.at(switch, f"estimate.{state}") == pytest.approx(
            run.at(switch, f"true.{state}"), rel=2e-3
        )
    assert run.at(switch, "temperature.mode") == "auto"
    assert (run.at(switch, "heater"), run.at(switch, "coolant")) == (0, 0.025)
    distance = abs(run["true.T"] - 55)[run["time"] >= switch]
    assert distance[0] > 15 and distance[250:].max() < 1.2 and distance[-1] < 0.2


def test_with_a_stored_design_a_run_imports_no_design_library():
    batch("pmma-mu")
    code = (
        "import sys; from reactorloop.runtime import load_rig, simulate;"
        "simulate(load_rig('pmma-mu'), duration=20);"
        "print(sorted({'control', 'slycot'} & set(sys.modules)))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "[]"
