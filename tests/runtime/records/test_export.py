"""Clock times, units and workbooks."""

import csv
import io
import sqlite3
import time
import zipfile
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest

from reactorloop.runtime import RunFile, export_workbook
from reactorloop.runtime.records import workbook
from support import cli, simulated

FAULT = {"simulation.events": [{"at": 3, "fault": "sensor-bad", "signal": "T", "lasts": 2}]}


def table(*arguments):
    return list(csv.reader(io.StringIO(cli("export", *arguments).stdout, newline="")))


def sheets(path):
    book = openpyxl.load_workbook(path)
    return {sheet.title: [list(row) for row in sheet.iter_rows(values_only=True)] for sheet in book}


def edit(path, statement, *values):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement, values)


@pytest.fixture
def run():
    return simulated("heater-pi", FAULT, duration=10).summary.run


def test_the_clock_and_the_units_are_added_to_the_same_table(run):
    edit(run, "REPLACE INTO about VALUES ('started', ?)", '"2026-03-02T23:59:58.500+05:45"')
    plain, (header, *rows) = table(run), table(run, "--clock", "--units")
    assert header[:4] == ["time (s)", "clock", "T (degC)", "T.setpoint (degC)"]
    assert {"T.quality", "heater (%)", "temperature.mode"} < set(header)
    assert [[row[0], *row[2:]] for row in rows] == plain[1:]
    assert rows[2][1] == "2026-03-03T00:00:00.500+05:45"
    assert table(run, "--events", "--clock")[-1][:3] == [
        "10.0",
        "2026-03-03T00:00:08.500+05:45",
        "end",
    ]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="sets the time zone")
def test_the_clock_follows_summer_time(run, monkeypatch):
    edit(run, "REPLACE INTO about VALUES ('started', ?)", '"2026-03-29T01:59:58.000+01:00"')
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        clocks = [row[1] for row in table(run, "--clock")[1:]]
    time.tzset()
    assert clocks[1:3] == ["2026-03-29T01:59:59.000+01:00", "2026-03-29T03:00:00.000+02:00"]
    first, last = map(datetime.fromisoformat, (clocks[0], clocks[-1]))
    assert last - first == timedelta(seconds=9)


def test_a_rigs_own_clock_keeps_its_name():
    run = simulated("heater-pi", {"sensors.clock.signal": "y"}, duration=2).summary.run
    header, row, _ = table(run, "--clock")
    assert header[1] == "time.clock" and row[header.index("clock")] == "21.0"


def test_a_workbook_holds_what_the_csv_does(run):
    assert cli("export", run, "--clock", "--units", "--out", "a.XLSX").exit_code == 0
    book = sheets("a.XLSX")
    assert list(book) == ["samples", "events", "steps"]
    for name, flags in (("samples", []), ("events", ["--events"])):
        for cells, texts in zip(book[name], table(run, "--clock", "--units", *flags), strict=True):
            for cell, text in zip(cells, texts, strict=True):
                number = isinstance(cell, int | float)
                assert cell == (pytest.approx(float(text), 1e-15) if number else text or None)
    assert book["samples"][1][2] == 21 and book["samples"][4][2] is None


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("=1+1", None),
        ("#N/A", None),
        ("007", None),
        ("-5 °C, 起泡 <b>&", None),
        ("bell\x07 \uffff", "bell\ufffd \ufffd"),
        ("_x0041_", "_x005F_x0041_"),
        ("x" * 40_000, "x" * 32_767),
    ],
    ids=lambda text: ascii(text)[:12],
)
def test_text_stays_text_in_a_workbook(run, text, kept):
    edit(run, "INSERT INTO events VALUES (-1, 'note', 'operator', ?)", text)
    edit(run, "UPDATE samples SET reading_0 = 9e999 WHERE tick = 0")
    with RunFile(run) as record:
        export_workbook(record, "a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    cell = book["events"]["D2"]
    assert (cell.value, cell.data_type, book["samples"]["B2"].value) == (kept or text, "s", "inf")
    with zipfile.ZipFile("a.xlsx") as archive:
        parts = ElementTree.fromstring(archive.read("xl/worksheets/sheet2.xml"))
    assert not parts.findall(".//{*}f")


def test_a_carriage_return_starts_no_row_of_a_csv(run):
    edit(run, "INSERT INTO events VALUES (-1, 'note', 'operator', ?)", "a\r=1+1")
    assert table(run, "--events")[1] == ["-1.0", "note", "operator", "a\n=1+1"]


@pytest.mark.parametrize(("most", "lengths"), [(5, [4, 4, 2]), (6, [5, 5])])
def test_rows_beyond_a_sheet_go_on_in_the_next(run, monkeypatch, most, lengths):
    monkeypatch.setattr(workbook, "_MOST_ROWS", most)
    cli("export", run, "--out", "a.xlsx")
    parts = [rows for name, rows in sheets("a.xlsx").items() if name.startswith("samples")]
    assert [len(rows) - 1 for rows in parts] == lengths
    assert {rows[0][0] for rows in parts} == {"time"}
    assert [row[0] for rows in parts for row in rows[1:]] == list(range(10))


@pytest.mark.parametrize("name", ["old.csv", "old.xlsx"])
def test_an_export_that_fails_leaves_the_old_file(run, name, monkeypatch):
    def fill_the_disk(*_):
        yield (0.0,)
        raise OSError(28, "No space left on device")

    Path(name).write_text("precious")
    monkeypatch.setattr(RunFile, "rows", fill_the_disk)
    result = cli("export", run, "--out", name)
    assert result.exit_code == 2 and "No space left" in result.stderr
    assert [path.read_text() for path in Path().iterdir() if path.is_file()] == ["precious"]


def test_a_workbook_never_takes_the_place_of_a_run(run):
    path = run.rename("run.xlsx")
    assert "is a run file" in cli("export", path, "--out", path).stderr
