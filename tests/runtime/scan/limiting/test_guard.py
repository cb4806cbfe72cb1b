"""Limits that are kept by prediction, judged on the true plant."""

import casadi
import numpy as np
import pytest

from reactorloop.plants.bundled.registry import PLANTS
from reactorloop.plants.model import Model, Parameter, Variable
from reactorloop.runtime import Command, InputError, load_rig, replay
from support import simulated, write_rig


class Chilled(Model):
    """Its feed first cools, and then reacts. `waiting` has been fed, and has not yet reacted."""

    time_unit = "min"
    batch = True
    states = {"waiting": Variable(0), "fed": Variable(0), "T": Variable(50)}  # noqa: RUF012
    inputs = {"feed": Variable(0), "jacket": Variable(50)}  # noqa: RUF012
    parameters = {"k": Parameter(0.5), "heat": Parameter(4), "room": Parameter(1)}  # noqa: RUF012

    def derivatives(self, x, u, p):
        rate = p.k * x.waiting * casadi.sqrt(p.room + 1e-3 * (50 - x.T))
        heating = p.heat * rate - 2 * u.feed + (u.jacket - x.T)
        return {"waiting": u.feed - rate, "fed": u.feed, "T": heating}

    def outputs(self, x, p):
        return {"T": x.T, "fed": x.fed}

    def derived(self, x, p):
        return {"peak": x.T + p.heat * x.waiting}


DOSED = """
plant.model = "chilled"
sensors = { T = {}, fed = {} }
actuators.feed = { unit = "g/min", range = [0, 8], safe = 0 }
actuators.jacket = { range = [20, 80], safe = 50 }
scan.period = 2
procedure = [{ dose = { actuator = "feed", amount = 30, rate = 6 } }, { lasts = "5 min" }]
simulation.duration = "1 h"
"""
LOOP = {"period": 2, "measures": ["fed"], "drives": ["feed"]}
BY_A_LOOP = {
    "procedure": False,
    "loops.dosing": LOOP | {"controller": {"type": "pid", "gain": 5}},
    "setpoints.fed": 30,
    "simulation.duration": "40 min",
}
PEAK = {"sensors.peak": {"formula": "estimate.peak", "keep_below": 62, "keep_with": "feed"}}
HEATER = {"setpoints.T": 80, "sensors.T.keep_below": 60}


@pytest.fixture(autouse=True)
def chilled(monkeypatch, scratch_folder):
    monkeypatch.setitem(PLANTS, "chilled", Chilled)
    write_rig(DOSED)


def heater(changes, duration=900, **options):
    return simulated("heater-pi", HEATER | changes, duration=duration, **options)


@pytest.mark.parametrize("wiring", [{}, BY_A_LOOP], ids=["dose", "loop"])
def test_a_feed_that_first_cools_is_throttled_and_can_always_stop(wiring):
    run = simulated("rig.toml", wiring | {"sensors.T.keep_below": 53, "simulation.noise.T": 0.05})
    assert 52.8 < run["true.T"].max() < 53.1
    assert run["true.fed"].max() == pytest.approx(30, abs=0.01)
    assert run["feed"][200:400].std() < 0.08  # a hundredth of its range
    assert len(run.messages("override")) == 2 and not run.summary.alarms
    assert replay(run.summary.run).max_difference == 0


@pytest.mark.parametrize("k", [0.35, 0.65])
def test_an_estimated_value_is_kept_in_the_slowest_plant(k):
    doubt = {"plant.uncertainty": {"k": 0.15, "heat": "10 %"}}
    run = simulated("rig.toml", PEAK | doubt | {"simulation.parameters": {"k": k, "heat": 4.4}})
    assert run["true.peak"].max() < 62.05
    assert (run["true.peak"].max() > 61.9) == (k == 0.35)


def test_an_estimated_parameter_takes_the_place_of_the_models():
    estimator = {"type": "ekf", "measurement_noise": {"T": 0.01, "fed": 0.01}}
    estimator |= {"initial_deviation": {"heat": 2}, "process_noise": {"T": 1e-4}}
    changes = PEAK | {"simulation.parameters.heat": 5}
    assert simulated("rig.toml", changes)["true.peak"].max() > 63
    learnt = simulated("rig.toml", changes | {"estimator": estimator})
    assert learnt["true.peak"].max() == pytest.approx(62, abs=0.1)


def test_a_formula_of_a_reading_and_an_output_is_kept():
    changes = {"sensors.gap": {"formula": "max(rise, 0) + 0 * fed", "keep_below": 3}}
    changes["sensors.rise"] = {"formula": "mean(T, '10 s') - jacket"}
    assert simulated("rig.toml", changes)["true.T"].max() == pytest.approx(53, abs=0.1)


def test_the_dose_of_the_lab_reactor_is_as_fast_as_its_worst_plant_allows():
    steps = load_rig("lab-semibatch").document.table["procedure"]
    changes = {"simulation.parameters": {"k_ref": 0.016, "dH": -132}, "procedure": steps[1:3]}
    run = simulated("lab-semibatch", changes)
    dosing = run["feed"] > 0
    assert 84.8 < run["true.MTSR"].max() < 85.2
    assert abs(run["true.T"][dosing] - 60).max() < 3
    assert np.ptp(run["time"][dosing]) < 85 * 60
    assert run["true.dosed"][-1] == pytest.approx(400, abs=2)


