import pytest

from reactorloop.runtime import Command, InputError, load_rig
from support import simulated

WATCHED = {"sensors.T.trip_deviation": 2, "sensors.T.deviation_time": "2 min"}
# The heater cannot cool, and T stays 18 K too warm.
HOT_ROOM = {"setpoints.T": 22, "simulation.events": [{"at": 600, "parameters": {"offset": 40}}]}
SLOW_OVEN = {
    "plant.parameters.time_constant": 1500,
    "plant.parameters.delay": 5,
    "loops.temperature.controller.gain": 40,
}


def spikes(size, times):
    events = [{"at": at, "fault": "sensor-spike", "signal": "T", "size": size} for at in times]
    return {"simulation.events": events}


def trip_times(*arguments, **options):
    return [trip.time for trip in simulated(*arguments, **options).summary.trips]


def test_a_lasting_deviation_trips_and_says_why():
    [trip] = simulated("heater-pi", WATCHED | HOT_ROOM).summary.trips
    assert (trip.time, trip.source) == (600 + 120, "T")
    assert "over 2 degC above its setpoint for 2 min" in trip.message
    assert "heater was already at its lowest" in trip.message


@pytest.mark.parametrize("setpoint", [45, [[0, 21], [300, 45]]], ids=["step", "ramp"])
def test_a_long_climb_does_not_trip(setpoint):
    run = simulated("heater-pi", WATCHED | SLOW_OVEN | {"setpoints.T": setpoint})
    assert (run["T.setpoint"] - run["T"] > 2).sum() > 3 * 120 and not run.summary.trips


def test_a_climb_that_ends_short_of_its_setpoint_trips():
    keys = {"setpoints.T": 94, "sensors.T.deviation_time": "4 min"}  # full power gives 91
    run = simulated("heater-pi", WATCHED | keys)
    [trip] = run.summary.trips
    assert "below its setpoint" in trip.message and run["T"].max() == pytest.approx(91, abs=0.5)


@pytest.mark.parametrize("size", [-3, 3])
def test_a_spike_does_not_trip_an_idle_loop(size):
    assert trip_times("heater-pi", WATCHED | {"setpoints.T": 21} | spikes(size, [1000])) == []


@pytest.mark.parametrize(
    "trouble",
    [
        {"simulation.noise.T": 0.5},
        spikes(3, range(10, 1800, 25)),
        {"simulation.events": [{"at": 30, "fault": "sensor-nan", "signal": "T", "lasts": 3}]},
    ],
    ids=["noise", "spikes", "bad readings"],
)
def test_a_poor_reading_does_not_put_the_trip_off(trouble):
    times = trip_times("heater-pi", WATCHED | {"setpoints.T": 15} | trouble)
    assert times == [pytest.approx(120, abs=1)]


def test_the_trip_can_be_reset_and_manual_is_not_watched():
    run = simulated("heater-pi", WATCHED | HOT_ROOM, [(800, Command("reset"))])
    assert len(run.summary.trips) == 1 and run["temperature.mode"][-1] == "manual"


@pytest.mark.parametrize(
    ("command", "news"),
    [
        (Command("setpoint", "T", 39), "T is back near its setpoint"),
        (Command("mode", "temperature", "manual"), "T has no loop in auto now"),
    ],
)
def test_the_alarm_has_its_own_limit_and_says_why_it_clears(command, news):
    keys = {"sensors.T.alarm_deviation": 17, "sensors.T.trip_deviation": 19}
    run = simulated("heater-pi", WATCHED | HOT_ROOM | keys, [(1000, command)])
    raised, cleared = (event for event in run.events if event.source == "T.deviation")
    assert (raised.kind, raised.time, cleared.message) == ("alarm", 720, news)
    assert cleared.time == pytest.approx(1000, abs=1) and not run.summary.trips


def test_a_cascade_held_back_by_its_range_trips_unless_its_inner_loop_is_in_manual():
    keys = {"sensors.T_j.setpoint_range": [5, 45]}
    [trip] = simulated("pmma-cascade", keys, duration=1800).summary.trips
    assert "below its setpoint" in trip.message
    manual = [(0, Command("mode", "jacket", "manual")), (0, Command("output", "coolant", 1))]
    run = simulated("pmma-cascade", keys, manual, duration=1800)
    assert run["T"][-1] < 45 and not run.summary.trips


@pytest.mark.parametrize(("k_p_factor", "trips"), [(1.15, 0), (1.17, 1)])
def test_an_early_gel_effect_trips_a_pmma_batch_below_every_limit(k_p_factor, trips):
    run = simulated("pmma-mu", {"simulation.parameters.k_p_factor": k_p_factor}, duration=8000)
    assert ["not coming back" in trip.message for trip in run.summary.trips] == [True] * trips
    assert run["T"].max() < 65


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"sensors.T_j.trip_deviation": 2}, "deviation_time.*needs a time"),
        ({"sensors.T_j": {"alarm_deviation": 2, "deviation_time": 60}}, "no loop measures 'T_j'"),
        ({"sensors.T_j.trip_runaway": 2}, "trip_runaway.*would never act"),
    ],
)
def test_a_limit_that_could_never_act_is_refused(keys, problem):
    with pytest.raises(InputError, match=problem):
        load_rig("pmma-conventional", keys)
