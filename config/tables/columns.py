"""A table's columns: their names and units, and which of them hold the times of which."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from .numbers import is_number
from .times import TIME_UNITS, moment_parts

TIME_NAME = re.compile(r"^t(_s|/s)?$|(?i:(?<![a-z])(time(stamp)?|datetime|elapsed|zeit)(?![a-z]))")
_WITH_UNIT = re.compile(r"(.*?) ?[\[({] ?([^\[\]{}]*?) ?[\])}]|(.+?)(?: / | in |, )(\S+)")
_VALUE_SUFFIX = re.compile(r"(?<=.)[ _.:](value ?y?|wert|y)$", re.IGNORECASE)

Tag = tuple[int, frozenset[str]]  # in a long table: which cell marks a column's rows, and with what


@dataclass(frozen=True)
class Column:
    position: int
    heading: str  # as written; without a header, the column's number from 1
    name: str  # the heading less its unit
    unit: str
    example: str  # its first number or time, if it holds such
    tag: Tag | None = None
    began: str = ""  # the date and time that its heading counts from


def is_value(cell: str) -> bool:
    return is_number(cell) or any(moment_parts(cell))


def columns_of(header: list[str], units: list[str], body: list[list[str]]) -> list[Column]:
    columns = []
    for position, heading in enumerate(" ".join(cell.split()) for cell in header):
        (name, unit), began = _name_and_unit(heading), ""
        # Siemens writes X(ms) [03.02.2025 09:00:00 000 UTC].
        if all(moment_parts(stamp := re.sub(r"(?<=:\d\d) (?=\d{3})", ".", unit))):
            (name, unit), began = _name_and_unit(name), stamp
        if position < len(units) and units[position].strip("[]() -"):
            unit = units[position].strip("[]() ")
        cells = [row[position] for row in body if position < len(row) and row[position]]
        values = list(filter(is_value, cells))
        example = values[0] if 2 * len(values) >= len(cells) > 0 else ""
        columns.append(Column(position, heading, name, unit, example, began=began))
    return columns


def matching(columns: Sequence[Column], wanted: str) -> list[Column]:
    """Return the columns of this name. Letter case only counts where it tells two apart."""
    wanted = " ".join(wanted.split())
    for fold in (str, _folded):
        if found := [c for c in columns if fold(wanted) in (fold(c.heading), fold(c.name))]:
            return found
    return [c for c in columns if _folded(wanted) == _folded(tag_name(c))]


def tag_name(column: Column) -> str:
    """Return "T" for "T Value"."""
    return _VALUE_SUFFIX.sub("", column.name)


def time_unit(column: Column) -> str:
    """Return the unit in a heading such as "time [min]", "time_min" or "minutes", or ""."""
    unit = column.unit or re.split(r"[\s_/.-]|(?<=[a-z])(?=[A-Z])", column.name.rstrip("."))[-1]
    return unit if unit.lower() in TIME_UNITS else ""


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """Return those that hold clock times or are named so, and then those with a unit of time."""
    filled = [column for column in columns if column.example]
    named = [c for c in filled if TIME_NAME.search(c.name) or any(moment_parts(c.example))]
    timed = [c for c in filled if time_unit(c) and (c.unit or len(time_unit(c)) > 1)]
    return list(dict.fromkeys(named + timed))


def time_parts(columns: Sequence[Column], time: Column) -> list[Column]:
    """Return the column, with its neighbour if one holds the date and one the clock."""
    for pair in pairwise(columns):
        kinds = [moment_parts(column.example) for column in pair]
        if time in pair and sorted(kinds) == [(False, True), (True, False)]:
            return list(pair if kinds[0][0] else pair[::-1])
    return [time]


def own_time(columns: Sequence[Column], time: Column, value: Column) -> Column:
    """Return the time column of `value`: `time`, unless each tag has one like it.

    A second column that merely measures a time, such as a residence time, is none of those.
    """
    times = [c for c in columns if c.example and c != value and _is_like(c, time, columns)]
    if len(times) < 2 or value.tag:
        return time
    if named := [c for c in times if _stem(c) and _stem(c) == _stem(value)]:
        return time if time in named else named[0]
    parts = [part for c in times for part in time_parts(columns, c)]
    filled = [c for c in columns if c.example and c.heading]
    on_the_right = filled[-1] in parts and filled[0] not in parts and len(filled) == 2 * len(times)
    for column in columns[value.position :] if on_the_right else columns[value.position :: -1]:
        if column in times:
            beside = time.position + 1 == column.position or column in time_parts(columns, time)
            return time if beside else column
    return time


def _is_like(other: Column, time: Column, columns: Sequence[Column]) -> bool:
    if any(form := moment_parts(time.example)):
        return moment_parts(other.example) == form
    if _letters(other.name) == _letters(time.name):  # time, time.1 and time 2, but not t and T
        return other.name[:1] == time.name[:1] or len(_letters(time.name)) > 1
    times = time_columns(columns)
    stems = {_stem(c) for c in columns if c not in times}
    return other == time or (other in times and {_stem(other), _stem(time)} <= stems - {""})


def _stem(column: Column) -> str:
    """Return what "T Time" and "T Value" have in common."""
    name = _folded(tag_name(column))
    if unit := time_unit(column):
        name = name.removesuffix(f" {unit.lower()}")
    longer = re.sub(r"\b(date|time(stamp)?|datetime|zeit|x)\b", "", name)
    return re.sub(r"[\W_]+", "", longer)


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]+", "", name.casefold())


def _folded(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", text.casefold())


def _name_and_unit(heading: str) -> tuple[str, str]:
    parts = _WITH_UNIT.fullmatch(heading[:200])
    return (parts[1] or parts[3] or "", parts[2] or parts[4] or "") if parts else (heading, "")
