"""The filter tracks parameters, and the laws and the record follow it."""
# ruff: noqa: RUF012

import sqlite3

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from reactorloop.config.schema.rig import EstimatorSettings
from reactorloop.controllers.estimators import ExtendedKalmanFilter
from reactorloop.plants import Model, Parameter, Variable
from reactorloop.plants.bundled.dead_time import DeadTime
from reactorloop.runtime import InputError, load_rig, replay
from reactorloop.runtime.scan.board import Board
from support import simulated


class Heated(Model):
    states = {"T": Variable(20.0, "degC")}
    inputs = {"power": Variable(0.0, "W")}
    parameters = {"Q": Parameter(0.0, "W"), "UA": Parameter(2.0, "W/K", above=0)}
    derived_units = {"loss": "W"}

    def derivatives(self, x, u, p):
        return {"T": (u.power + p.Q - p.UA * (x.T - 20)) / 500}

    def outputs(self, x, p):
        return {"T": x.T}

    def derived(self, x, p):
        return {"loss": p.UA * (x.T - 20)}


def heated(controller, **estimator):
    loop = {"period": 1, "measures": ["T"], "drives": ["power"], "controller": controller}
    return {
        "plant": {"model": Heated},
        "sensors": {"T": {"noise": 0.01}},
        "actuators": {"power": {"range": [0, 300], "safe": 0}},
        "loops": {"heat": loop},
        "setpoints": {"T": 50},
        "estimator": {"type": "ekf", **(estimator or {"process_noise": {"Q": 0.5}})},
        "simulation": {"duration": 600, "events": [{"at": 300, "parameters": {"Q": 40}}]},
    }


# Neither has an integral to speak of, so only the estimate can remove the offset of 40/500/0.05 K.
LAWS = [{"type": "gmc", "tau": 40_000, "xi": 1000}, {"type": "io-linearizing", "poles": [-0.05]}]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["type"])
def test_a_law_follows_the_estimate_unless_its_own_table_fixes_it(law):
    following = simulated(heated(law))
    assert following["estimate.Q"][[299, -1]] == pytest.approx([0, 40], abs=1e-3)
    assert following["T"][-1] == pytest.approx(50, abs=0.01)
    assert following["estimate.loss"][-1] == pytest.approx(60, abs=0.02)
    fixed = simulated(heated(law | {"parameters": {"Q": 0}}))
    assert fixed["T"][-1] == pytest.approx(51.6, abs=0.02)


def test_gstc_plans_for_the_estimated_feed():
    def error(changes):
        changes |= {
            "simulation.parameters.c_A0": 5.7,
            "setpoints.c_B": [[0, 0.9], [600, 0.9], [600, 0.7]],
        }
        run = simulated("cstr-gstc", changes, duration=900)
        return run["true.c_B"][600:]

    noise = {"c_B": 1e-3, "T": 0.01}
    ekf = {"type": "ekf", "measurement_noise": noise, "initial_deviation": {"c_A0": 0.5}}
    knowing = error({"plant.parameters.c_A0": 5.7})
    assert abs(error({"estimator": ekf}) - knowing).max() < 0.1 * abs(error({}) - knowing).max()


def test_the_gain_on_a_parameter_settles_at_the_riccati_solution():
    settings = {"type": "ekf", "measurement_noise": {"T": 0.5}, "process_noise": {"Q": 3.0}}
    estimator = ExtendedKalmanFilter(EstimatorSettings.parse(settings), Heated(), {"T": "T"}, 2.0)
    for reading in [20.0] * 500 + [21.0]:
        estimator.advance([0.0])
        estimator.correct({0: reading})
    a = np.exp(-2 * 2 / 500)
    A = np.array([[a, (1 - a) / 2], [0, 1]])
    P = solve_discrete_are(A.T, [[1], [0]], np.diag([0, 3**2 * 2]), [[0.25]])
    assert estimator.estimates()[1] == pytest.approx(P[1, 0] / (P[0, 0] + 0.25))


def test_an_estimate_stays_within_the_bounds_of_its_parameter():
    settings = {"type": "ekf", "measurement_noise": {"T": 0.01}}
    settings = EstimatorSettings.parse(settings | {"initial_deviation": {"time_constant": 100}})
    estimator = ExtendedKalmanFilter(settings, DeadTime({"time_constant": 20}), {"T": "y"}, 1.0)
    lags = []
    for _ in range(20):
        estimator.advance([1.0])
        estimator.correct({0: 1.0})  # as if there were no lag at all
        lags.append(estimator.estimates()[1])
    assert 0 < min(lags) < 0.1


def test_estimates_are_recorded_with_their_units_and_replay():
    rig = heated(LAWS[0], process_noise={"Q": 0.5}, initial_deviation={"UA": 1}, initial={"UA": 3})
    run = simulated(rig, duration=60)
    assert run["estimate.UA"][0] == 3
    assert load_rig(rig).estimates == {"T": "degC", "Q": "W", "UA": "W/K", "loss": "W"}
    assert replay(run.summary.run, load_rig(rig)).max_difference == 0
    with sqlite3.connect(run.summary.run) as database:
        database.execute("UPDATE samples SET estimate_3 = 1 WHERE tick = 30")
    database.close()
    assert replay(run.summary.run, load_rig(rig)).first_difference.column == "estimate.loss"


def test_a_record_without_derived_estimates_still_replays():
    run = simulated("pmma-cascade", duration=60).summary.run
    with sqlite3.connect(run) as database:
        gone = ("estimate.conversion", "estimate.M_n", "estimate.M_w")
        assert database.execute("DELETE FROM columns WHERE name IN (?, ?, ?)", gone).rowcount == 3
    database.close()
    assert replay(run).max_difference == 0


def test_a_resumed_filter_goes_on_as_if_it_had_never_stopped():
    def follow(board, readings):
        for reading in readings:
            board.elapse([50.0])
            board.observe([reading], ["good"])

    rig = load_rig(heated(LAWS[0]))
    first, second = Board(rig), Board(rig)
    follow(first, [20.2, 20.5, 20.7])
    second.restore(first.progress())
    for board in (first, second):
        follow(board, [21.0])
    assert first.estimates == second.estimates
    assert first.parameters[0] > 5


@pytest.mark.parametrize(
    ("estimator", "complaint"),
    [
        ({"process_noise": {"gian": 1}}, "Did you mean 'gain'"),
        ({"process_noise": {"delay": 1}}, "delay is a dead time"),
        ({"process_noise": {"gain": 1}, "type": "model"}, "only the filter estimates"),
        ({"process_noise": {"lag": 1}, "initial": {"gain": 1}}, "is not estimated"),
        ({"process_noise": {"time_constant": 1}, "initial": {"time_constant": 0}}, "too small"),
        ({}, "process_noise: the filter needs"),
    ],
)
def test_what_cannot_be_estimated_is_refused(estimator, complaint):
    with pytest.raises(InputError, match=complaint):
        load_rig("heater-pi", {"sensors.T.noise": 0.1, "estimator": {"type": "ekf"} | estimator})
