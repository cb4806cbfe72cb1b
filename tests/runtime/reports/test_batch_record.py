"""The head of a report, gaps, and a resumed batch as one record."""

import csv
import io
import json
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from live_runs import obeyed, running, serving, until
from pages import ReadPage
from reactorloop.runtime import Command, RunFile, load_rig, report
from support import cli, simulated, write_rig

STARTED = "2026-03-02T08:00:00.000+05:45"


def edit(path, *statements):
    with closing(sqlite3.connect(path)) as database, database:
        for statement, *values in statements:
            database.execute(statement, values)


def fact(key, value):
    return "REPLACE INTO about VALUES (?, ?)", key, json.dumps(value)


def event(*fields):
    return "INSERT INTO events VALUES (?, ?, ?, ?)", *fields


def words(path):
    return " ".join(ReadPage(path).text.split())


def test_it_opens_with_what_a_chemist_files():
    script = [(30, Command("setpoint", "T", 33)), (40, Command("mode", "none", "auto"))]
    note = "<b>cloudy</b> " + "and so on " * 45 + "to the end"
    script += [(61, Command("note", value=note)), (200, Command("safe")), (230, Command("reset"))]
    rig = {"sensors.T.alarm_below": 22}
    path = simulated("heater-pi", rig, script, duration=300).summary.run
    edit(path, fact("started", STARTED))
    with RunFile(path) as run:
        [cleared] = [e.time for e in run.events() if e.kind == "alarm-cleared"]
    head = words(report(path)).partition("Trends")[0]
    for line in (
        "Rig heater-pi",
        "Start 2026-03-02 08:00:00 (UTC+05:45) End 2026-03-02 08:05:00 (UTC+05:45)",
        "Duration 0:05:00",
        f"Notes time elapsed note 08:01:01 0:01:01 {note}",
        "08:00:30 0:00:30 setpoint T 33",
        "08:00:40 0:00:40 (refused) mode none auto",
        f"08:0{cleared // 60:.0f}:{cleared % 60:02.0f} alarm T",
        "08:03:20 0:03:20 08:03:50 trip operator",
    ):
        assert line in head


def test_a_chattering_alarm_crowds_out_no_note_and_no_trip():
    path = simulated("heater-pi", duration=5).summary.run
    late = [event(4, "note", "operator", "the sample"), event(4, "trip", "T", "too hot")]
    edit(path, *[event(1, "alarm", "T", "again")] * 1200, *late)
    head = words(report(path)).partition("Trends")[0]
    assert "the sample" in head and "trip T too hot" in head and "And 200 more" in head


@pytest.mark.parametrize("duration", [100, 12_000])
def test_scans_that_never_ran_are_a_gap(duration):
    stall = {"simulation.events": [{"at": 50, "fault": "host-stall", "lasts": 3.5}]}
    run = simulated("heater-pi", stall, duration=duration)
    page, seconds = ReadPage(report(run.summary.run)), 1 if duration == 100 else 60
    [missed] = np.flatnonzero(np.diff(run["time"]) > 1)
    for name in ("measured", "setpoint", "output"):
        line = page.traces(name)[0]
        assert line["x"][np.isnan(line["y"])] * seconds == pytest.approx([run["time"][missed] + 1])


def resumed(earlier, path, gap):
    """Make `path` a run that took up `earlier`, `gap` seconds after its last scan."""
    with RunFile(earlier) as before, RunFile(path) as after:
        time, options = before["time"][-1], after.about["scan"]
        wall = datetime.fromisoformat(before.about["started"]).timestamp() + time
    taken_up = {"run": rf"C:\lab\{earlier.name}", "time": time, "gap": gap}
    started = datetime.fromtimestamp(wall + gap).astimezone().isoformat()
    edit(earlier, fact("progress", {"time": time, "wall": wall}))
    edit(path, fact("started", started), fact("scan", options | {"resume": taken_up}))
    return path


@pytest.fixture
def batch():
    """Three runs of 20 s, which start at 0, 50 and 100 s."""
    runs = [
        simulated("heater-pi", {"setpoints.T": setpoint}, duration=20, out=f"{n}.sqlite").summary
        for n, setpoint in enumerate((30, 40, 25))
    ]
    edit(runs[0].run, fact("started", STARTED), event(5, "note", "operator", "first"))
    resumed(resumed(runs[0].run, runs[1].run, 31), runs[2].run, 31)
    return runs


@pytest.mark.parametrize("given", [[2], [0, 1, 2], [2, 0]])
def test_a_resumed_batch_is_one_record(batch, given):
    path = report([batch[n].run for n in given])
    text, [line] = words(path), ReadPage(path).traces("setpoint")
    assert "Start 2026-03-02 08:00:00" in text and "Duration 0:02:00" in text
    assert text.count("no record for 30 s") == 2 and "60 scans" in text and "0:00:05 first" in text
    assert line["x"].tolist() == [0, 19, 20, 50, 69, 70, 100, 119]
    np.testing.assert_array_equal(line["y"], [30, 30, np.nan, 40, 40, np.nan, 25, 25])
    figures = [run.signals["T"] for run in batch]
    rms, iae = np.mean([f["rms"] ** 2 for f in figures]) ** 0.5, sum(f["iae"] for f in figures)
    assert f"{rms:.4g} degC {iae:.4g} degC × s" in text


