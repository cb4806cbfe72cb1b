"""The scan, driven by hand."""

import math

import pytest

from reactorloop.controllers.contract import Controller, ControllerSettings
from reactorloop.controllers.laws.registry import CONTROLLERS
from reactorloop.runtime import Command, load_rig
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings


class Spy(Controller):
    """Demands `wanted`, and notes every call."""

    def __init__(self):
        self.wanted, self.calls = 60.0, []

    def start(self, known, applied):
        self.calls.append(("start", *applied))

    def demand(self, known):
        self.calls.append(("demand", *known.readings))
        return [self.wanted * 1]

    def advance(self, applied):
        self.calls.append(("advance", *applied))

    def coast(self, applied):
        self.calls.append(("coast", *applied))


class Bench:
    def __init__(self, monkeypatch, changes, auto):
        spy = self.spy = Spy()

        class SpySettings(ControllerSettings):
            def build(self, loop):
                return spy

        monkeypatch.setitem(CONTROLLERS, "spy", SpySettings)
        rig = load_rig("heater-pi", {"loops.temperature.controller": {"type": "spy"}} | changes)
        self.scan, self.tick, self.heater, self.events = Scan(rig, auto=auto), -1, 10.0, []

    def step(self, value=30.0, *commands, status=GOOD, missed=0, lost="", unwritten="", found=None):
        self.tick += 1 + missed
        readings = Readings([value], [status], [self.heater if found is None else found])
        readings = Readings.lost(lost, 1, 1) if lost else readings
        self.sample = self.scan.step(
            self.tick, self.tick * self.scan.rig.period, readings, commands
        )
        self.scan.written(self.sample, unwritten or lost)
        if not (unwritten or lost):
            self.heater = self.sample.outputs[0]
        self.events += self.sample.events
        return self.sample.outputs[0]

    def run(self, scans, *arguments, **options):
        return [self.step(*arguments, **options) for _ in range(scans)]

    def told(self, kind):
        return [event.message for event in self.events if event.kind == kind]


@pytest.fixture
def bench(monkeypatch):
    return lambda changes=None, auto=True: Bench(monkeypatch, changes or {}, auto)


def test_takeover_fades_from_the_applied_output_to_the_demand(bench):
    loop = bench()
    assert loop.run(7) == pytest.approx([10, 20, 30, 40, 50, 60, 60])
    assert loop.spy.calls[:3] == [("start", 10), ("demand", 30), ("advance", 10)]


def test_the_controller_learns_what_range_and_rate_let_through(bench):
    loop = bench({"actuators.heater.rate": 30, "actuators.heater.range": [0, 90]})
    loop.run(6)
    loop.spy.wanted = -500
    assert loop.run(3) == [30, 0, 0]
    assert loop.spy.calls[-4::2] == [("advance", 30), ("advance", 0)]
    assert loop.sample.demands == [-500]


def test_a_read_back_is_what_was_applied_unless_it_only_rounds(bench):
    loop = bench()
    loop.run(6)
    for found, applied in [(60.000004, 60), (41, 41), (math.nan, 60)]:
        loop.step(found=found)
        assert loop.spy.calls[-2] == ("advance", applied)


@pytest.mark.parametrize(("found", "start"), [(math.nan, 0), (130, 100), (6553.5, 0)])
def test_an_actuator_found_out_of_range_is_reported(bench, found, start):
    loop = bench(auto=False)
    assert loop.step(found=found) == start
    assert f"starts from {start}" in loop.told("warning")[0]


def test_a_slow_loop_takes_turns_and_is_told_the_mean(bench):
    loop = bench({"scan.period": 1, "loops.temperature.period": 4, "actuators.heater.rate": 4})
    assert loop.run(9) == pytest.approx([10, 10, 10, 10, 14, 18, 20, 20, 24])
    assert [call for call, _ in loop.spy.calls].count("demand") == 3
    assert loop.spy.calls[-2] == ("advance", pytest.approx(18))


def test_models_advance_over_missed_scans_and_integrators_hold(bench):
    loop = bench()
    loop.run(6)
    loop.step(missed=2)
    assert [call for call, _ in loop.spy.calls[-4:]] == ["advance", "coast", "coast", "demand"]


def test_models_advance_in_manual_and_safe(bench):
    loop = bench(auto=False)
    loop.step(30, Command("output", "heater", 25))
    loop.run(2, 99)
    assert loop.spy.calls == [("coast", 25), ("coast", 0)]


@pytest.mark.parametrize(
    ("value", "status", "quality"),
    [
        (math.nan, GOOD, "not a number"),
        (-math.inf, GOOD, "not a number"),
        (850, GOOD, "outside valid range"),
        (30, "BadSensorFailure", "BadSensorFailure"),
    ],
)
def test_a_bad_reading_holds_the_output_for_hold_for_and_then_trips(bench, value, status, quality):
    loop = bench()
    loop.run(6)
    demands = loop.spy.calls.count(("demand", 30))
    assert loop.run(6, value, status=status) == [60] * 5 + [0]
    assert loop.sample.qualities == [quality]
    assert [call for call, _ in loop.spy.calls].count("demand") == demands
    assert quality in loop.told("trip")[0]


def test_control_resumes_without_a_bump_within_hold_for(bench):
    loop = bench()
    loop.run(6)
    loop.spy.wanted = 10
    loop.run(5, math.nan)
    assert loop.run(6) == pytest.approx([60, 50, 40, 30, 20, 10])
    assert not loop.told("trip")


def test_a_frozen_reading_is_bad(bench):
    loop = bench({"sensors.T.frozen_after": 3})
    qualities = []
    for value in (30, 31, 31, 31, 31, 32):
        loop.step(value)
        qualities += loop.sample.qualities
    assert qualities == [GOOD] * 4 + ["frozen", GOOD]