@pytest.mark.parametrize("plant", [{"gain": 0.77, "time_constant": 135, "delay": 66}, {}])
def test_the_heater_keeps_its_limit_at_a_corner_with_noise_and_without_chatter(plant):
    run = heater({"simulation.parameters": plant, "simulation.noise.T": 0.1}, 1200)
    assert run["true.y"].max() == pytest.approx(60, abs=0.1)
    assert abs(np.diff(run["heater"][600:])).max() < 0.5


@pytest.mark.parametrize(
    "changes",
    [
        {"actuators.heater.rate": 0.5},
        {"actuators.heater.at_least": "40"},
        {"loops.temperature.feedforward": "20"},
        {"loops.temperature.period": 5},
        {"plant.parameters.denominator": [40, 1]},
        {"plant.parameters.numerator": [-60, 1], "plant.parameters.denominator": [40, 1]},
        {"plant.parameters.gain": -0.7, "plant.parameters.offset": 91, "actuators.heater.safe": 100}
        | {"simulation.initial": {"lag": -70, "heater": 100}}
        | {"loops.temperature.controller.gain": -1.786},
    ],
    ids=["rate", "moving limit", "feedforward", "slow loop", "two lags", "inverse", "cooler"],
)
def test_a_limit_is_reached_and_not_passed(changes):
    run = heater(changes | {"monitor": False}, 1800)
    assert run["true.y"].max() < 60.3
    assert run["true.y"][-1] == pytest.approx(60, abs=0.1)


@pytest.mark.parametrize("output", [{"cycle": 10}, {"switch": True, "min_on": 5}])
def test_an_output_that_is_on_or_off_keeps_it_too(output):
    run = heater({f"actuators.heater.{key}": value for key, value in output.items()}, 1500)
    assert run["true.y"].max() < 60.3
    assert run["true.y"][900:].max() > 59


def test_keep_time_slows_the_approach():
    gap = 60 - heater({"sensors.T.keep_time": 400}, 1300)["true.y"]
    assert 400 / np.log(gap[900] / gap[1299]) == pytest.approx(400, rel=0.25)


def test_a_limit_that_is_not_approached_changes_nothing():
    noisy = {"simulation.noise.T": 0.05, "setpoints.T": 50}
    free = simulated("heater-pi", noisy, duration=900)
    kept = heater(noisy | {"sensors.T.keep_above": 15})
    assert kept["heater"].tolist() == free["heater"].tolist() and not kept.messages("override")


def test_the_operator_is_not_overruled():
    run = heater({}, 600, script=[(0, Command("output", "heater", 80))], auto=False)
    assert run["heater"][-1] == 80 and run["T"][-1] > 70


def test_a_limit_out_of_reach_gets_the_least_harm_and_an_alarm():
    events = [{"at": at, "parameters": {"offset": room}} for at, room in [(600, 65), (1300, 21)]]
    run = heater({"simulation.events": events, "monitor": False, "sensors.T.trip_above": 140}, 1700)
    assert run.at(1200, "heater") == 0 and not run.summary.trips
    [alarm] = run.summary.alarms
    assert alarm.source == "T.keep_below" and 700 < alarm.time < 1200
    assert "again" in run.messages("alarm-cleared")[0]


def test_the_others_give_way_only_when_its_own_actuator_is_not_enough():
    loop = {"period": 2, "measures": ["T"], "drives": ["jacket"]}
    loop["controller"] = {"type": "pid", "gain": 1, "integral_time": 60}
    changes = PEAK | {"loops.temperature": loop, "simulation.duration": "20 min"}
    cool = simulated("rig.toml", changes | {"setpoints.T": 50})
    assert cool.at(600, "T") == pytest.approx(50, abs=0.1)
    hot = simulated("rig.toml", changes | {"setpoints.T": [[0, 50], [900, 70]]})
    assert hot["true.peak"].max() < 62.3 and hot["feed"][-1] == 0


def test_a_model_that_fails_trips_the_plant():
    changes = {"plant.parameters.room": 0.004, "simulation.parameters.room": 1}
    run = simulated("rig.toml", changes | {"sensors.T.keep_below": 60}, duration=600)
    [trip] = run.summary.trips
    assert trip.source == "guard" and run["feed"][-1] == 0


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sensors.x": {"formula": "total(feed)", "keep_below": 1}}, "cannot predict `total`"),
        ({"sensors.x": {"formula": "T + time", "keep_below": 1}}, "cannot predict `time`"),
        ({"sensors.x": {"formula": "T > 5", "keep_above": 1}}, "keep_above: cannot predict"),
        ({"sensors.fed": {"keep_below": 1, "keep_with": "jacket"}}, "jacket does not move"),
        ({"sensors.T": {"keep_below": 60, "keep_with": "fed"}}, "Did you mean 'feed'"),
        (BY_A_LOOP | {"sensors.T": {"keep_below": 60, "keep_with": "feed"}}, "loop, 'dosing'"),
    ],
)
def test_a_limit_that_cannot_be_kept_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        load_rig("rig.toml", changes)
