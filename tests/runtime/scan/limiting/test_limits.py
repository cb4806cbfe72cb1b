"""Permissives, moving limits, outputs that hold, and switches."""

import math
from itertools import groupby

import numpy as np
import pytest
from bench import LOOP, Bench

from reactorloop.runtime import replay
from support import simulated

NAN = math.nan
AUTO = {"setpoints.T": 30, "loops.main": LOOP}
STIRRED = {"actuators.heater.only_if": "speed > 100", "actuators.heater.rate": 5}


@pytest.mark.parametrize("stalled", [0, NAN])
def test_only_if_shuts_in_the_same_scan_and_a_loop_goes_on_by_itself(stalled):
    bench = Bench(AUTO | STIRRED)
    assert bench.step(scans=30)["heater"] > 40
    assert bench.step(speed=stalled)["heater"] == 0
    assert bench.step(speed=250)["heater"] == 5
    assert not bench.scan.trip
    assert len(bench.messages("blocked")) == 2


def test_a_blocked_loop_does_not_wind_up():
    bench = Bench(AUTO | STIRRED)
    bench.step(speed=0, scans=500)
    assert bench.step(speed=250, T=30, scans=3)["heater"] < 1


def test_an_operators_output_is_dropped_and_refused_while_blocked():
    bench = Bench(STIRRED)
    assert bench.step("output heater 20", scans=5)["heater"] == 20
    bench.step(speed=0)
    assert "is dropped" in bench.messages("blocked")[0]
    assert "speed > 100 is false" in bench.ask("output heater 20").message
    assert bench.step(speed=250, scans=5)["heater"] == 0


MOVING = {"actuators.heater.at_least": "T - 10", "actuators.heater.at_most": "speed / 5"}


def test_moving_limits_beat_the_rate_and_at_most_wins_within_the_range():
    bench = Bench(MOVING | {"actuators.heater.rate": 1})
    assert bench.step(T=40)["heater"] == 30
    assert "keep it at 50" in bench.ask("output heater 90").message
    assert bench.step(scans=40)["heater"] == 50
    assert bench.step(speed=100)["heater"] == 20
    assert bench.step(speed=-100)["heater"] == 0


def test_a_trip_beats_moving_limits_and_after_a_reset_the_output_waits_for_a_command():
    bench = Bench(MOVING)
    bench.step(T=40)
    assert bench.step("safe")["heater"] == 0
    assert bench.step("reset", scans=5)["heater"] == 0
    assert bench.step("output heater 1")["heater"] == 30


def test_a_bad_moving_limit_holds_and_then_trips():
    bench = Bench({"actuators.heater.at_most": "sqrt(speed)"})
    bench.step("output heater 90", speed=400)
    assert bench.step(speed=-1, scans=5)["heater"] == 20
    assert bench.step()["heater"] == 0
    assert "at_most of heater cannot be computed" in bench.scan.trip.message


def test_an_output_that_holds_stays_in_a_trip_and_may_be_moved_at_its_rate():
    bench = Bench({"actuators.stirrer.rate": 10})
    bench.step("output stirrer 400", scans=2)
    assert bench.step("safe", scans=5)["stirrer"] == 270
    assert bench.step("output stirrer 300")["stirrer"] == 280
    assert bench.step(scans=5)["stirrer"] == bench.scan.actuators.safe[2] == 300
    assert bench.ask("output heater 1").kind == "refused"
    assert bench.ask("reset").kind == "command"


def runs_of(values):
    return [(value, len(list(same))) for value, same in groupby(values)]


@pytest.mark.parametrize("options", [{}, {"resolutions": [100, 0, 0]}], ids=["key", "coil"])
def test_a_switch_goes_to_the_nearer_end(options):
    bench = Bench({} if options else {"actuators.heater.switch": True}, **options)
    assert [bench.step(f"output heater {x}")["heater"] for x in (30, 70, 49)] == [0, 100, 0]


def test_a_cycle_gives_one_pulse_of_the_share():
    bench = Bench({"actuators.heater.cycle": 10})
    bench.step("output heater 30", scans=30)
    assert runs_of(bench.trace("heater")) == [(100, 3), (0, 7)] * 3
    assert bench.sample.demands[0] == 30


@pytest.mark.parametrize("share", [2, 13, 37, 50, 88, 97])
def test_the_mean_is_the_share_and_no_pulse_or_pause_is_too_short(share):
    heater = {"range": [0, 100], "safe": 0, "cycle": 10, "min_on": 3, "min_off": 2}
    bench = Bench({"actuators.heater": heater})
    bench.step(f"output heater {share}", scans=1000)
    assert np.mean(bench.trace("heater")) == pytest.approx(share, abs=0.5)
    assert all(n >= (3 if on else 2) for on, n in runs_of(bench.trace("heater"))[1:-1])


def test_min_on_delays_the_operator_but_no_trip():
    bench = Bench({"actuators.heater.switch": True, "actuators.heater.min_on": 5})
    bench.step("output heater 100")
    bench.step("output heater 0", scans=6)
    assert runs_of(bench.trace("heater")) == [(100, 5), (0, 2)]
    bench.step("output heater 100")
    assert bench.step("safe")["heater"] == 0


def test_a_pulsed_heater_keeps_its_share_in_manual_and_through_a_bad_reading():
    bench = Bench(AUTO | {"actuators.heater.cycle": 10})
    bench.step(scans=20)
    bench.step(T=NAN, scans=3)
    share = bench.sample.demands[0]
    bench.step("mode main manual", T=30, scans=200)
    assert 30 < share < 50
    assert np.mean(bench.trace("heater")[-200:]) == pytest.approx(share, abs=2)


@pytest.mark.parametrize("rig", ["heater-pi", "heater-smith"])
def test_a_loop_reaches_its_setpoint_through_pulses(rig):
    overrides = {"actuators.heater.cycle": 10, "setpoints.T": 50}
    run = simulated(rig, overrides, duration=1200)
    assert set(run["heater"]) == {0, 100}
    assert run["true.y"][-200:].mean() == pytest.approx(50, abs=0.3)
    assert not run.summary.alarms
    assert replay(run.summary.run).max_difference == 0


@pytest.mark.parametrize(("action", "cold", "hot"), [("heat", 100, 0), ("cool", 0, 100)])
def test_the_on_off_law_switches_at_the_edges_of_its_band(action, cold, hot):
    bench = Bench(AUTO | {"loops.main.controller": {"type": "on-off", "band": 2, "action": action}})
    outputs = [bench.step(T=T)["heater"] for T in (20, 20, 30.9, 31.1, 29.1, NAN, 28.9)]
    assert outputs == [cold, cold, cold, hot, hot, hot, cold]


def test_a_lost_write_at_the_start_of_each_cycle_costs_no_pulse():
    events = [
        {"at": 0, "command": "mode temperature manual"},
        {"at": 0, "command": "output heater 40"},
        {"at": 9, "fault": "write-dropped", "lasts": 3, "every": 20},
    ]
    changes = {"actuators.heater.cycle": 10, "simulation.events": events}
    assert simulated("heater-pi", changes, duration=400)["heater"].mean() == pytest.approx(
        40, abs=1
    )
