import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from reactorloop.config.schema.rig import EstimatorSettings
from reactorloop.controllers.estimators import ExtendedKalmanFilter
from reactorloop.plants.bundled.dead_time import DeadTime
from reactorloop.runtime import Command, InputError, load_rig
from support import simulated

FILTER = {
    "type": "ekf",
    "measurement_noise": {"c_B": 0.005, "T": 0.1},
    "process_noise": {"c_A": 1e-5, "c_B": 1e-5, "T": 1e-3, "T_K": 1e-3},
    "initial_deviation": {"c_A": 0.5, "T_K": 3},
}


@pytest.mark.parametrize("delay", [0, 2, 60.37])
def test_the_online_model_of_a_perfect_model_is_the_plant(delay):
    changes = {"estimator": {"type": "model"}, "plant.parameters.delay": delay}
    run = simulated("heater-pi", changes | {"plant.uncertainty": {}}, duration=600)
    assert run["true.lag"].max() > 20
    assert run["estimate.lag"] == pytest.approx(run["true.lag"], abs=1e-7)


def test_estimates_go_on_in_manual_and_through_a_trip():
    changes = {"estimator": {}, "sensors.c_B.trip_below": 0.8}
    run = simulated("cstr-pi", changes, [(0, Command("output", "F", 10))], auto=False, duration=900)
    assert run.summary.tripped
    assert run["estimate.c_A"] == pytest.approx(run["true.c_A"], abs=1e-6)


def test_estimates_come_from_the_model_and_never_from_the_true_plant():
    run = simulated("cstr-pi", {"estimator": {}, "simulation.parameters.c_A0": 5.7}, duration=600)
    assert run["true.c_A"][-1] - run["estimate.c_A"][-1] > 0.08
    assert (run["estimate.T"] == run["T"]).all()


def test_the_filter_corrects_a_wrong_start_sooner_than_the_model_forgets_it():
    def errors(estimator):
        changes = {"estimator": estimator | {"initial": {"c_A": 0.7, "T_K": 125}}}
        changes["simulation.noise"] = FILTER["measurement_noise"]
        changes["simulation.events"] = [
            {"at": 90, "fault": "sensor-bad", "signal": "T", "lasts": 3}
        ]
        run = simulated("cstr-pi", changes, duration=600)
        return {name: run[f"estimate.{name}"] - run[f"true.{name}"] for name in ("c_A", "T")}

    filtered, modelled = errors(FILTER), errors({})
    assert abs(filtered["c_A"][10:40]).max() < 0.2 * abs(modelled["c_A"][10:40]).max()
    assert filtered["T"][100:].std() < 0.3 * 0.1


def test_on_a_linear_plant_the_gain_settles_at_the_riccati_solution():
    settings = {"type": "ekf", "measurement_noise": {"T": 0.5}, "process_noise": {"lag": 0.1}}
    model = DeadTime({"time_constant": 20})
    estimator = ExtendedKalmanFilter(EstimatorSettings.parse(settings), model, {"T": "y"}, 2.0)
    for reading in [0.0] * 200 + [1.0]:
        estimator.advance([0.0])
        estimator.correct({0: reading})
    variance = solve_discrete_are([[np.exp(-0.1)]], [[1]], [[0.1**2 * 2]], [[0.25]]).item()
    assert estimator.state[0] == pytest.approx(variance / (variance + 0.25))


def test_an_estimator_without_a_solution_trips_the_plant():
    run = simulated("cstr-pi", {"estimator.initial.c_A": -1e6}, duration=5)
    assert "the estimator failed" in run.summary.trips[0].message


@pytest.mark.parametrize(
    ("estimator", "complaint"),
    [({"type": "ekf"}, "measurement_noise: the filter needs"), ({"initial": {"cA": 1}}, "'c_A'")],
)
def test_settings_that_cannot_work_are_refused(estimator, complaint):
    with pytest.raises(InputError, match=complaint):
        load_rig("cstr-pi", {"estimator": estimator})
