"""A reading that stands still is bad only if it should have moved."""

import pytest

from reactorloop.runtime import Command, Operator, hil, load_rig
from support import Trace, simulated

MANUAL = Command("mode", "temperature", "manual")


def coarse(changes=None, frozen_at=None, script=(), step=0.25, duration=3000, **options):
    events = [{"at": 0, "fault": "sensor-coarse", "signal": "T", "size": step}] if step else []
    if frozen_at is not None:
        events.append({"at": frozen_at, "fault": "sensor-frozen", "signal": "T"})
    changes = {"sensors.T.frozen_after": 300, "simulation.events": events} | (changes or {})
    return simulated("heater-pi", changes, script, duration=duration, **options)


def step_to(value):
    return {"setpoints.T": [[0, 50], [1500, 50], [1500, value]]}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"setpoints.T": 50.1},
        {"setpoints.T": 94},  # out of reach
        {"setpoints.T": 15},
        {"setpoints.T": [[0, 21], [1200, 50]]},
        step_to(70),  # which the reading answers only after the dead time
        {"setpoints.T": 80, "sensors.T.keep_below": 60},
        {"simulation.noise.T": 0.02},
        {"loops.temperature.controller": {"type": "pid", "gain": 3}},
        {"loops.temperature.controller.derivative_time": 25},
    ],
)
@pytest.mark.parametrize("step", [0.25, 1])
def test_a_coarse_reading_at_rest_is_good(changes, step):
    assert set(coarse(changes, step=step)["T.quality"]) == {"good"}


@pytest.mark.parametrize(
    ("time_constant", "delay", "step", "noise", "setpoint"),
    [(20, 1, 0.25, 0.0375, 41), (20, 6, 1, 0, 33), (3, 0.15, 1, 0, 46)],
)
def test_so_is_a_quick_one_that_stops_off_its_setpoint(time_constant, delay, step, noise, setpoint):
    changes = {"plant.parameters.time_constant": time_constant, "plant.parameters.delay": delay}
    changes |= {"loops.temperature.controller": {"type": "pid", "gain": 1 / 0.7}}
    changes |= {"simulation.noise.T": noise, "setpoints.T": setpoint}
    script = [(400, Command("setpoint", "T", setpoint - 3)), (800, Command("safe"))]
    assert set(coarse(changes, None, script, step, 1300)["T.quality"]) == {"good"}


async def test_a_register_at_rest_is_good_and_a_cold_plant_can_be_reset():
    tags = {
        "T": {"reference": 30001, "type": "int16", "scale": 0.25},
        "heater": {"reference": 40001, "type": "float32"},
        "heartbeat": {"reference": 40005, "type": "uint16"},
    }
    changes = {"modbus.tags": tags, "sensors.T.frozen_after": 300, "loops.temperature.period": 4}
    operator = Operator([(1200, Command("safe")), (2800, Command("reset"))])
    rig = load_rig("heater-pi", changes)
    run = Trace.of(await hil(rig, lockstep=True, duration=2820, operator=operator))
    assert set(run["T.quality"]) == {"good"} and run.summary.succeeded
    assert run.at(2400, "T") == run["T"][-1] == 21


@pytest.mark.parametrize("setpoint", [25, 49, 50.5, 80])
def test_frozen_through_a_setpoint_step_it_trips_and_stays_bad(setpoint):
    run = coarse(step_to(setpoint), 1400, [(2900, Command("reset"))])
    [trip] = run.summary.trips
    assert 1800 < trip.time < 2100 and "frozen" in trip.message and run.summary.tripped


@pytest.mark.parametrize("step", [0, 0.25])
def test_frozen_in_a_climb_it_trips_though_the_output_stands(step):
    script = [(0, Command("output", "heater", 100))]
    [trip] = coarse({}, 150, script, step, 600, auto=False).summary.trips
    assert trip.time == pytest.approx(455, abs=2)


@pytest.mark.parametrize("step", [0, 0.1])
def test_a_noisy_reading_that_stops_is_frozen_even_at_rest(step):
    run = coarse({"simulation.noise.T": 0.1}, 1500, [(1400, MANUAL)], step, 1900)
    assert [trip.time for trip in run.summary.trips] == [pytest.approx(1805, abs=5)]


def test_a_spike_does_not_make_a_reading_at_rest_look_frozen():
    events = [{"at": 0, "fault": "sensor-coarse", "signal": "T", "size": 0.25}]
    events += [{"at": 1500, "fault": "sensor-spike", "signal": "T", "size": 4}]
    assert not coarse({"simulation.events": events}).summary.trips


@pytest.mark.parametrize("after", [10, 16, 24])
def test_a_noisy_reading_that_freezes_while_a_trip_cools_it_is_frozen(after):
    events = [
        {"at": 600, "command": "safe"},
        {"at": 600 + after, "fault": "sensor-frozen", "signal": "T_j"},
    ]
    run = simulated("pmma-cascade", {"simulation.events": events}, duration=900)
    assert run["T_j.quality"][-1] == "frozen"
