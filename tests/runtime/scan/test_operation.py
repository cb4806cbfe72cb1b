"""`run` on a virtual PLC: shadow mode, a second run, the alarm command, and a full disk."""

# ruff: noqa: ASYNC240 (a look at a local file does not hold up the run)

import asyncio
import json
import sqlite3
import sys
from pathlib import Path

import pytest

from live_runs import BRISK, obeyed, private, running, serving, until  # noqa: F401
from reactorloop.runtime import Command, InputError, LiveRun, RunFile, load_rig, run, simulate
from reactorloop.runtime.links.core.contract import LinkError
from reactorloop.runtime.links.plc import PlcLink
from reactorloop.runtime.records.recorder import Recorder
from support import Trace, cli, write_rig

TAGS = {
    "modbus.tags": {
        "T": {"table": "input", "address": 0, "type": "float32"},
        "heater": {"table": "holding", "address": 0, "type": "float32"},
        "heartbeat": {"table": "holding", "address": 10, "type": "uint16"},
        "alarm": {"table": "coil", "address": 0},
        "trip": {"table": "discrete", "address": 0},
    }
}
LOG = [sys.executable, "-c", "import sys; open('heard', 'a').write(sys.stdin.read())"]


def rig_with(changes=None, name="heater-pi"):
    return load_rig(name, BRISK | TAGS | {"setpoints.T": 30} | (changes or {}))


def heard():
    return [json.loads(line) for line in Path("heard").read_text().splitlines()]


def own_rig(command, changes=None):
    path = write_rig('extends = "heater-pi"')
    return rig_with({"safety.alarm_command": command} | (changes or {}), path)


async def test_shadow_writes_nothing_and_shows_what_it_would_do():
    rig = own_rig(LOG)
    async with serving(rig) as plc:
        plc.write("heater", 30.0)
        async with running(rig, plc.url, shadow=True) as shadow:
            plc.write("heater", 33.0)
            await until(lambda: shadow.status.sample.demands[0] > 40)
            plc.write("trip", 1)
            await until(lambda: shadow.status.trip)
        assert plc.writes == [("heater", 30.0), ("heater", 33.0), ("trip", 1)]
    trace = Trace.of(shadow.summary)
    assert (trace["heater"][-1], trace["heater.demand"][-1]) == (33, 0)
    assert "nothing was written" in trace.messages("end")[0] and not Path("heard").exists()


async def test_a_second_run_is_refused_before_any_write_and_a_shadow_is_not():
    rig = rig_with()
    async with serving(rig) as plc:
        async with running(rig, plc.url) as first:
            await obeyed(first, Command("output", "heater", 20.0))
            since = len(plc.writes)
            for url in (plc.url, plc.url.replace("127.0.0.1", "localhost")):
                with pytest.raises(InputError, match="already running"):
                    await run(rig, url, duration=0.1, out="second.sqlite")
            # Another name has another lock. Its long period makes for a long look.
            renamed = rig_with({"loops.temperature.period": 2}, write_rig('extends = "heater-pi"'))
            with pytest.raises(InputError, match="is moving"):
                await run(renamed, plc.url, duration=0.1, out="second.sqlite")
            beside = await run(rig, plc.url, shadow=True, duration=0.2)
            assert set(Trace.of(beside)["heater"]) == {20}
            assert {value for name, value in plc.writes[since:] if name == "heater"} == {20}
            assert not Path("second.sqlite").exists()
        assert (await run(rig, plc.url, duration=0.1)).succeeded


async def test_a_trip_reaches_the_alarm_tag_and_the_alarm_command():
    rig = own_rig(LOG, {"sensors.T.alarm_below": 25})
    async with serving(rig) as plc, running(rig, plc.url) as operator:
        await until(Path("heard").exists)
        await obeyed(operator, Command("ack"))
        assert plc.read("alarm") == 0
        plc.write("trip", 1)
        await until(lambda: operator.status.trip)
        assert plc.read("alarm") == 1
        status = await asyncio.to_thread(LiveRun("live.sqlite").status)
        assert status["trip"]["standing_cause"] == "the PLC's trip input is on"
    assert [(event["kind"], event["source"]) for event in heard()] == [
        ("alarm", "T"),
        ("trip", "plc"),
    ]
    assert Path(heard()[1]["run"]).samefile("live.sqlite") and heard()[1]["rig"] == "rig"


@pytest.mark.parametrize(
    ("program", "seconds", "told"),
    [
        ("import os; exit(os.environ.get('REACTORLOOP_OPCUA_PASSWORD', 'no modem'))", 60, "modem"),
        ("import time; time.sleep(600)", 0.3, "was ended after"),
    ],
)
async def test_an_alarm_command_that_fails_is_an_event(program, seconds, told, monkeypatch):
    monkeypatch.setenv("REACTORLOOP_OPCUA_PASSWORD", "secret")
    rig = own_rig([sys.executable, "-c", program], {"safety.alarm_command_timeout": seconds})
    async with serving(rig) as plc, running(rig, plc.url) as operator:
        await obeyed(operator, Command("safe"))
    [warning] = Trace.of(operator.summary).messages("warning")
    assert told in warning and "sent the plant safe" in warning


async def test_scans_go_on_while_the_alarm_command_works():
    wait = "import os, time\nopen('began', 'w')\nwhile not os.path.exists('go'): time.sleep(0.01)"
    rig = own_rig([sys.executable, "-c", wait], {"safety.alarm_command_timeout": 60})
    async with serving(rig) as plc, running(rig, plc.url) as operator:
        await obeyed(operator, Command("safe"))
        await until(Path("began").exists)
        await obeyed(operator, Command("reset"))
        Path("go").touch()
    assert not Trace.of(operator.summary).messages("warning")


async def test_a_missing_alarm_program_is_found_before_the_night():
    rig = own_rig(["./notify"])
    result = cli("check", "rig.toml", "--set", 'safety.alarm_command=["./notify"]')
    assert "'./notify' is missing" in result.stdout
    async with serving(rig) as plc:
        with pytest.raises(InputError, match="alarm_command"):
            await run(rig, plc.url, duration=0.1)
    assert not plc.writes


def test_a_simulation_calls_nobody():
    assert simulate(own_rig(LOG, {"sensors.T.trip_below": 25}), duration=1).trips
    assert not Path("heard").exists()


async def test_safe_says_so_when_it_does_not_reach_the_plant(monkeypatch):
    async def broken(*_, **__):
        raise LinkError("cable out")

    rig = rig_with()
    async with serving(rig) as plc, running(rig, plc.url):
        monkeypatch.setattr(PlcLink, "write", broken)
        for word in ("safe", "stop"):
            verdict = await asyncio.to_thread(LiveRun("live.sqlite").send, Command(word))
            assert verdict.kind == "failure" and "(cable out); check the plant" in verdict.message


async def test_a_full_disk_raises_an_alarm_and_control_goes_on(monkeypatch):
    def full(recorder):
        raise sqlite3.OperationalError("database or disk is full")

    rig = own_rig(LOG)
    async with serving(rig) as plc, running(rig, plc.url, auto=True) as operator:
        with monkeypatch.context() as patch:
            patch.setattr(Recorder, "_write", full)
            await until(lambda: operator.status.sample.alarm)
        await until(lambda: not operator.status.sample.alarms[0].active)
    assert operator.summary.succeeded and "disk is full" in heard()[0]["message"]
    with RunFile("live.sqlite") as record:
        assert len(record) == operator.summary.scans
        assert [command.kind for _, command in record.commands()] == ["alarm", "alarm", "stop"]
