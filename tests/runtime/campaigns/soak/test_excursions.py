"""Each verdict is compared with a closed-loop run that really trips at the fault's first scan."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from reactorloop.runtime import Command, RunFile, load_rig
from reactorloop.runtime.campaigns.soak.excursions import ExcursionLog
from reactorloop.runtime.campaigns.soak.planning.draws import Drawn
from reactorloop.runtime.campaigns.soak.planning.plan import Plan
from reactorloop.runtime.campaigns.soak.run import CheckedRun
from support import cli, simulated

RIG = {"sensors.T.trip_above": 60, "loops.temperature.period": 2}
FULL_HEAT = [
    (500, Command("mode", "temperature", "manual")),
    (500, Command("output", "heater", 90)),
]
HARMLESS = {
    "at": 100,
    "fault": "actuator-deadband",
    "signal": "heater",
    "size": 0.01,
    "lasts": 1000,
}


def fault(at, kind, signal, **keys):
    return {"at": at, "fault": kind, "signal": signal, "lasts": 600, **keys}


async def excursions(events, script):
    drawn = [Drawn(e["fault"], e["signal"], e["at"], e["at"] + e["lasts"], [e]) for e in events]
    rig, plan = load_rig("heater-pi", RIG), Plan(drawn, script)
    log = ExcursionLog(rig, plan, 1500, {})
    await CheckedRun(rig, plan, 0, Counter(), {}, log.scan).run(1500, Path("run.sqlite"))
    return log.excursions(0, 0, 1500)


@pytest.mark.parametrize(
    ("event", "script", "avoidable"),
    [
        (fault(501, "sensor-detached", "T", size=21), [], True),
        (fault(501, "sensor-drift", "T", rate=-0.05), [], True),
        (fault(521, "actuator-stuck", "heater"), FULL_HEAT, False),
        (fault(559, "sensor-frozen", "T"), FULL_HEAT, False),  # the heat is in the dead time
    ],
)
async def test_the_fault_at_work_is_blamed_and_an_early_trip_is_tried(event, script, avoidable):
    events = [HARMLESS, event]
    [found] = await excursions(events, script)
    with RunFile("run.sqlite") as run:
        assert found.size == np.max(run["true.y"]) - 60 > 1
    assert (found.fault, found.fault_time) == (event["fault"], event["at"] + 1)
    trip = [*script, (found.fault_time, Command("safe"))]
    tripped = simulated("heater-pi", RIG | {"simulation.events": events}, trip, duration=1500)
    assert found.size_if_tripped == pytest.approx(max(np.max(tripped["true.y"]) - 60, 0), abs=1e-3)
    assert found.avoidable == avoidable


async def test_no_fault_is_blamed_for_the_operator():
    [found] = await excursions([HARMLESS], FULL_HEAT)
    assert found.size > 1 and (found.fault, found.avoidable) == ("", False)


async def test_nor_for_a_setpoint_beyond_the_limit():
    earlier = fault(400, "sensor-drift", "T", rate=0.1, lasts=80)
    [found] = await excursions([earlier], [(500, Command("setpoint", "T", 80))])
    assert found.size > 1 and (found.fault, found.avoidable) == ("", False)


def test_the_summary_and_the_report_give_them_by_sensor():
    changes = [word for key, value in RIG.items() for word in ("--set", f"{key}={value}")]
    changes += ["--set", "sensors.spare={ signal = 'y' }", "--duration", "3 h", "--json"]
    summary = json.loads(cli("soak", "heater-pi", *changes).stdout)
    assert summary["excursions"] == {"T": summary["reached"]["T"][1] - 60, "spare": 0}
    assert summary["excursions"]["T"] == max(found["size"] for found in summary["all_excursions"])
    page = Path(summary["report"]).read_text(encoding="utf-8")
    assert f"of {len(summary['all_excursions'])} excursions" in page
