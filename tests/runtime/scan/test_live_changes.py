"""The commands `tune`, `note` and `ack SOURCE`."""

import asyncio
import json

import numpy as np
import pytest

from live_runs import BRISK, obeyed, private, running, serving  # noqa: F401
from reactorloop.runtime import Command, load_rig, replay
from support import Trace, cli, simulated

CONTROLLER = "loops.temperature.controller"
PID = {"type": "pid", "gain": 2, "integral_time": 150, "derivative_time": 20}


def commanded(commands, changes=None, rig="heater-pi", duration=400):
    events = [{"at": at, "command": command} for at, command in commands.items()]
    return simulated(rig, (changes or {}) | {"simulation.events": events}, duration=duration)


@pytest.mark.parametrize(
    "words",
    [
        "gain=3.5",
        "gain=0.5 integral_time=60",
        "setpoint_weight=0.4 derivative_weight=1",
        "derivative_time=off",
        "derivative_time=40 derivative_filter=3",
    ],
)
def test_a_new_tuning_takes_over_without_a_bump_far_from_the_setpoint(words):
    calm = commanded({300: "setpoint T 45"}, {CONTROLLER: PID})
    run = commanded({220: f"tune temperature {words}", 300: "setpoint T 45"}, {CONTROLLER: PID})
    assert run.at(220, "T.setpoint") - run.at(220, "T") > 10
    assert abs(np.diff(run["heater"][219:240])).max() < 1
    assert abs(run["heater"] - calm["heater"]).max() > 1
    assert replay(run.summary.run).max_difference == 0


def test_at_rest_it_is_the_same_as_that_tuning_in_the_rig_and_in_its_time_unit():
    table = {"type": "pid", "time_unit": "min", "gain": 1, "integral_time": 5}
    new = {"gain": 2.2, "integral_time": 2, "derivative_time": "15 s", "setpoint_weight": 0.7}
    words = "tune temperature gain=2.2 integral_time=2 derivative_time=15 s setpoint_weight=0.7"
    run = commanded({50: words}, {CONTROLLER: table})
    assert run["heater"] == pytest.approx(commanded({}, {CONTROLLER: table | new})["heater"])
    assert "it had gain=1 integral_time=300s derivative_time=0s" in run.messages("command")[0]


def test_without_an_integral_the_bias_stays_and_the_change_is_bridged():
    changes = {CONTROLLER: {"type": "pid", "gain": 1}}
    run = commanded({900: "tune temperature gain=2"}, changes, duration=2400)
    assert run.at(900, "heater") == run.at(899, "heater")
    assert run["T"][-1] == pytest.approx((21 + 1.4 * 50) / 2.4, abs=0.01)


def test_an_on_off_loop_takes_a_new_band():
    changes = {CONTROLLER: {"type": "on-off", "band": 2}, "simulation.parameters.delay": 0}
    run = commanded({600: "tune temperature band=10"}, changes, duration=1200)
    assert (np.ptp(run["T"][400:600]), np.ptp(run["T"][600:])) == pytest.approx((2, 10), abs=0.6)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (Command("tune", "temperature", "gian=2"), "Did you mean 'gain'"),
        (Command("tune", "temperature", "type=smith"), "unknown key"),
        (Command("tune", "temperature", "gain=3 integral_time=-1"), "integral_time"),
        (Command("tune", "temperature", "gain=2,5"), "Write a number"),
        (Command("tune", "temperature", "gain=nan"), "finite"),
        (Command("tune", "temperature", "gain=off"), "Write a number"),
        (Command("tune", "temperature", "gain=-2"), "in manual first"),
        (Command("tune", "temperature", "gain=2 gain=3"), "twice"),
        (Command("tune", "temperature", 2.0), "KEY=VALUE"),
        (Command("tune", "temperature", "'gain=2"), "KEY=VALUE"),
        (Command("tune", "heater", {"gain": 2}), "unknown loop"),
        (Command("note", value=" "), "1 to 1000"),
        (Command("ack", "T"), "listed: none"),
    ],
)
def test_what_cannot_be_done_changes_nothing(command, reason):
    run = simulated("heater-pi", script=[(130, command)], duration=140)
    assert reason in run.messages("refused")[0]
    assert (run["heater"] == simulated("heater-pi", duration=140)["heater"]).all()


def test_other_laws_say_that_they_cannot_be_retuned():
    run = commanded({2: "tune temperature gain=3"}, rig="pmma-cascade", duration=4)
    assert "type linear cannot be retuned" in run.messages("refused")[0]


def test_each_alarm_is_acknowledged_by_its_source():
    commands = {5: "safe", 10: "ack T", 20: "ack operator", 25: "note it's <b>50 °C</b>; =1+1"}
    run = commanded(commands, {"sensors.T.alarm_below": 25}, duration=30)
    assert [run.at(time, "scan.alarm") for time in (9, 19, 20)] == [1, 1, 0]
    assert run.messages("note") == ["it's <b>50 °C</b>; =1+1"]
    assert replay(run.summary.run).max_difference == 0


async def test_ctl_retunes_a_live_run_and_a_resumed_one_keeps_it_unless_the_rig_is_retuned():
    async def ctl(run, *words):
        return json.loads((await asyncio.to_thread(cli, "ctl", run, *words, "--json")).stdout)

    async def resumed(changes, earlier, out):
        async with running(load_rig("heater-pi", changes), plc.url, resume=earlier, out=out) as run:
            tuning = (await ctl(out, "status"))["tunings"]["temperature"]
        assert replay(out).max_difference == 0 and Trace.of(run.summary).messages("resume")[1:]
        return tuning["gain"], tuning["integral_time"]

    rig = load_rig("heater-pi", BRISK)
    async with serving(rig) as plc:
        async with running(rig, plc.url, auto=True) as first:
            tuned = await ctl("live.sqlite", "tune", "temperature", "gain=4", "integral_time=off")
            noted = await ctl("live.sqlite", "note", "5\u00a0g", "more\nof", "试" * 900)
        assert tuned["accepted"] and noted["accepted"]
        assert Trace.of(first.summary).messages("note") == ["5 g more of " + "试" * 900]
        assert await resumed(BRISK, "live.sqlite", "second.sqlite") == (4, None)
        assert await resumed(BRISK, "second.sqlite", "third.sqlite") == (4, None)
        retuned = BRISK | {f"{CONTROLLER}.gain": 1.5}
        assert (await resumed(retuned, "third.sqlite", "fourth.sqlite"))[0] == 1.5
