"""Nothing stays silent: flicker, a cause behind another, a command without an effect."""

import pytest

from reactorloop.runtime import Command, load_rig
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, UNREADABLE, Readings
from support import simulated

EVENTS = "simulation.events"
SAFE, ACK, RESET = Command("safe"), Command("ack"), Command("reset")


def bad(signal, lasts, every, at=180, **keys):
    return {
        "at": at,
        "fault": "sensor-bad",
        "signal": signal,
        "lasts": lasts,
        "every": every,
    } | keys


def sounded(run):
    return [(alarm.time, alarm.source) for alarm in run.summary.alarms]


def test_a_reading_that_is_mostly_bad_trips_and_can_be_reset_once_it_is_good():
    script = [(400, RESET), (490, RESET)]
    run = simulated("heater-pi", {EVENTS: [bad("T", 4, 5, times=60)]}, script, duration=700)
    [trip] = run.summary.trips
    assert sounded(run) == [(217, "T.flicker")] and (trip.time, trip.source) == (269, "T")
    assert "most of the time" in run.messages("refused")[0] and not run.summary.tripped
    assert run.messages("alarm-cleared") == ["T is seldom bad now"]


@pytest.mark.parametrize(("lasts", "every", "alarms"), [(1, 2, 1), (4, 40, 0), (4, 600, 0)])
def test_a_reading_that_is_bad_half_the_time_or_less_does_not_trip(lasts, every, alarms):
    run = simulated("heater-pi", {EVENTS: [bad("T", lasts, every)]})
    assert len(run.summary.alarms) == alarms and not run.summary.trips


@pytest.mark.parametrize("fault", ["write-dropped", "write-unconfirmed", "link-lost"])
@pytest.mark.parametrize(("lasts", "every"), [(1, 2), (3, 4), (1, 10), (4, 600)])
def test_a_link_that_often_fails_alarms_or_trips_within_five_minutes(fault, lasts, every):
    events = [{"at": 180, "fault": fault, "lasts": lasts, "every": every}]
    summary = simulated("heater-pi", {EVENTS: events}, duration=480).summary
    sources = {event.source for event in summary.alarms + summary.trips}
    assert sources == ({"link"} if every < 10 else set()) and (summary.trips or every != 4)


@pytest.mark.parametrize(("every", "alarms"), [(5, ["scan"]), (40, [])])
def test_short_stalls_alarm_once_they_are_many(every, alarms):
    events = [{"at": 10, "fault": "host-stall", "lasts": 4, "every": every}]
    summary = simulated("heater-pi", {EVENTS: events}, duration=300).summary
    assert [alarm.source for alarm in summary.alarms] == alarms and not summary.trips


def test_spikes_back_to_the_setpoint_do_not_hide_a_deviation():
    spikes = {"at": 10, "fault": "sensor-spike", "signal": "T", "size": -6, "every": 50}
    changes = {"sensors.T.trip_deviation": 2, "sensors.T.deviation_time": 120, "setpoints.T": 15}
    [trip] = simulated("heater-pi", changes | {EVENTS: [spikes]}, duration=200).summary.trips
    assert trip.time == pytest.approx(120, abs=1)


def test_two_readings_that_take_turns_to_fail_trip_their_loop():
    events = [bad("T", 2, 4), bad("T_j", 2, 4, at=182)]
    [trip] = simulated("pmma-cascade", {EVENTS: events}, duration=400).summary.trips
    assert trip.source == "temperature" and "waiting for T or T_j" in trip.message


def test_a_stuck_actuator_alarms_although_reads_fail_now_and_then():
    events = [{"at": 100, "fault": "actuator-stuck", "signal": "heater"}]
    events += [{"at": 100, "fault": "link-lost", "lasts": 1, "every": 20}]
    assert sounded(simulated("heater-pi", {EVENTS: events}, duration=300)) == [(154, "heater")]


