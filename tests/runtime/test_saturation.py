import pytest

from reactorloop.runtime import Command
from support import simulated

WATCHED = {"loops.temperature.trip_saturated_after": "2 min"}
HOT_ROOM = {"setpoints.T": 22, "simulation.events": [{"at": 600, "parameters": {"offset": 40}}]}


def test_a_loop_that_gains_nothing_at_its_limit_trips_and_says_so():
    [trip] = simulated("heater-pi", WATCHED | HOT_ROOM).summary.trips
    assert trip.time == pytest.approx(600 + 120, abs=3) and trip.source == "temperature"
    assert "saturated for 2 min" in trip.message and "already at its lowest" in trip.message


def test_a_long_climb_at_full_power_does_not_trip():
    run = simulated("heater-pi", WATCHED | {"setpoints.T": 85})
    assert (run["heater"] == 100).sum() > 240 and not run.summary.trips


def test_a_step_of_the_setpoint_gets_its_full_time():
    [trip] = simulated(
        "heater-pi", WATCHED | HOT_ROOM, [(700, Command("setpoint", "T", 15))]
    ).summary.trips
    assert trip.time == pytest.approx(700 + 120, abs=3)


def test_the_trip_can_be_reset_and_manual_is_not_watched():
    run = simulated("heater-pi", WATCHED | HOT_ROOM, [(800, Command("reset"))])
    assert len(run.summary.trips) == 1 and run["temperature.mode"][-1] == "manual"


@pytest.mark.parametrize(("tolerated", "trips"), [(17, 1), (19, 0)])
def test_a_tolerated_error_raises_the_alarm_and_no_trip(tolerated, trips):
    keys = {"sensors.T.tolerated_error": tolerated, "loops.temperature.alarm_saturated_after": 60}
    run = simulated("heater-pi", WATCHED | HOT_ROOM | keys)  # the room leaves T 18 K too warm
    assert len(run.summary.trips) == trips
    assert [event.source for event in run.events if event.kind == "alarm"] == ["loop temperature"]


@pytest.mark.parametrize(("k_p_factor", "trips"), [(1.15, 0), (1.17, 1)])
def test_an_early_gel_effect_trips_a_pmma_batch_below_every_limit(k_p_factor, trips):
    run = simulated("pmma-mu", {"simulation.parameters.k_p_factor": k_p_factor}, duration=8000)
    assert ["saturated for 10 min" in trip.message for trip in run.summary.trips] == [True] * trips
    assert run["T"].max() < 65
