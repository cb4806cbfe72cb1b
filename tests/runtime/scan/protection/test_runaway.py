import pytest

from reactorloop.runtime import Command
from support import simulated

WATCHED = {"sensors.T.trip_runaway": 3}


def heated_from_outside(offsets):
    """The room warms in steps of 1 K from 20 min on, and the heater can only switch off."""
    events = [{"at": 1200 + 60 * n, "parameters": {"offset": o}} for n, o in enumerate(offsets)]
    return WATCHED | {"setpoints.T": 22, "simulation.events": events}


def test_a_rise_with_nothing_left_to_give_trips_and_says_so():
    [trip] = simulated("heater-pi", heated_from_outside(range(23, 33))).summary.trips
    assert trip.time == pytest.approx(1200 + 4 * 60, abs=60)
    assert "T runs away" in trip.message and "heater was already at its lowest" in trip.message


@pytest.mark.parametrize("offsets", [[40], [24, 25.1, 25.6, 26.1, 26.3, 26.5, 26.7, 26.9, 27.1]])
def test_standing_above_the_setpoint_or_slowing_down_is_no_runaway(offsets):
    assert not simulated("heater-pi", heated_from_outside(offsets)).summary.trips


def test_an_overshoot_after_a_large_step_is_no_runaway():
    changes = {"setpoints.T": [[0, 30], [3000, 30], [3000, 60]], "simulation.initial.T": 30}
    assert not simulated("pmma-mu", changes, duration=6000).summary.trips


def test_neither_is_heating_at_full_power_nor_a_rise_in_manual():
    assert not simulated("heater-pi", WATCHED | {"setpoints.T": 85}).summary.trips
    manual = [(0, Command("output", "heater", 100))]
    assert not simulated("heater-pi", WATCHED, manual, auto=False).summary.trips


def test_the_dead_band_of_a_split_range_is_no_limit():
    slow = {"type": "pid", "gain": 0.01, "integral_time": 6000}
    split = {"heater": [1, 3.13], "coolant": [-1, -5]}
    keys = {
        "loops.temperature.input": False,
        "loops.temperature.split": split,
        "loops.temperature.controller": slow,
        "sensors.T.trip_deviation": False,
        "simulation.parameters.k_p_factor": 2,
    }
    run = simulated("pmma-conventional", keys, duration=3600)
    [trip] = run.summary.trips
    assert "trip limit" in trip.message and not run["coolant"][run["time"] < trip.time].any()


@pytest.mark.parametrize(("size", "lasts"), [(4, 2), (-4, 2), (8, 6)])
def test_a_spike_under_full_cooling_is_no_runaway(size, lasts):
    spike = {"at": 660, "fault": "sensor-spike", "signal": "T", "size": size, "lasts": lasts}
    changes = {"setpoints.T": [[0, 60], [600, 60], [600, 50]], "simulation.events": [spike]}
    assert not simulated("pmma-cascade", changes, duration=900).summary.trips


@pytest.mark.parametrize("delay", [60, 66])
def test_nor_is_heat_that_was_already_in_the_dead_time(delay):
    changes = {"setpoints.T": [[0, 80], [120, 80], [120, 30]], "simulation.parameters.delay": delay}
    assert not simulated("heater-pi", WATCHED | changes, duration=600).summary.trips


@pytest.mark.parametrize("spikes", [0, 1])
def test_a_real_runaway_trips_soon_with_spikes_too(spikes):
    spike = {"at": 4500, "fault": "sensor-spike", "signal": "T", "size": -8, "every": 120}
    changes = {"sensors.T.trip_deviation": False, "simulation.events": [spike] * spikes}
    changes["simulation.parameters"] = {"alpha_1": 2e-3, "k_p_factor": 1.2}
    [trip] = simulated("pmma-cascade", changes, duration=5100).summary.trips
    assert "runs away" in trip.message and trip.time < 5066
