"""The monitor in the scan: what it finds, how soon, and what it leaves alone."""

import json

import pytest

from reactorloop.runtime import Command, InputError, load_rig, replay
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.simulation.plant import SimulatedPlant
from support import simulated, write_rig

TRIPS = {"monitor.action": "trip"}


def found(run):
    return [e for e in run.events if e.source == "monitor" and e.kind in ("alarm", "trip")]


def events(*given):
    return {"simulation.events": list(given)}


def detached(at, signal="T", size=21, **more):
    return {"at": at, "fault": "sensor-detached", "signal": signal, "size": size, **more}


@pytest.mark.parametrize(
    ("seed", "reads", "valve"),
    [(0, "lower", "higher"), (1714723048, "higher", "lower")],
    ids=["ajar", "shut"],
)
def test_a_stuck_valve_with_the_heater_left_on_trips_before_the_runaway(seed, reads, valve):
    stuck = {"at": 406, "fault": "actuator-stuck", "signal": "coolant", "lasts": 1742}
    manual = {"at": 989, "command": "mode temperature manual"}
    heat = {"at": 989, "command": "output heater 0.93"}
    run = simulated("pmma-mu", TRIPS | events(stuck, manual, heat), duration=2400, seed=seed)
    assert run["true.T"].max() < 65
    assert run.summary.trips[0].source == "monitor"
    assert "T_j reads" in run.summary.trips[0].message
    assert f"{reads} than the model can explain" in run.summary.trips[0].message
    assert f"coolant is {valve} than it is set" in run.summary.trips[0].message
    assert replay(run.summary.run).max_difference == 0


def test_a_drifting_probe_trips_before_the_batch_is_hot():
    drift = {"at": 600, "fault": "sensor-drift", "signal": "T", "rate": -0.01}
    run = simulated("pmma-mu", TRIPS | events(drift), duration=1500)
    assert run["true.T"].max() < 63
    assert "lower than the model can explain; perhaps the sensor T" in found(run)[0].message


@pytest.mark.parametrize(
    ("rig", "signal", "size", "within"),
    [
        ("pmma-cascade", "T", 21, 30),
        ("pmma-cascade", "T_j", 21, 30),
        ("cstr-gstc", "T", 21, 30),
        ("cstr-pi", "c_B", 0, 30),
        ("heater-pi", "T", 21, 60 + 150),
    ],
)
def test_a_detached_probe_is_noticed_in_time(rig, signal, size, within):
    run = simulated(rig, events(detached(400, signal, size)), duration=400 + within)
    first = found(run)[0]
    assert (first.kind, first.time > 400) == ("alarm", True)
    assert first.message.startswith(f"{signal} reads") and " lower " in first.message


def test_the_alarm_sounds_once_and_clears_after_its_fault():
    stuck = {"at": 0, "fault": "actuator-stuck", "signal": "heater", "lasts": 600}
    run = simulated("heater-pi", events(stuck), duration=1300)
    (alarm, cleared) = [event for event in run.events if event.source == "monitor"]
    assert "heater is lower than it is set" in alarm.message
    assert 180 < alarm.time < 240  # the heater comes on at 120 s, and is felt 60 s later
    assert cleared.kind == "alarm-cleared" and cleared.time > 660


def test_an_estimated_parameter_does_not_swallow_a_fault():
    ekf = {"type": "ekf", "measurement_noise": {"T": 0.05}, "process_noise": {"gain": 0.05}}
    weak = {"at": 700, "parameters": {"gain": 0.35}}
    run = simulated("heater-pi", {"estimator": ekf} | events(weak), duration=900)
    assert run["estimate.gain"][-1] == pytest.approx(0.35, abs=0.01)
    assert 700 < found(run)[0].time < 800


@pytest.mark.parametrize(
    "trouble",
    [
        {"at": 0, "fault": "sensor-coarse", "signal": "T", "size": 1},
        {"at": 200, "fault": "sensor-coarse", "signal": "T", "size": 0.37},
        {"at": 0, "fault": "sensor-spike", "signal": "T", "size": 12, "every": 10},
        {"at": 3, "fault": "sensor-spike", "signal": "T", "size": -0.3, "every": 37, "lasts": 3},
        {"at": 5, "fault": "sensor-bad", "signal": "T", "every": 40, "lasts": 3},
        {"at": 721, "fault": "link-lost", "every": 50, "lasts": 3},
        {"at": 719, "fault": "write-dropped", "every": 50, "lasts": 3},
        {"at": 719, "fault": "host-stall", "lasts": 8},
        {"at": 719, "fault": "host-stall", "lasts": 120},
        {"at": 730, "fault": "plc-restart", "lasts": 3},
        {"at": 730, "command": "safe"},
    ],
    ids=lambda trouble: trouble.get("fault", "trip"),
)
def test_untidy_but_healthy_signals_raise_nothing(trouble):
    corner = {"simulation.parameters": {"c_A0": 4.5, "E_12": 9758.3 * 1.02}}
    assert not found(simulated("cstr-pi", corner | events(trouble), duration=1000))


