"""What a loop keeps through a bad reading, a lost write, or a moment in manual."""

import numpy as np
import pytest

from reactorloop.runtime import Command
from support import simulated

EVENTS, CONTROLLER = "simulation.events", "loops.temperature.controller"
KEPT_BELOW = {"setpoints.T": 80, "sensors.T.keep_below": 60}
KEPT_ABOVE = {"setpoints.T": [[0, 80], [600, 80], [600, 25]], "sensors.T.keep_above": 50}
P_ONLY = {"type": "pid", "gain": 3}
LAGGED_P = {"type": "linear", "numerator": [3], "denominator": [5, 1]}


def bad(signal, at, lasts=1, **keys):
    return [{"at": at, "fault": "sensor-bad", "signal": signal, "lasts": lasts, **keys}]


def toggle(at, lasts=1, loop="temperature"):
    modes = (at, "manual"), (at + lasts, "auto")
    return [{"at": time, "command": f"mode {loop} {mode}"} for time, mode in modes]


def true_t(changes, events=(), duration=900):
    run = simulated("heater-pi", changes | {EVENTS: list(events)}, duration=duration)
    assert not run.summary.trips
    return run["true.y"]


@pytest.mark.parametrize(
    "events",
    [
        bad("T", 90),
        bad("T", 10, 4, every=20),
        bad("T", 10, every=2),
        toggle(90),
        [{"at": 10, "fault": "write-dropped", "every": 2}],
        [{"at": 10, "fault": "link-lost", "lasts": 3, "every": 15}],
        [{"at": 10, "fault": "host-stall", "lasts": 3, "every": 15}],
    ],
)
def test_a_bound_holds_through_blips(events):
    assert np.nanmax(true_t(KEPT_BELOW, events)) == pytest.approx(60, abs=0.1)


def test_so_does_a_lower_bound():
    assert true_t(KEPT_ABOVE, bad("T", 600, 2, every=30), 1500)[600:].min() > 49.9


def test_a_bound_holds_when_the_loop_takes_over_a_plant_that_is_on_its_way():
    script = [(0, Command("output", "heater", 100)), (80, Command("mode", "temperature", "auto"))]
    assert simulated("heater-pi", KEPT_BELOW, script, auto=False, duration=900)["T"].max() < 60.5


def test_a_bound_moves_an_output_that_a_bad_reading_holds():
    changes = {"sensors.T_j.keep_below": 70, "safety.hold_for": 300, "setpoints.T": 60}
    changes |= {"simulation.initial": {"T": 40, "T_j": 40}, EVENTS: bad("T", 30, 280)}
    run = simulated("pmma-conventional", changes, duration=320)
    assert run.at(28, "heater") == 3.13 and 68 < run["true.T_j"].max() < 70.5


@pytest.mark.parametrize(
    "events",
    [bad("T_j", 600, 2, every=20), [e | {"every": 60} for e in toggle(600, 2, "jacket")]],
)
def test_a_blip_in_the_inner_loop_does_not_restart_the_outer_one(events):
    run = simulated("pmma-cascade", {EVENTS: events}, duration="1 h")
    assert abs(run["true.T"][300:] - 60).max() < 0.1


@pytest.mark.parametrize("law", [P_ONLY, LAGGED_P])
@pytest.mark.parametrize(
    "events",
    [
        toggle(150),
        toggle(150, 300),
        [{"at": 150, "command": "safe"}, {"at": 160, "command": "reset"}, toggle(160)[1]],
    ],
)
def test_a_law_without_an_integral_keeps_its_bias(law, events):
    run = simulated("heater-pi", {CONTROLLER: law, EVENTS: events}, duration=2400)
    assert run["T"][-1] == pytest.approx((21 + 2.1 * 50) / 3.1, abs=0.01)


@pytest.mark.parametrize("law", [P_ONLY, LAGGED_P])
def test_an_output_that_was_moved_in_manual_is_the_new_bias(law):
    events = [*toggle(150, 5), {"at": 152, "command": "output heater 20"}]
    settled = true_t({CONTROLLER: law}, events, 2400)[-1]
    assert settled == pytest.approx((21 + 2.1 * 50 + 0.7 * 20) / 3.1, abs=0.01)


def test_a_moment_in_manual_adds_nothing_to_an_integral():
    assert abs(true_t({}, toggle(150)) - true_t({})).max() < 0.2


def test_a_derivative_goes_on_through_blips():
    law = {"type": "pid", "gain": 1, "derivative_time": 100, "derivative_filter": 4}
    calm = true_t({CONTROLLER: law})
    assert abs(true_t({CONTROLLER: law}, bad("T", 135, every=10)) - calm).max() < 0.1


@pytest.mark.parametrize(("lasts", "left"), [(4, 1), (20, 0)])
def test_a_spike_that_trips_the_plant_does_not_use_up_the_estimated_initiator(lasts, left):
    spike = {"at": 60, "fault": "sensor-spike", "signal": "T", "size": 100, "lasts": lasts}
    run = simulated("pmma-conventional", {EVENTS: [spike]}, duration=100)
    assert run["estimate.C_i"][-1] / run["true.C_i"][-1] == pytest.approx(left, abs=0.01)


def test_moves_get_through_when_every_other_write_is_lost_and_keep_their_rate():
    events = [{"at": 180, "fault": "write-dropped", "every": 2}]
    run = simulated("heater-pi", {EVENTS: events, "actuators.heater.rate": 0.5})
    assert run["true.y"].max() < 55 and run["true.y"][-1] == pytest.approx(50, abs=0.5)
    assert abs(np.diff(run["heater.readback"])).max() <= 0.5 + 1e-9


FAST = {"plant.parameters": {"gain": 0.7, "time_constant": 3, "delay": 1, "offset": 21}}
FAST |= {"setpoints.T": 50}
INTEGRATING = [
    {"type": "pid", "gain": 0.8, "integral_time": 3},
    {"type": "linear", "numerator": [2.4, 0.8], "denominator": [3, 0]},
    {"type": "gain-scheduled", "gain": [0.8], "reset_rate": [0.3]},
    {"type": "smith", "lambda": 3},
    {"type": "gmc", "tau": 20, "xi": 2},
    {"type": "io-linearizing", "poles": [-0.1, -0.1]},
]


@pytest.mark.parametrize("law", INTEGRATING, ids=lambda law: law["type"])
@pytest.mark.parametrize("error", [-4, 1.7])
def test_a_read_backs_error_is_no_offset(law, error):
    events = [{"at": 1, "fault": "readback-biased", "signal": "heater", "size": error}]
    assert true_t(FAST | {CONTROLLER: law}, events, 600)[-1] == pytest.approx(50, abs=0.02)


@pytest.mark.parametrize("law", INTEGRATING, ids=lambda law: law["type"])
def test_a_stuck_actuator_winds_nothing_up(law):
    events = [{"at": 0, "fault": "actuator-stuck", "signal": "heater"}]
    changes = FAST | {CONTROLLER: law, EVENTS: events, "setpoints.T": 25}
    demand = simulated("heater-pi", changes, duration=600)["heater.demand"]
    assert demand[300:].max() < min(demand[:300].max() + 0.1, 20)