def test_a_trip_is_latched_names_its_first_cause_and_ignores_the_rate(bench):
    loop = bench({"actuators.heater.rate": 1, "actuators.heater.safe": 80})
    loop.step()
    assert loop.step(96) == 80
    assert loop.run(8, math.nan) + loop.run(3) == [80] * 11
    assert loop.told("trip") == ["T reads 96 degC, above its trip limit of 95"]
    assert loop.sample.modes == ["safe"]


def test_reset_needs_the_cause_cleared_and_leads_to_manual(bench):
    loop = bench()
    loop.step(96)
    loop.step(96, Command("reset"), Command("mode", "temperature", "auto"))
    loop.step(30, Command("output", "heater", 5))
    assert len(loop.told("refused")) == 3 and loop.sample.modes == ["safe"]
    assert loop.step(30, Command("reset")) == 0
    assert loop.sample.modes == ["manual"]
    assert loop.step(30, Command("mode", "temperature", "auto")) == 0


@pytest.mark.parametrize("wanted", [math.nan, math.inf, None])
def test_a_controller_that_fails_trips_the_plant_in_that_scan(bench, wanted):
    loop = bench()
    loop.run(6)
    loop.spy.wanted = wanted
    assert loop.step() == 0
    assert "the controller of temperature failed" in loop.told("trip")[0]


@pytest.mark.parametrize("failure", ["lost", "unwritten"])
def test_a_failing_link_trips_after_hold_for(bench, failure):
    loop = bench()
    loop.run(6)
    assert loop.run(6, **{failure: "timed out"}) == [60] * 5 + [0]
    assert loop.told("trip") == ["the link has failed for 5 s: timed out"]
    assert loop.step() == 0


@pytest.mark.parametrize("failure", ["lost", "unwritten"])
def test_an_operators_output_outlasts_a_short_failure(bench, failure):
    loop = bench({"actuators.heater.rate": 2}, auto=False)
    loop.run(2)
    loop.step(30, Command("output", "heater", 2), **{failure: "gone"})
    assert loop.run(6) == [10, 8, 6, 4, 2, 2]


def test_reset_waits_until_the_safe_values_are_written(bench):
    loop = bench()
    loop.run(6)
    loop.step(30, Command("safe"), unwritten="gone")
    assert loop.step(30, Command("reset")) == 0
    assert "not been written" in loop.told("refused")[0]
    assert (loop.step(30, Command("reset")), loop.sample.modes) == (0, ["manual"])


@pytest.mark.parametrize(("auto", "outputs"), [(True, [0, 0, 10, 20]), (False, [0, 0, 0, 0])])
def test_after_a_restart_of_the_plc_the_outputs_go_on_from_safe(bench, auto, outputs):
    loop = bench({"actuators.heater.rate": 10}, auto)
    loop.run(6)
    loop.run(2, lost="refused")
    loop.heater = 0.0
    assert loop.run(4) == outputs
    assert "as after a restart: heater at 0" in loop.told("alarm")[0]
    assert loop.sample.alarm and not loop.told("trip")


def test_the_heartbeat_advances_only_after_a_scan_that_succeeded_and_wraps(bench):
    loop, beats = bench(), []
    for options in ({}, {"lost": "gone"}, {"unwritten": "gone"}, {}, {}):
        loop.step(**options)
        beats.append(loop.sample.heartbeat)
    assert beats == [1, None, 2, 3, 4], "an unconfirmed count may have arrived"
    loop.run(32763)
    assert loop.sample.heartbeat == 32767
    loop.step()
    assert loop.sample.heartbeat == 0


def test_a_stalled_host_does_not_resume_control(bench):
    loop = bench()
    loop.run(6)
    assert loop.step(missed=8) == 60
    assert loop.step(missed=12) == 0
    assert "heartbeat stood still for 13 s" in loop.told("trip")[0]
    assert loop.spy.calls[-4:] == [("coast", 60)] + [("coast", 0)] * 3


def test_the_profile_runs_from_auto_and_stops_for_trips_holds_and_operators(bench):
    loop = bench({"setpoints.T": [[0, 0], [100, 100]]}, auto=False)

    def setpoint_after(*commands, value=30):
        loop.step(value, *commands)
        loop.run(3, value)
        return loop.sample.setpoints[0]

    auto = Command("mode", "temperature", "auto")
    assert setpoint_after() == 0
    assert setpoint_after(auto) == 3
    assert setpoint_after(Command("recipe", value="hold")) == 4
    assert setpoint_after(Command("setpoint", "T", 70)) == 70
    assert setpoint_after(Command("recipe", value="resume")) == 7
    assert setpoint_after(value=99) == 8
    assert setpoint_after(Command("reset"), auto) == 11


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (Command("setpoint", "T", 81), "outside 0 to 80"),
        (Command("setpoint", "T", math.nan), "not a finite number"),
        (Command("setpoint", "t", 50), "Did you mean 'T'"),
        (Command("output", "heater", 5), "in manual first"),
        (Command("mode", "temperature", "cascade"), "auto, manual"),
        (Command("reset"), "no trip"),
        (Command("explode"), "unknown command"),
    ],
)
def test_a_command_that_cannot_be_obeyed_changes_nothing_and_says_why(bench, command, reason):
    loop = bench({"sensors.T.setpoint_range": [0, 80]})
    loop.run(6)
    assert loop.step(30, command) == 60
    assert (loop.sample.setpoints, loop.sample.modes) == ([21], ["auto"])
    assert reason in loop.told("refused")[0]
