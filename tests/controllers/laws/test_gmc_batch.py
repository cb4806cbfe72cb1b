"""The paper's experiments, against figures recomputed independently from its equations."""

from itertools import product

import numpy as np
import pytest

from support import simulated

CONTROLLER = "loops.temperature.controller"
QUIET = {"simulation.noise": {}}
# Without a charge, or without the first reaction, nothing reacts; one such corner stands for all.
CORNERS = [
    (0, 2.2, 344.4, 10450, 20900),
    *product([2], [2.2], [0, 344.4], [10450, 31350], [20900, 62700]),
]


def late_rms(run):
    error = (run["true.T"] - run["T.setpoint"])[run["time"] >= 300]
    return np.sqrt(np.mean(error**2))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"tau": 141.4, "xi": 1.07}, 3.5),
        ({"tau": 140, "xi": 7}, 0.24),
        ({"tau": 140, "xi": 7, "feedforward": True}, 0.06),
        ({"method": "loop-shaping", "weight_gain": 0.1, "weight_zero": 5e-4}, 0.24),
    ],
)
def test_tracking_without_noise(keys, expected):
    controller = {"type": "gmc", "parameters": {"A_10": 0, "A_20": 0}, **keys}
    run = simulated("batch-gmc", QUIET | {CONTROLLER: controller})
    assert late_rms(run) == pytest.approx(expected, abs=0.005, rel=0.015)


@pytest.mark.parametrize("seed", range(3))
def test_the_robust_rig_tracks_through_the_papers_noise(seed):
    run = simulated("batch-gmc", seed=seed)
    assert run.summary.succeeded
    assert np.std(run["T"] - run["true.T"]) == pytest.approx(5, rel=0.05)
    assert late_rms(run) < 0.35
    assert run["true.yield"][-1] == pytest.approx(0.607, abs=0.001)


def test_the_standard_rig_does_ten_times_worse():
    run = simulated("batch-gmc-standard")
    assert run.summary.succeeded
    assert late_rms(run) == pytest.approx(4.0, abs=0.5)


@pytest.mark.parametrize("corner", CORNERS)
def test_the_robust_rig_tracks_at_the_corners(corner):
    parameters = dict(zip(["c_A0", "A_10", "A_20", "E_1", "E_2"], corner, strict=True))
    settings = QUIET | {"simulation.initial.T": 125, "simulation.parameters": parameters}
    run = simulated("batch-gmc", settings)
    assert run.summary.succeeded
    assert run["true.c_A"][0] == parameters["c_A0"]
    assert late_rms(run) < 1


def test_a_run_that_cannot_be_integrated_says_so():
    event = {"at": 20, "parameters": {"A_10": 1e300, "E_1": 0, "dH_1": -1e300}}
    run = simulated("batch-gmc", {"simulation.events": [event]}, duration=60)
    assert "the simulation ends at 20 s" in run.summary.failure
    assert run["time"][-1] == 20
