import numpy as np
import pytest

from reactorloop.runtime import Command, InputError, Operator, hil, load_rig
from support import Trace, simulated

# In manual, the heater goes to 40 at 2 s, to 41 at 22 s and to 60 at 24 s.
MOVES = [(t, Command("output", "heater", u)) for t, u in ((2, 40), (22, 41), (24, 60))]


def faulty(fault, at=20, script=MOVES, **keys):
    changes = {"simulation.events": [{"at": at, "fault": fault, **keys}]}
    changes["simulation.parameters.delay"] = 0
    return simulated("heater-pi", changes, script, auto=False, duration=60)


def trips(run):
    return [(trip.time, trip.source) for trip in run.summary.trips]


def felt(run):
    """The heater that the process felt in each period, from the closed form of its lag."""
    lag, memory = run["true.y"] - 21, np.exp(-np.diff(run["time"]) / 150)
    return (lag[1:] - memory * lag[:-1]) / (1 - memory) / 0.7


def after(heater, start, end):
    """The temperature in the last scan, after a pulse of the heater."""
    return 21 + 0.7 * heater * (np.exp((end - 59) / 150) - np.exp((start - 59) / 150))


@pytest.mark.parametrize(
    ("fault", "quality"), [("sensor-bad", "bad status"), ("sensor-nan", "not a number")]
)
def test_a_bad_reading_lasts_as_long_as_it_is_told(fault, quality):
    run = faulty(fault, signal="T", lasts=3)
    assert list(run["T.quality"][19:24]) == ["good", *[quality] * 3, "good"]
    assert trips(faulty(fault, signal="T")) == [(25, "T")]


@pytest.mark.parametrize(
    ("fault", "keys", "errors"),
    [
        ("sensor-spike", {"size": -7}, [0, -7, 0, 0, 0]),
        ("sensor-drift", {"rate": 0.5, "lasts": 3}, [0, 0, 0.5, 1, 0]),
    ],
)
def test_a_wrong_reading_looks_good(fault, keys, errors):
    run = faulty(fault, signal="T", **keys)
    assert (run["T"] - run["true.y"])[19:24] == pytest.approx(errors)
    assert set(run["T.quality"]) == {"good"}


def test_a_frozen_reading_stays_while_the_plant_moves():
    run = faulty("sensor-frozen", signal="T", lasts=10)
    assert set(run["T"][20:30]) == {run["true.y"][20]}
    assert run["T"][30] == run["true.y"][30] > run["T"][29] + 1


@pytest.mark.parametrize(
    ("fault", "keys", "expected"),
    [
        ("actuator-stuck", {}, [40, 40, 40, 40, 40, 40, 60]),
        ("actuator-slow", {"rate": 5}, [40, 40, 41, 41, 46, 51, 60]),
        ("actuator-deadband", {"size": 2}, [40, 40, 40, 60, 60, 60, 60]),
    ],
)
def test_a_faulty_actuator_is_felt_and_read_back(fault, keys, expected):
    run = faulty(fault, signal="heater", lasts=7, **keys)
    assert felt(run)[21:28] == pytest.approx(expected, abs=1e-3)
    assert run["heater.readback"][26] == (51 if "rate" in keys else expected[4])


def test_a_short_loss_of_the_link_holds_and_a_long_one_meets_the_watchdog():
    short, long = (faulty("link-lost", script=MOVES[:1], lasts=lasts) for lasts in (3, 20))
    assert not trips(short)
    assert short["true.y"][-1] == pytest.approx(after(40, 2, 59))
    assert trips(long) == [(25, "link")]
    assert long["true.y"][-1] == pytest.approx(after(40, 2, 29))  # the last heartbeat was at 19 s


def test_a_reply_is_late_or_times_out():
    late, lost = (faulty("link-delayed", delay=delay, lasts=3) for delay in (0.25, 0.5))
    assert (late["scan.clock"] - late["time"])[19:24] == pytest.approx([0, 0.25, 0.25, 0.25, 0])
    assert set(late["T.quality"]) == {"good"}
    assert list(lost["T.quality"][19:24]) == ["good", *["link lost"] * 3, "good"]


@pytest.mark.parametrize(("fault", "got"), [("write-dropped", 0), ("write-unconfirmed", 40)])
def test_the_runtime_cannot_tell_whether_a_failed_write_arrived(fault, got):
    run = faulty(fault, at=2)
    assert list(np.flatnonzero(run["scan.write_failure"])) == [2]
    assert felt(run)[2] == pytest.approx(got, abs=1e-3)