def test_export_joins_a_batch_when_asked(batch):
    def times(*flags):
        result = cli("export", "2.sqlite", *flags)
        return [float(r["time"]) for r in csv.DictReader(io.StringIO(result.stdout))], result.stderr

    assert times("--batch") == ([start + n for start in (0, 50, 100) for n in range(20)], "")
    alone, hint = times()
    assert alone == list(range(20)) and "--batch" in hint


def test_an_earlier_run_that_is_gone_or_another_is_told_of(batch):
    moved = Path("0.sqlite").rename("renamed.sqlite")
    assert "0.sqlite, which was not found" in words(report("2.sqlite"))
    shutil.copy(moved, "0.sqlite")
    edit("0.sqlite", fact("progress", {"time": 19, "wall": 0}))
    assert "40 scans" in words(report("2.sqlite"))
    assert "60 scans" in words(report(["2.sqlite", moved]))


PROCEDURE = """
plant.model = "jacketed-semibatch"
scan.period = 1
sensors.T.unit = "degC"
actuators.feed = { unit = "g/min", range = [0, 10], safe = 0 }
procedure = [
  { name = "=1+1 <img src=x>", lasts = 20 },
  { name = "Dose", dose = { actuator = "feed", amount = 5, rate = 6 } },
  { name = "Hold", lasts = 60 },
  { name = "Cool", lasts = 60 },
]
"""


def test_each_step_has_its_times_its_dose_and_its_mark():
    path = simulated(write_rig(PROCEDURE), duration=100).summary.run
    edit(path, fact("started", STARTED))
    page = ReadPage(written := report(path))
    for line in (
        "1 =1+1 <img src=x> 08:00:00 08:00:20 0:00:20 done Wait 20 s.",
        "2 Dose 08:00:20 08:01:10 0:00:50 5 g done Dose 5 g with feed at 6 g/min",
        "3 Hold 08:01:10 08:01:39 0:00:29 unfinished",
        "Not begun: Cool.",
    ):
        assert line in words(written)
    [bars] = page.traces("steps")
    assert (bars["base"].tolist(), bars["x"].tolist()) == ([0, 20, 70], [20, 50, 29])
    assert bars["text"] == ["1 =1+1 &lt;img src=x&gt;", "2 Dose", "3 Hold"]
    assert [line["x0"] for line in page.figures[0]["layout"]["shapes"]] == [20, 70]
    assert "img" not in page.tags

    cli("export", path, "--clock", "--out", "a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    _, first, dose, _ = book["steps"].iter_rows()
    assert (first[0].value, first[0].data_type) == ("=1+1 <img src=x>", "s")
    assert [cell.value for cell in dose] == [
        *("Dose", 2, 20, 70, "2026-03-02T08:00:20.000+05:45", "2026-03-02T08:01:10.000+05:45"),
        *("done", pytest.approx(5), "g"),
    ]
    [steps] = [column for column in book["samples"].iter_cols() if column[0].value == "step"]
    assert [(steps[row].value, steps[row].data_type) for row in (1, 21)] == [
        ("=1+1 <img src=x>", "s"),
        ("Dose", "s"),
    ]


async def test_a_dose_that_is_resumed_is_one_step_and_a_live_one_has_its_amount():
    brisk = {"scan.period": 0.05, "safety.hold_for": 100, "modbus.timeout": 30}
    dose = {"name": "Dose", "dose": {"actuator": "feed", "amount": 500, "rate": 6}}
    rig = load_rig(write_rig(PROCEDURE), brisk | {"procedure": [dose]})

    def dosed():
        with RunFile("a.sqlite") as run:
            return any(step["amount"] and step["end"] is None for step in run.steps())

    async with serving(rig) as plc:
        async with running(rig, plc.url, "a.sqlite", auto=True) as first:
            await until(dosed)
        async with running(rig, plc.url, "b.sqlite", resume="a.sqlite") as second:
            await obeyed(second, Command("safe"))
    text, [bars] = words(report("b.sqlite")), ReadPage("b.html").traces("steps")
    assert f"{first.summary.scans + second.summary.scans} scans in" in text
    assert "Run files a.sqlite, b.sqlite" in text and f"On the plant at {plc.url}" in text
    with RunFile("a.sqlite") as run:
        assert bars["base"].tolist() == [0] and bars["x"][0] > run.length()
    with RunFile("b.sqlite") as run:
        assert f"{run.steps()[0]['amount']:.5g} g unfinished" in text


@pytest.mark.parametrize("simulation", [True, False])
def test_a_rig_that_only_logs_reports_and_exports(simulation):
    truth = 'simulation.model = "jacketed-semibatch"' if simulation else 'plant.model = "pmma"'
    rig = write_rig(f'{truth}\nscan.period = 1\nsensors.T = {{}}\nsensors.twice.formula = "2 * T"')
    path = simulated(rig, duration=5).summary.run
    plain, twice = ReadPage(report(path)).traces("measured")
    assert twice["y"] == pytest.approx(2 * plain["y"])
    assert cli("export", path, "--clock", "--units", "--out", "a.xlsx").exit_code == 0
    assert openpyxl.load_workbook("a.xlsx")["samples"].max_row == 6
