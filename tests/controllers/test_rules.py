"""The rules for a plant left alone, for every law, under random blips and changes of mode."""

import random

import numpy as np
import pytest
from law_examples import EXAMPLES

from reactorloop.runtime import Command, replay

each_example = pytest.mark.parametrize("name", EXAMPLES)


def blip(draw, rig, time, scans, kinds):
    fault = {"at": time, "fault": draw.choice(kinds), "lasts": scans * rig.period}
    if fault["fault"].startswith("sensor"):
        fault["signal"] = draw.choice(
            [n for loop in rig.settings.loops.values() for n in loop.measures]
        )
    return fault


def patient(example):
    """Every example gets a `hold_for` that a blip of two scans fits in."""
    return {"safety.hold_for": 4 * example.load().period}


def assert_outputs_are_sound(rig, run):
    for name, actuator in rig.actuators.items():
        low, high = actuator.range
        assert ((low <= run[name]) & (run[name] <= high)).all()
        assert np.isfinite(run[f"{name}.demand"]).all()


@each_example
def test_blips_and_moments_in_manual_leave_no_trace(name, seed=0):
    example, draw = EXAMPLES[name], random.Random(f"{name} {seed}")
    rig = example.load(changes := patient(example))
    turn = rig.settings.loops[example.loop].period
    duration = min(example.settling, 500 * turn)
    kinds = ["sensor-bad", "sensor-nan", "write-dropped", "write-unconfirmed", "link-lost"]
    events, script, time = [], [], 10 * turn
    while time < duration - 10 * turn:
        scans = draw.randint(1, 2)
        if draw.random() < 0.7:
            events.append(blip(draw, rig, time, scans, kinds))
        else:
            loop = draw.choice(list(rig.loops))
            script += [(time, Command("mode", loop, "manual"))]
            script += [(time + scans * rig.period, Command("mode", loop, "auto"))]
        time += draw.randint(20, 50) * turn
    # The plant far from its setpoint, and so a limit that is approached at speed.
    kept = rig.guard is not None
    setpoint = example.unreachable if kept else example.reachable

    sensor, calm = example.run(setpoint, duration, changes)
    changes |= {"simulation.events": events}
    _, run = example.run(setpoint, duration, changes, script=script)

    assert events and not run.summary.trips
    assert {alarm.source for alarm in run.summary.alarms} <= {a.source for a in calm.summary.alarms}
    assert_outputs_are_sound(rig, run)
    true = f"true.{rig.sensors[sensor].signal}"
    # A blip and its bridge may put the response off by a few turns, and no more.
    late = round(8 * turn / rig.period)
    allowed = abs(calm[true][late:] - calm[true][:-late]).max() + 0.002 * abs(setpoint)
    assert np.nanmax(abs(run[true] - calm[true])) < allowed
    for limits in rig.sensors.values():
        values, calm_values = run[f"true.{limits.signal}"], calm[f"true.{limits.signal}"]
        assert np.nanmax(values) <= max(limits.keep_below, calm_values.max()) + 0.5
        assert np.nanmin(values) >= min(limits.keep_above, calm_values.min()) - 0.5
    for time, command in script:
        for actuator in rig.settings.loops[command.target].drives:
            if actuator in rig.actuators:
                assert run.at(time, actuator) == run.at(time - rig.period, actuator)
    assert replay(run.summary.run).max_difference == 0


@each_example
def test_failures_of_mixed_kinds_for_most_of_the_time_alarm_and_trip(name, seed=0):
    example, draw = EXAMPLES[name], random.Random(f"{name} {seed}")
    rig = example.load(changes := patient(example))
    sensor = rig.settings.loops[example.loop].measures[0]
    events = []
    for scan in range(0, round(300 / rig.period), 4):
        for late in draw.sample(range(4), 3):
            # The loop learns of a lost write one scan later.
            lost = {"fault": "write-dropped", "at": (scan + late + 9) * rig.period}
            bad = {"fault": "sensor-bad", "signal": sensor, "at": lost["at"] + rig.period}
            events.append(draw.choice([lost, bad]) | {"lasts": rig.period})
    _, run = example.run(example.reachable, 300, changes | {"simulation.events": events})

    [trip] = run.summary.trips
    assert trip.source in (sensor, "link", *rig.loops)
    assert_outputs_are_sound(rig, run)
    for name, actuator in rig.actuators.items():
        assert (run[f"{name}.output"][run["time"] >= trip.time] == actuator.safe).all()