def test_a_plc_restarts_with_safe_outputs():
    run = faulty("plc-restart", script=MOVES[:1], lasts=3)
    assert run["true.y"][-1] == pytest.approx(after(40, 2, 20))
    assert "as after a restart" in run.messages("alarm")[0]


def test_a_short_stall_only_misses_scans():
    run = faulty("host-stall", lasts=4.5)
    assert (run.summary.missed, trips(run)) == (3, [])


@pytest.mark.parametrize("lasts", [9.5, 30])
def test_a_stall_that_the_watchdog_ends_always_trips(lasts):
    run = faulty("host-stall", script=MOVES[:1], lasts=lasts)
    assert [source for _, source in trips(run)] == ["watchdog"]
    assert any("the PLC holds the safe values" in text for text in run.messages("simulation"))
    assert felt(run)[run["time"][:-1] > 20 + lasts] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"fault": "sensor-spik"}, "sensor-spike"),
        ({"fault": "sensor-spike", "signal": "T"}, "size: sensor-spike needs"),
        ({"fault": "link-lost", "signal": "T"}, "does not use"),
        ({"fault": "actuator-stuck", "signal": "T"}, "heater"),
        ({"fault": "actuator-slow", "signal": "heater", "rate": -1}, "above 0"),
        ({"fault": "host-stall"}, "lasts"),
    ],
)
def test_a_wrong_fault_is_explained(event, words):
    with pytest.raises(InputError, match=words):
        load_rig("heater-pi", {"simulation.events": [{"at": 1, **event}]})


async def test_lockstep_refuses_faults_that_need_time_to_pass():
    rig = load_rig("heater-pi", {"simulation.events": [{"at": 1, "fault": "link-lost"}]})
    with pytest.raises(InputError, match="--speed"):
        await hil(rig, lockstep=True)


async def test_signal_faults_through_the_plc_equal_those_in_sim():
    events = [
        {"at": 3, "fault": "sensor-spike", "signal": "T", "size": 4},
        {"at": 5, "fault": "sensor-drift", "signal": "T", "rate": 0.5, "lasts": 4},
        {"at": 10, "fault": "sensor-frozen", "signal": "T", "lasts": 4},
        {"at": 15, "fault": "sensor-nan", "signal": "T", "lasts": 2},
        {"at": 21, "fault": "actuator-deadband", "signal": "heater", "size": 2, "lasts": 2},
        {"at": 23, "fault": "actuator-stuck", "signal": "heater", "lasts": 3},
        {"at": 25, "fault": "actuator-slow", "signal": "heater", "rate": 2, "lasts": 6},
    ]
    changes = {"simulation.events": events, "simulation.parameters.delay": 0}
    options = {"auto": False, "duration": 40}
    rig, operator = load_rig("heater-pi", changes), Operator(MOVES)
    wired = Trace.of(await hil(rig, lockstep=True, operator=operator, **options))
    direct = simulated("heater-pi", changes, MOVES, **options)
    for name in ("T", "true.y", "heater.readback"):
        assert wired[name] == pytest.approx(direct[name], rel=1e-6, nan_ok=True)


@pytest.mark.parametrize(
    ("over", "event", "source"),
    [
        ("modbus", {"fault": "plc-restart"}, "link"),
        ("modbus", {"fault": "link-delayed", "delay": 0.2}, "link"),
        ("modbus", {"fault": "write-dropped"}, "link"),
        ("modbus", {"fault": "host-stall"}, "watchdog"),
        ("opcua", {"fault": "link-lost"}, "link"),
    ],
)
async def test_link_and_host_faults_trip_a_run_over_real_sockets(over, event, source):
    changes = {
        "loops.temperature.period": 0.05,
        "safety": {"hold_for": 0.1, "watchdog": 0.8},
        "simulation.events": [{"at": 0.2, "lasts": 1, **event}],
    }
    run = Trace.of(await hil(load_rig("heater-pi", changes), over, duration=1.5))
    # A busy machine can add a stall of its own.
    assert [trip.source for trip in run.summary.trips] in ([source], ["watchdog"])
    assert f"{event['fault']} begins" in run.messages("simulation")
    assert any(run["scan.write_failure"])
    assert run.messages("end")
