"""Logs as instruments and historians save them."""

import math
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import pytest
from openpyxl import Workbook

from reactorloop.config.errors import InputError
from reactorloop.config.tables import workbooks
from reactorloop.config.tables.reader import Table

# Each column by its own times and values.
STAGGERED = [[(0, 1), (60, 2)], [(10, 20.5), (40, 21.5), (70, 22.5)]]
TOGETHER = [[(0, 1), (30, 2)], [(0, 20.5), (30, 21.5)]]


def read(source, names=("u", "T"), **options):
    path = source
    if isinstance(source, str):
        path = Path("log.csv")
        path.write_text(source.replace(" ¶ ", "\n"), encoding="utf-8")
    table = Table(path, names, **options)
    series = table.read(table.time_column(), [table.column(name) for name in names])
    return [
        [
            (t - series.times[0], x)
            for t, x in zip(series.times, own, strict=True)
            if not math.isnan(x)
        ]
        for own in series.values
    ]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("log.xlsx")
    return Path("log.xlsx")


def repacked(path, change):
    with (
        zipfile.ZipFile(path) as old,
        zipfile.ZipFile("new.xlsx", "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return Path("new.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "u Time,u Value,T Time,T Value ¶ 0,1,10,20.5 ¶ 60,2,40,21.5 ¶ ,,70,22.5",
        "time [min];u;time [s];T ¶ 0;1;10;20,5 ¶ 1;2;40;21,5 ¶ ;;70;22,5",
        "time,u,time.1,T ¶ 0,1,10,20.5 ¶ 60,2,40,21.5 ¶ ,,70,22.5",
        "u,time,T,time ¶ 1,0,20.5,10 ¶ 2,60,21.5,40 ¶ ,,22.5,70",
        "time_u,time_T,u,T ¶ 0,10,1,20.5 ¶ 60,40,2,21.5 ¶ ,70,,22.5",
        "u,,T, ¶ Time,Value,Time,Value ¶ 0,1,10,20.5 ¶ 60,2,40,21.5 ¶ ,,70,22.5",
        "a,T,b,u ¶ 0:00:05,20.5,23:59:55,1 ¶ 0:00:35,21.5,0:00:55,2 ¶ 0:01:05,22.5,,",
        "n,X(ms) [01.03.2025 08:00:00 000 UTC],u Y[%],X(ms) [01.03.2025 08:00:10 000 UTC],T Y[K] ¶ "
        "0,0,1,0,20.5 ¶ 1,60000,2,30000,21.5 ¶ 2,,,60000,22.5",
        "time,tag,value ¶ 0,u,1 ¶ 10,T,20.5 ¶ 20,door,OPEN ¶ 40,T,21.5 ¶ 60,u,2 ¶ 70,T,22.5",
        "Name,Time,Reading,Quality ¶ T,9:01:10,22.5,Good ¶ T,9:00:50,0,Bad ¶ T,9:00:40,21.5,Good ¶ "
        "T,9:00:10,20.5,Good ¶ u,9:01:00,2,Good ¶ u,9:00:00,1,Good",
    ],
)
def test_each_tag_keeps_its_own_times(text):
    assert read(text) == STAGGERED


@pytest.mark.parametrize(
    "text",
    [
        "time,u,residence time,T ¶ 0,1,500,20.5 ¶ 30,2,400,21.5",
        '"TOA5","Kiln","CR6","77","Std.9","CPU:k.CR6","88","Fast" ¶ "TIMESTAMP","RECORD","u","T" ¶ '
        '"TS","RN","%","Deg C" ¶ "","","Smp","Min" ¶ '
        '"2025-03-01 08:00:00",0,1,20.5 ¶ "2025-03-01 08:00:30",1,2,21.5',
        "time,u,T ¶ Elapsed,Power,Probe ¶ min,kg,pH ¶ Range,100,200 ¶ 0,1,20.5 ¶ 0.5,2,21.5",
        '"time,u,T" ¶ # by Ada, 2025-01-02 ¶ 0,1,20.5, ¶ 30,2,21.5,',
        '"time u   T" ¶ 0\t1\t20.5 ¶ 30\t2\t21.5',
    ],
)
def test_headers_of_any_depth(text):
    assert read(text) == TOGETHER


def test_a_period_counts_rows_that_lack_a_value():
    assert read("u,T,note ¶ 1,20.5, ¶ ,,x ¶ 2,21.5,", period=15) == TOGETHER


def test_a_slip_in_a_tag_loses_no_row_and_like_tags_stay_apart():
    rows = "".join(f" ¶ {t},{'U' if t == 5 else 'u'},1 ¶ {t},T,2 ¶ {t},t,3" for t in range(12))
    assert [[x for _, x in own] for own in read("time,tag,value" + rows)] == [[1] * 12, [2] * 12]


def test_the_values_of_several_tags_are_never_mixed():
    with pytest.raises(InputError, match=r"several tags\. Name one of: u, T"):
        read("time,tag,value ¶ 0,u,1 ¶ 10,T,20.5", ["value"])


@pytest.mark.parametrize(
    "times",
    [
        [[0], [30]],
        [[datetime(2025, 3, 1)], [datetime(2025, 3, 1, 0, 0, 30)]],
        [[time(23, 59, 45)], [time(0, 0, 15)]],
        [[timedelta(hours=25)], [timedelta(hours=25, seconds=30)]],
        [[date(2025, 3, 1), time(23, 59, 45)], [date(2025, 3, 2), time(0, 0, 15)]],
    ],
)
def test_a_workbook_reads_like_text(times):
    header = [*["date", "time"][-len(times[0]) :], "u", "T"]
    rows = [["Kiln"], [], header, [*times[0], 1, 20.5], [*times[1], 2, "21,5"]]
    assert read(workbook(Notes=[["empty"]], Test=rows)) == TOGETHER


def test_a_sheet_is_named_where_several_fit():
    rows = [["time", "u", "T"], [0, 1, 20.5]]
    path = workbook(First=rows, Second=[*rows, [30, 2, 21.5]])
    assert read(path, sheet="second") == TOGETHER
    with pytest.raises(InputError, match=r"--sheet.*First, Second"):
        read(path)
    with pytest.raises(InputError, match=r"log\.xlsx: unknown sheet 'Third'"):
        read(path, sheet="Third")


def test_a_formula_gives_only_the_value_saved_with_it():
    path = workbook(Test=[["time", "u", "T"], [0, 1, 1.234], [30, 2, "=1+1"], [60, 3, "2,5"]])
    assert read(path)[1] == [(0, 1.234), (60, 2.5)]
    saved = repacked(
        path,
        lambda xml: xml.replace(b"</f><v />", b"</f><v>7</v>").replace(b"<v></v>", b"<v>7</v>"),
    )
    assert read(saved)[1] == [(0, 1.234), (30, 7), (60, 2.5)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 1_000_000, "larger than 1 MB when unpacked"),
        (lambda xml: b'<!DOCTYPE w [<!ENTITY a "b">]>' + xml, "XML entities"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000"'), "more than 1,000 rows"),
        (lambda xml: xml[:-200], "cannot be read as a workbook"),
    ],
)
def test_a_swollen_or_damaged_workbook_is_refused(change, message, monkeypatch):
    monkeypatch.setattr(workbooks, "MOST_MEGABYTES", 1)
    monkeypatch.setattr(workbooks, "MOST_SHEET_ROWS", 1000)
    with pytest.raises(InputError, match=message):
        read(repacked(workbook(Test=[["time", "u", "T"], [0, 1, 20]]), change))