def test_a_read_back_that_is_often_bad_alarms():
    scan, events = Scan(load_rig("heater-pi"), auto=False), []
    for tick in range(400):
        found = UNREADABLE if tick % 2 and tick < 200 else 0.0
        scan.written(sample := scan.step(tick, tick, Readings([21], [GOOD], [found])))
        events += sample.events
    assert [(event.kind, event.source) for event in events] == [
        ("alarm", "heater"),
        ("alarm-cleared", "heater"),
    ]


def test_a_restart_of_the_plc_is_noticed_by_a_read_back_with_an_error():
    events = [{"at": 1, "fault": "readback-biased", "signal": "heater", "size": 2}]
    events += [{"at": 200, "fault": "plc-restart", "lasts": 2}]
    assert sounded(simulated("heater-pi", {EVENTS: events}, duration=300)) == [(202, "plc")]


def test_an_alarm_clears_although_its_reading_has_blips():
    changes = {"sensors.T.alarm_below": 30, EVENTS: [bad("T", 1, 20)]}
    assert len(simulated("heater-pi", changes, duration=600).messages("alarm-cleared")) == 1


@pytest.mark.parametrize("noise", [0, 3])
def test_a_later_cause_is_told_once_and_sounds_anew(noise):
    changes = {"sensors.T.trip_above": 70, EVENTS: [{"at": 600, "parameters": {"offset": 70}}]}
    changes |= {"simulation.noise.T": noise, "monitor": False}
    run = simulated("heater-pi", changes, [(300, SAFE), (360, ACK)], duration=900)
    assert sounded(run) == [(600, "T")] and [t.source for t in run.summary.trips] == ["operator"]
    assert (run.at(599, "scan.alarm"), run.at(600, "scan.alarm")) == (0, 1)


def test_the_same_sensor_can_be_a_cause_again_and_for_another_reason():
    spike = {"at": 10, "fault": "sensor-spike", "signal": "T", "size": 80, "every": 100, "times": 2}
    run = simulated("heater-pi", {EVENTS: [spike, bad("T", 20, 900, at=112)]}, duration=200)
    assert sounded(run) == [(110, "T"), (117, "T")] and len(run.summary.trips) == 1


def test_a_lost_link_is_not_told_again_for_each_sensor():
    events = [{"at": 20, "fault": "link-lost", "lasts": 100}]
    run = simulated("pmma-cascade", {EVENTS: events}, duration=200)
    assert not {"T", "T_j"} & {event.source for event in run.summary.alarms + run.summary.trips}


@pytest.mark.parametrize(
    ("commands", "caution"),
    [
        (["safe", "reset", "mode temperature auto"], "temperature waits until jacket is in auto"),
        (["mode jacket manual"], "temperature waits until jacket is in auto"),
        (["mode jacket manual", "setpoint T 50"], "it has no effect until jacket is in auto"),
        (["safe", "setpoint T 50"], "it has no effect until temperature and jacket are in auto"),
        (["setpoint T 70"], "T is kept from going beyond 64"),
        (["safe", "recipe resume"], "the profile of T stands until its loop is in auto"),
        (["safe", "reset", "mode jacket auto", "mode temperature auto"], ""),
    ],
)
def test_a_command_that_has_no_effect_is_taken_with_a_caution(commands, caution):
    events = [{"at": 4 * n, "command": command} for n, command in enumerate(commands, 1)]
    run = simulated("pmma-cascade", {EVENTS: events, "sensors.T.keep_below": 64}, duration=20)
    assert run.messages("command")[-1].partition("; ")[2] == caution


def test_a_stall_is_told_although_the_link_has_failed_too():
    events = [
        {"at": 100, "fault": "link-lost", "lasts": 60},
        {"at": 102, "fault": "host-stall", "lasts": 30},
    ]
    summary = simulated("heater-pi", {"simulation.events": events}, duration=200).summary
    assert {event.source for event in (*summary.trips, *summary.alarms)} >= {"link", "watchdog"}
