"""Computed sensors, arming and feedforward, and rigs that have no model."""

import math

import pytest
from bench import LOOP, Bench, lab

from reactorloop.runtime import InputError, load_rig, replay
from support import cli, simulated, write_rig

NAN = math.nan


def test_computed_sensors_come_in_the_order_that_they_need():
    bench = Bench({"sensors.twice": {"formula": "2 * F"}, "sensors.F": {"formula": "1.8 * T + 32"}})
    bench.step(T=100)
    assert (bench.values["F"], bench.values["twice"]) == (212, 424)


def test_a_computed_sensor_trips_like_any_other_and_names_its_bad_input():
    bench = Bench({"sensors.dT": {"formula": "T - 20", "trip_above": 10}})
    bench.step(T=NAN)
    assert "bad reading: T is bad" in bench.messages("quality")
    bench.step(T=31)
    assert bench.scan.trip.source == "dT"


def test_a_setpoint_is_known_from_the_first_scan_and_without_a_lag():
    error = {"formula": "T.setpoint - T"}
    bench = Bench({"setpoints.T": [[0, 30], [10, 40]], "loops.main": LOOP, "sensors.e": error})
    assert [(bench.step(), bench.values["e"])[1] for _ in range(3)] == [10, 11, 12]


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"sensors.a": {"formula": "sped + 1"}}, "`▶sped + 1`. Did you mean 'speed'?"),
        ({"sensors.a": {"formula": "b"}, "sensors.b": {"formula": "a"}}, "circle"),
        ({"sensors.a": {"formula": "estimate.T"}}, "needs a model"),
        ({"sensors.a": {"formula": "T.setpoint"}}, "there is no T.setpoint"),
        ({"sensors.a": {"formula": "mean(T, '9 d')"}}, "does not fit the scan"),
        ({"actuators.feed.only_if": "T >"}, "actuators.feed.only_if: cannot be read"),
        ({"actuators.stirrer.only_if": "T > 1"}, '"hold" does not go with `only_if`'),
        ({"sensors.T.keep_below": 50}, "needs a model"),
        ({"estimator": {"type": "model"}}, "needs a model"),
        ({"setpoints.T": 1, "loops.a": LOOP | {"controller": {"type": "smith"}}}, "needs a model"),
        ({"setpoints.T": 1, "loops.a": LOOP | {"feedforward": "2 *"}}, "feedforward: cannot be"),
        ({"setpoints.T": 1, "loops.a": LOOP | {"feedforward": {"feed": 1}}}, "unknown actuator"),
    ],
)
def test_a_rig_that_cannot_work_is_refused(overrides, said):
    with pytest.raises(InputError) as error:
        lab(overrides)
    assert said in str(error.value)


ARMED = {"trip_below": 100, "alarm_below": 150, "armed_if": "T > 30", "armed_after": 3}


def test_limits_count_once_their_condition_has_held():
    bench = Bench({"sensors.speed": ARMED})
    bench.step(speed=0, scans=10)
    bench.step(T=40, scans=3)
    assert not bench.events
    bench.step()
    assert [event.kind for event in bench.events] == ["alarm", "trip"]
    bench.step(T=20)
    assert bench.ask("reset").kind == "command"


def test_a_bad_condition_arms():
    bench = Bench({"sensors.speed": ARMED})
    bench.step(speed=0, T=NAN, scans=4)
    assert bench.scan.trip.source == "speed"


FED = {"setpoints.T": 20, "loops.main": LOOP | {"feedforward": "0.1 * speed"}}


def test_feedforward_starts_without_a_bump_and_never_reaches_the_integral():
    bench = Bench(FED)
    assert bench.step(scans=20)["heater"] == 0
    assert bench.step(speed=450)["heater"] == pytest.approx(20)
    assert bench.step(scans=50)["heater"] == pytest.approx(20)
    assert bench.step(speed=250)["heater"] == pytest.approx(0)


def test_a_bad_feedforward_holds_and_then_trips():
    bench = Bench(FED | {"loops.main.feedforward": "10 * sqrt(speed - 250)"})
    bench.step(scans=10)
    bench.step(speed=254)
    assert bench.step(speed=0, scans=5)["heater"] == pytest.approx(20)
    bench.step()
    assert "feedforward of main cannot be computed" in bench.scan.trip.message


def test_a_total_survives_a_resume():
    rig = {"sensors.turns": {"formula": "total(speed / 60)"}}
    bench = Bench(rig)
    bench.step(speed=120, scans=11)
    after = bench.resumed(rig, gap=100)
    after.step(scans=6)
    assert after.values["turns"] == pytest.approx(30)


def test_estimates_reach_a_formula_and_the_record_replays():
    run = simulated("cstr-pi", {"sensors.doubt": {"formula": "estimate.c_A - T"}}, duration=60)
    assert list(run["doubt"]) == list(run["estimate.c_A"] - run["T"])
    assert replay(run.summary.run).max_difference == 0


def test_a_rig_needs_neither_model_loop_nor_actuator():
    rig = write_rig("[scan]\nperiod = 1\n[sensors.T]\nunit = 'degC'\n")
    assert "no model" in cli("check", rig).stdout
    for command in ("sim", "hil", "sweep", "soak"):
        refused = cli(command, rig, "--duration", "10")
        assert (refused.exit_code, "needs a model" in refused.stderr) == (2, True), command
    run = simulated(rig, {"simulation.model": "jacketed-semibatch"}, duration=10)
    assert run.summary.succeeded
    assert list(run["T"]) == [20] * 10
    assert replay(run.summary.run).max_difference == 0
    assert cli("report", run.summary.run).exit_code == 0


def test_a_loop_runs_the_same_without_its_model():
    plant = load_rig("heater-pi").settings.plant
    true = {"simulation.model": plant.model, "simulation.parameters": plant.parameters}
    bare = simulated("heater-pi", {"plant": False, "monitor": False, **true}, duration=300)
    assert list(bare["heater"]) == list(simulated("heater-pi", duration=300)["heater"])