@pytest.mark.parametrize("size", [-38, 38])
def test_spikes_in_every_other_scan_are_a_fault_and_one_in_ten_is_not(size):
    spike = {"at": 600, "fault": "sensor-spike", "signal": "T", "size": size}
    wide = TRIPS | {"sensors.T.trip_above": 150, "sensors.T.alarm_above": False}
    often = simulated("pmma-cascade", wide | events(spike | {"every": 4}), duration=1500)
    assert found(often)[0].time < 750 and often["true.T"].max() < 70
    assert ("higher" if size > 0 else "lower") in found(often)[0].message.split(";")[0]
    assert not found(simulated("pmma-cascade", wide | events(spike | {"every": 20}), duration=1500))


@pytest.mark.parametrize("at", [300, 600, 2700])
def test_a_stalled_stirrer_whose_speed_is_read_is_explained(at):
    stall = [{"at": at + 300 * gain, "parameters": {"stirrer_gain": gain}} for gain in (0, 1)]
    assert not found(simulated("lab-semibatch", events(*stall), duration=at + 600))


def test_a_flicker_in_step_with_the_checks_hides_no_fault():
    flicker = {"at": 0, "fault": "sensor-bad", "signal": "T", "every": 5, "lasts": 1}
    assert found(simulated("cstr-pi", events(flicker, detached(400)), duration=430))


@pytest.mark.parametrize(
    ("rig", "changes"),
    [
        ("cstr-pi", {"simulation.initial": {"c_A": 0, "c_B": 0, "T": 20, "T_K": 20}}),
        ("heater-pi", {"simulation.initial": {"lag": 40, "heater": 80}}),
        ("heater-pi", {"simulation.parameters.offset": 18}),
        ("heater-pi", {"actuators.heater.cycle": 20, "simulation.parameters.delay": 57}),
    ],
)
def test_a_cold_start_a_warm_one_another_room_and_a_relay_raise_nothing(rig, changes):
    assert not found(simulated(rig, changes, duration=700))


def test_a_trip_stands_with_its_fault_but_never_bars_a_reset_for_good():
    warm = {"at": 200, "parameters": {"offset": 60}}
    resets = [{"at": at, "command": "reset"} for at in (300, 900)]
    run = simulated("heater-pi", TRIPS | events(warm, *resets), duration=1100)
    assert [event.time for event in run.events if event.kind == "refused"] == [300]
    first, again = run.summary.trips
    assert first.time < 230 and again.time > 900


def drive(scan, plant, ticks, script=None):
    """Return the monitor's events. The plant's clock runs on from any earlier call."""
    told, start = [], plant.time
    for tick in range(ticks):
        time = tick * scan.rig.period
        plant.advance(start + time)
        sample = scan.step(tick, time, plant.measure(), (script or {}).get(time, ()))
        plant.actuate(sample.outputs)
        scan.written(sample)
        told += [event for event in sample.events if event.source == "monitor"]
    return told


def test_it_sleeps_while_the_operator_is_asked_to_act_and_no_longer():
    procedure = [{"lasts": 100}, {"ask": "Move the probe"}, {"lasts": 500}]
    moved = {"fault": "sensor-spike", "signal": "T", "size": -10, "lasts": 40}
    rig = load_rig(
        "heater-pi", {"procedure": procedure} | events(moved | {"at": 120, "every": 200})
    )
    confirm = {200: [Command("step", "", "confirm")]}
    told = drive(Scan(rig, auto=True), SimulatedPlant(rig), 350, confirm)
    assert [(event.kind, 320 < event.time < 340) for event in told] == [("alarm", True)]


@pytest.mark.parametrize("changes", [{}, {"plant.uncertainty.alpha_1": "12 %"}])
def test_a_resumed_batch_is_watched_from_where_it_is(changes):
    corner = {"simulation.parameters.k_p_factor": 1.05} | events(detached(5500))
    rig = load_rig("pmma-cascade", corner)
    first, plant = Scan(rig, auto=True), SimulatedPlant(rig)
    assert not drive(first, plant, 2400)
    progress = json.loads(json.dumps(first.board.progress())) | {"gap": 60.0}
    plant.actuate(first.actuators.safe)
    plant.advance(plant.time + 60)
    resumed = Scan(load_rig("pmma-cascade", corner | changes), auto=True, resume=progress)
    assert 5500 < 4858 + drive(resumed, plant, 340)[0].time < 5530


def test_in_shadow_it_follows_the_other_master():
    rig = load_rig("heater-pi", events(detached(500)))
    scan, plant, told = Scan(rig, auto=False, shadow=True), SimulatedPlant(rig), []
    for time in range(530):
        plant.advance(time)
        told += scan.step(time, time, plant.measure()).events
        plant.actuate([80.0 * (time > 100)])
    assert [event.time > 500 for event in told if event.source == "monitor"] == [True]


def test_it_can_be_switched_off_and_goes_with_the_plant_that_it_came_with():
    write_rig('extends = "heater-pi"\n[monitor]\naction = "trip"', "base.toml")
    assert load_rig("base.toml").monitor
    assert not load_rig("base.toml", {"monitor": False}).monitor
    assert not load_rig(write_rig('extends = "base.toml"\nmonitor = false')).monitor
    assert not load_rig(write_rig('extends = "base.toml"\nplant.model = "state-space"')).monitor


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"monitor.action": "stop"}, "'alarm' or 'trip'"),
        ({"monitor.ignore": ["t"]}, "Did you mean 'T'"),
        ({"monitor.ignore": ["T"]}, "no sensor is left"),
        ({"plant": False, "simulation": False, "monitor": {}}, "needs a model"),
    ],
)
def test_what_cannot_work_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        load_rig("heater-pi", changes)
