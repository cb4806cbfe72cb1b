"""Alarms and their acknowledgement, and the trips that come from the PLC or the operator."""

import math
import random

import pytest

from reactorloop.runtime import Command, InputError, Operator, RunFile, load_rig, simulate
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings
from support import simulated

ACK, RESET = Command("ack"), Command("reset")


class Bench:
    def __init__(self, changes=None, **options):
        rig = load_rig("heater-pi", {"sensors.T.alarm_above": 60} | (changes or {}))
        self.scan, self.tick, self.heater, self.events = Scan(rig, auto=True, **options), -1, 10, []

    def step(self, value=21.0, *commands, scans=1, found=None, lost="", **inputs):
        for _ in range(scans):
            self.tick += 1
            readings = Readings(
                [value], [GOOD], [self.heater if found is None else found], **inputs
            )
            readings = Readings.lost(lost, 1, 1) if lost else readings
            sample = self.scan.step(self.tick, float(self.tick), readings, commands)
            self.scan.written(sample)
            self.heater = sample.outputs[0]
            self.events += sample.events
        return sample

    def times(self, kind):
        return [event.time for event in self.events if event.kind == kind]


def states(sample):
    return [(alarm.kind, alarm.active, alarm.acknowledged) for alarm in sample.alarms]


def test_an_alarm_sounds_until_acknowledged_and_is_listed_until_it_clears():
    bench = Bench()
    assert not bench.step(59).alarm
    sample = bench.step(61)
    assert sample.alarm and states(sample) == [("alarm", True, False)]
    sample = bench.step(61, ACK)
    assert not sample.alarm and states(sample) == [("alarm", True, True)]
    assert states(bench.step(50, scans=30)) == [("alarm", True, True)]
    assert states(bench.step(50)) == []
    assert bench.step(61).alarm


def test_an_alarm_that_came_and_went_in_the_night_still_sounds():
    bench = Bench()
    bench.step(61)
    sample = bench.step(50, scans=100)
    assert sample.alarm and states(sample) == [("alarm", False, False)]
    assert states(bench.step(50, ACK)) == []


@pytest.mark.parametrize(
    "changes", [{}, {"sensors.T.alarm_clears_after": 0, "sensors.T.alarm_deadband": 2}]
)
def test_noise_at_the_limit_gives_one_alarm(changes):
    bench, noise = Bench(changes | {"monitor": False}), random.Random(1)
    for _ in range(2000):
        bench.step(60 + noise.gauss(0, 0.3))
    bench.step(55, scans=40)
    assert (len(bench.times("alarm")), len(bench.times("alarm-cleared"))) == (1, 1)


def test_a_swing_to_the_other_limit_is_a_new_alarm():
    bench = Bench({"sensors.T.alarm_below": 10})
    bench.step(61, ACK)
    sample = bench.step(5)
    assert sample.alarm and "below" in sample.alarms[0].message


def test_a_deadband_that_never_clears_is_refused():
    with pytest.raises(InputError, match="alarm_deadband"):
        Bench({"sensors.T.alarm_below": 50, "sensors.T.alarm_deadband": 10})


def test_acknowledging_a_trip_silences_it_and_leaves_it_latched():
    bench = Bench()
    sample = bench.step(21, Command("safe"))
    assert (sample.outputs, sample.modes, sample.alarm) == ([0], ["safe"], True)
    assert bench.scan.trip.source == "operator"
    sample = bench.step(21, ACK)
    assert (
        not sample.alarm and sample.modes == ["safe"] and states(sample) == [("trip", True, True)]
    )
    sample = bench.step(21, RESET)
    assert sample.modes == ["manual"] and states(sample) == []


def test_the_trip_input_blocks_a_reset_even_while_it_cannot_be_read():
    bench = Bench()
    bench.step()
    assert bench.step(trip=True).outputs == [0] and bench.scan.trip.source == "plc"
    bench.step(21, RESET, trip=True)
    bench.step(21, RESET, lost="cable out")
    assert bench.times("refused") == [2, 3]
    assert bench.step(21, RESET).modes == ["manual"]


@pytest.mark.parametrize("stuck", [19.0, math.nan])
def test_a_plc_heartbeat_that_stands_still_for_the_watchdog_time_trips(stuck):
    bench = Bench()
    for count in range(20):
        bench.step(plc_heartbeat=float(count))
    bench.step(plc_heartbeat=stuck, scans=15)
    assert bench.times("trip") == [19 + 10] and "own heartbeat" in bench.scan.trip.message
    assert bench.step(21, RESET, plc_heartbeat=stuck).modes == ["safe"]
    assert bench.step(21, RESET, plc_heartbeat=20.0).modes == ["manual"]


def test_an_actuator_that_does_not_follow_raises_an_alarm_and_no_trip():
    bench = Bench({"actuators.heater.follow_time": 5})
    bench.step(21, Command("mode", "temperature", "manual"))
    bench.step(found=14.9, scans=20)  # within 5 % of the range
    bench.step(found=30, scans=5)  # not for long enough
    bench.step(found=10)
    assert not bench.times("alarm")
    bench.step(found=30, scans=6)
    assert bench.times("alarm") == [bench.tick] and not bench.scan.trip
    bench.step(found=math.nan, scans=20)
    assert not bench.times("alarm-cleared")
    bench.step(scans=6)
    assert bench.times("alarm-cleared") == [bench.tick]


def test_a_setpoint_beyond_a_trip_limit_is_taken_with_a_caution():
    bench = Bench()
    sample = bench.step(21, Command("setpoint", "T", 90), Command("setpoint", "T", 750))
    assert sample.setpoints == [750]
    assert [verdict.message for verdict in bench.scan.verdicts] == [
        "setpoint T 90",
        "setpoint T 750; the plant will trip if T gets there",
    ]


def test_a_shadow_scan_goes_by_the_plc_and_has_no_watchdog():
    bench = Bench({"setpoints.T": 50}, shadow=True)
    sample = bench.step(40, found=25, scans=100)
    assert sample.heartbeat is None and not bench.events[1:] and not sample.alarm
    assert bench.scan.actuators.written == [25]
    # Told what was really applied, the PI law asks for its proportional step and does not wind up.
    assert sample.demands[0] == pytest.approx(25 + 1.786 * 10, abs=0.5)
    assert bench.step(40, Command("safe"), found=25).modes == ["auto"] and bench.times("refused")


def test_a_stop_is_recorded_as_a_command():
    trace = simulated("heater-pi", script=[(7, Command("stop"))])
    assert trace.summary.scans == 8 and trace.messages("command") == ["stop"]
    with RunFile(trace.summary.run) as run:
        assert list(run.commands()) == [(7, Command("stop"))]


def test_a_withdrawn_command_is_never_carried_out_and_a_late_one_is_refused():
    operator = Operator()
    assert operator.ask(Command("safe")).cancel()
    kept = operator.ask(ACK)
    assert not simulate(load_rig("heater-pi"), duration=3, operator=operator).trips
    assert kept.result(0).message == "ack"
    assert operator.ask(RESET).result(0).message == "the run has ended"
