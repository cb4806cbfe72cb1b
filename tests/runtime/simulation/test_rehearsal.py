"""Commands and repeats among the events, and the faults of probes and read-backs."""

import json

import numpy as np
import pytest

from reactorloop.config.errors import InputError
from reactorloop.runtime import Command, hil, load_rig, replay
from reactorloop.runtime.simulation.plc.program import VirtualPlc
from support import Trace, cli, simulated

COMMANDS = [
    {"at": 9, "command": "mode temperature auto"},
    {"at": 3, "command": "mode temperature manual"},
    {"at": 3, "command": "output heater 40"},
    {"at": 5, "command": "reset", "every": 2, "times": 2},
    {"at": 12, "command": "stop"},
]


def rehearsed(*events, duration=60, script=(), **changes):
    changes["simulation.events"] = list(events)
    return simulated("heater-pi", changes, script, duration=duration)


def verdicts(run):
    return [(e.time, e.kind, e.message.split(":")[0]) for e in run.events if e.source == "operator"]


def test_commands_are_given_in_order_beside_a_script_and_replay():
    run = rehearsed(*COMMANDS, script=[(6, Command("output", "heater", 10))])
    assert verdicts(run)[:-1] == [
        (3, "command", "mode temperature manual"),
        (3, "command", "output heater 40.0"),
        (5, "refused", "reset"),
        (6, "command", "output heater 10"),
        (7, "refused", "reset"),
        (9, "command", "mode temperature auto"),
    ]
    assert (run.at(5, "heater"), run.at(8, "heater"), run["time"][-1]) == (40, 10, 12)
    assert replay(run.summary.run).max_difference == 0


async def test_hil_gives_the_same_commands():
    rig = load_rig("heater-pi", {"simulation.events": COMMANDS})
    assert verdicts(Trace.of(await hil(rig, lockstep=True))) == verdicts(rehearsed(*COMMANDS))


@pytest.mark.parametrize(
    "event",
    [
        {"fault": "sensor-bad", "signal": "T", "lasts": 2},
        {"fault": "sensor-drift", "signal": "T", "rate": 0.5, "lasts": 6},
        {"fault": "write-dropped"},
        {"fault": "host-stall", "lasts": 3},
        {"command": "setpoint T 30"},
    ],
)
def test_a_repeat_equals_the_list_of_its_events(event):
    repeated = rehearsed(event | {"at": 10, "every": 7})
    listed = rehearsed(*(event | {"at": at} for at in range(10, 70, 7)))
    assert len(repeated.events) > 7 and repeated.events == listed.events
    for name, column in listed.columns.items():
        np.testing.assert_array_equal(repeated[name], column)


def test_stalls_without_a_gap_still_let_the_run_end():
    run = rehearsed({"at": 2, "fault": "host-stall", "lasts": 2, "every": 2})
    assert run.summary.scans + run.summary.missed == 60


@pytest.mark.parametrize(("keys", "lag"), [({}, 20), ({"lag": "1 min"}, 60)])
def test_a_detached_probe_settles_with_its_noise_and_comes_back(keys, lag):
    event = {"at": 10, "fault": "sensor-detached", "signal": "T", "size": 5, "lasts": 100, **keys}
    noise = {"simulation.noise.T": 0.1}
    run, sound = rehearsed(event, duration=120, **noise), rehearsed(duration=120, **noise)
    time = run["time"]
    felt = np.where((time >= 10) & (time < 110), 5 + 16 * np.exp((10 - time) / lag), run["true.y"])
    assert run["T"] - felt == pytest.approx(sound["T"] - sound["true.y"], abs=1e-6)


def test_a_coarse_sensor_and_a_biased_read_back_in_sim_and_in_the_plc():
    events = [
        {"at": 0, "fault": "sensor-coarse", "signal": "T", "size": 0.4},
        {"at": 0, "fault": "readback-biased", "signal": "heater", "size": -2},
    ]
    run = rehearsed(*events, {"at": 1, "command": "setpoint T 40"}, duration=200)
    assert run["T"] == pytest.approx(0.4 * np.round(run["true.y"] / 0.4))
    assert run["heater.readback"][1:] == pytest.approx(run["heater"][:-1] - 2)
    plc = VirtualPlc(load_rig("heater-pi", {"simulation.events": events}))
    plc.write("heater", 30)
    assert (plc.read("heater"), plc.read("heater.readback")) == (30, 28)


def test_the_summary_lists_the_alarms():
    spikes = '[{ at = 5, fault = "sensor-spike", signal = "T", size = 9, every = 50 }]'
    changes = ["--set", f"simulation.events={spikes}", "--set", "sensors.T.alarm_above=25"]
    alarms = json.loads(cli("sim", "heater-pi", "--duration", 60, "--json", *changes).stdout)[
        "alarms"
    ]
    assert [(a["time"], a["kind"], a["source"]) for a in alarms] == [
        (5, "alarm", "T"),
        (55, "alarm", "T"),
    ]
    assert alarms[0]["message"] in cli("sim", "heater-pi", "--duration", 60, *changes).stdout


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"command": ""}, r"events\[0\].command: unknown command"),
        ({"command": "mode temperatur auto"}, "Did you mean 'temperature'"),
        ({"command": "mode temperature automatic"}, "Did you mean 'auto'"),
        ({"command": "setpoint T 5,5"}, "not a number"),
        ({"command": "output heater"}, "Write: output ACTUATOR V"),
        ({"command": "setpoint 'T 5"}, "no closing quotation"),
        ({"command": "status"}, "changes nothing"),
        ({"command": "safe", "lasts": 3}, "belongs to a fault"),
        ({"command": "safe", "times": 3}, "belongs to `every`"),
        ({"command": "safe", "every": 0.5}, "every: 0.5 s is shorter than the scan"),
        ({"fault": "link-lost", "every": 5}, "lasts: link-lost must end"),
        ({"fault": "link-lost", "lasts": 6, "every": 5}, "shorter than the fault"),
        ({"fault": "sensor-detached", "signal": "T"}, "size: sensor-detached needs"),
        ({"fault": "sensor-coarse", "signal": "T", "size": 0}, "above 0"),
    ],
)
def test_a_wrong_event_is_explained(event, words):
    with pytest.raises(InputError, match=words):
        load_rig("heater-pi", {"simulation.events": [{"at": 1, **event}]})
