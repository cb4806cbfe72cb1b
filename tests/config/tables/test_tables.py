import csv
import io
import math
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reactorloop.config.errors import InputError
from reactorloop.config.tables import reader as tables
from reactorloop.config.tables.reader import Table


def read(content, time="time", value="T"):
    path = Path("table.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = Table(path, [time, value])
    return table.read(table.column(time), [table.column(value)])


TIME_FORMS = {
    "s": lambda start, t: f"{t}",
    "ms": lambda start, t: f"{1000 * t}",
    "hh:mm:ss": lambda start, t: f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02}",
    **{
        name: lambda start, t, form=form: format(start + timedelta(seconds=t), form)
        for name, form in {
            "clock": "%H:%M:%S",
            "US clock": "%I:%M:%S %p",
            "ISO": "%Y-%m-%dT%H:%M:%S.000Z",
            "German": "%d.%m.%Y %H:%M:%S",
            "British": "%d/%m/%Y %H:%M:%S",
            "US": "%m/%d/%Y %I:%M:%S %p",
            "words": "%d-%b-%y %H:%M:%S",
        }.items()
    },
}


@settings(max_examples=150)
@given(
    steps=st.lists(st.integers(0, 5000), min_size=1, max_size=8),
    start=st.datetimes(datetime(2001, 1, 1), datetime(2060, 1, 1)).filter(lambda d: d.hour),
    form=st.sampled_from(list(TIME_FORMS)),
    number=st.sampled_from(["{:.2f}", "{:+.4f}", "{:.7E}", "{:,.2f}"]),
    comma=st.booleans(),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.lists(st.sampled_from([["Prüfung 3"], ["Operator", "A"], ["Batch", "17"], []])),
    unit_row=st.booleans(),
    data=st.data(),
)
def test_any_way_of_saving_reads_like_the_clean_table(
    steps, start, form, number, comma, delimiter, quoting, ending, encoding, case, title,
    unit_row, data,
):  # fmt: skip
    times = list(accumulate(steps, initial=0))
    values = [data.draw(st.integers(-999_999, 999_999)) / 100 for _ in times]
    unit = form if form in ("s", "ms", "hh:mm:ss") else "-"
    header = [["Time", "Note", "T"], [unit, "", "°C"]]
    if not unit_row:
        header = [[f"Time [{unit}]", "Note", "T (°C)"]]
    rows = [*title, [case(cell) for cell in header[0]], *header[1:]]
    marks = str.maketrans(".,", ",.") if comma else {}
    for time, value in zip(times, values, strict=True):
        note = data.draw(st.sampled_from(["", "valve, open; ok", 'a "b"\nc']))
        rows.append([TIME_FORMS[form](start, time), note, number.format(value).translate(marks)])
        rows += data.draw(st.sampled_from([[], [[]], [["", "", ""]]]))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\r\n")
    writer.writerows(rows)
    series = read(text.getvalue().replace("\r\n", ending).encode(encoding))
    assert (series.times, series.values) == (times, [values])
    assert series.units[0].upper() == "°C"


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'019,,;\t\n\n\n.:-/"e #', "time", "T", "1,2\n", "nan", "1e999"])))
def test_any_text_is_read_or_explained(pieces):
    with suppress(InputError):
        series = read("time,T\n0,1\n" + "".join(pieces))
        assert series.times == sorted(series.times)
        assert all(map(math.isfinite, series.times))


@pytest.mark.parametrize(
    "text",
    [
        "time [min];T\n0;20\n1,5;1.250,5",
        "time / min,T\n0,20\n1.5,1250.5",
        "```\ntime,T\n0,２０\n90,１２５０．５\n```",
        "sep=;\ntime;T\n0;20\n90;1 250,5",
        "# time T\n0.0e0   2.0e1\n9.0e1   1.2505e3",
        "time (s)  T (K)\n0 20\n90 1250.5",
        "time,T\n0 s,20 °C\n1.5 min,1250.5 °C",
        "time,T\n90,1250.5\n0,20",
        "time,T\n1700000000,20\n1700000090,1250.5",
        "time [mm:ss],T\n00:00,20\n01:30,1250.5",
        "Date,Time,T\n31/12/2024,23:59:00,20\n01/01/2025,00:00:30,1250.5",
        "time,T\n2025-03-30T01:59:00+01:00,20\n2025-03-30T03:00:30+02:00,1250.5",
        "time,T\n0,20\n# paused\ntime,T\n90,1250.5\nMean,635\nEnd of data",
        ",time,t,T,\n0,0,5,20,\n1,90,5,1250.5,",
        "time,T,,\n0,20,,3.5\n90,1250.5,,",
        "Started,2025-01-02,at,10:00\n\ntime,T\n0,20\n90,1250.5",
    ],
)
def test_other_forms(text):
    series = read(text)
    assert (series.times, series.values) == ([0, 90], [[20, 1250.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,T\n0,20\n60,21,5", "row 3 has 3 cells"),
        ("time,T,\n0,20,\n60,21,5", "row 3 has 3 cells"),
        ("time,T,\n0.5,20,\n60.5,21,5,", "row 3 has 4 cells"),
        ("time;T\n0;20\n1.200;21", "row 3, column 'time': '1.200' may be 1200 or 1.200"),
        ('time,T\n0,20\n1,"1,200"', "row 3.*may be 1200 or 1.200"),
        ("time,T\n00:10,20\n00:20,21", "row 2.*hours and minutes, or minutes and seconds"),
        ("time,T\n01/02/2025,20\n02/02/2025,21", "row 3.*day or the month first"),
        ("time,T\n45000.5,20\n45000.6,21", "row 2.*count of days"),
        ("time [weeks],T\n0,20\n1,21", "row 2.*no unit of time"),
        ("time,T\n0,20\n\n9,21\n5,22", "row 5.*earlier than '9'"),
        ("time,T\n0,hot\n1,21\n2,22", "row 2, column 'T': 'hot' is not a number"),
        ("time,T\n0,20\n1,2O\n2,22", "row 3.*not a number"),
        ("time,T\n0,20\n,21\n2,22", "row 3.*is no time"),
        ("time,T\n0,20 °C\n1,300 K", "row 3.*not in °C"),
        ('time,T,note\n0,20,"a\n1,21,b\n2,22,c', "row 2: a quotation mark"),
        ("time,T,T\n0,20,21", "columns 2 and 3"),
        ("time,Temp\n0,20", "unknown column 'T'.*time, Temp"),
        ("time,T\n", "no row with a time and a number"),
        pytest.param(f"time,T\n0,1\n1,{'1' * 100_000}#", "row 3.*not a number", id="huge"),
        pytest.param("0," * 1001, "more than 1000 columns", id="wide"),
        pytest.param("\n" * (tables.MOST_ROWS + 1), "more than 2,000,000 rows", id="long"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(text, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(text)


def test_the_header_settles_the_order_of_a_date():
    rows = "\n01/02/2025,20\n02/02/2025,21"
    assert read("time [dd/mm/yyyy],T" + rows).times == [0, 86400]
    assert read("time [mm/dd/yyyy],T" + rows).times == [0, 31 * 86400]


def test_missing_values_are_gaps_that_keep_their_rows():
    series = read("time,T\n0,\n1,#N/A\n\n2,21\n3")
    assert series.rows == [2, 3, 5, 6]
    assert [math.isnan(value) for value in series.values[0]] == [True, True, False, True]


def test_negative_numbers():
    assert read("time;T\n0;−5,5\n1;(5,5)\n2;5,5-\n3;-55E-1").values == [[-5.5] * 4]
