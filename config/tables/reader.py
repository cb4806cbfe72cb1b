"""Reads tables as people save them. What is ambiguous is refused, with its row and its cause."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from ..errors import InputError, unknown
from ..text import read_text
from .layout import Column, find_layout, matching, split_rows
from .numbers import MISSING, CellError, is_number, read_numbers
from .times import TIME_UNITS, moment_parts, read_moments, scale_numbers

MOST_MEGABYTES = 200
MOST_ROWS = 2_000_000
_TIME_NAME = re.compile(r"^t(_s|/s)?$|(?i:(?<![a-z])(time(stamp)?|datetime|elapsed|zeit)(?![a-z]))")
_SUMMARY = re.compile(r"(totals?|sum|mean|average|min(imum)?|max(imum)?|count):?", re.IGNORECASE)


@dataclass(frozen=True)
class TimeSeries:
    """Columns against time, oldest first. Times may repeat."""

    rows: list[int]  # the line of the file that each entry came from
    times: list[float]  # seconds
    values: list[list[float]]  # by column; NaN where a cell is empty or marked as missing
    units: list[str]  # by column


class Table:
    """A text table. `expected` column names help to find its header. Raises InputError."""

    def __init__(self, path: Path, expected: Sequence[str] = ()) -> None:
        self.path = path
        self._text = read_text(path, MOST_MEGABYTES)
        if self._text.count("\n") > MOST_ROWS:
            raise self.error(f"has more than {MOST_ROWS:,} rows", "Save a part of it.")
        if not self._text or self._text.isspace():
            raise self.error("is empty", "Check that it is the file you meant.")
        with self._blamed():
            self._layout = find_layout(self._text, expected)
        self.columns = self._layout.columns

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=str(self.path))

    def find(self, name: str) -> Column | None:
        """Return the column of this name, with or without its unit, if there is one."""
        found = matching(self.columns, name)
        if len(found) > 1:
            numbers = " and ".join(str(column.position + 1) for column in found)
            raise self.error(f"{name!r} names the columns {numbers}", "Rename all but one.")
        return found[0] if found else None

    def column(self, name: str) -> Column:
        if found := self.find(name):
            return found
        error = unknown("column", name, (c.heading for c in self.columns if c.heading))
        no_header = "" if self._layout.head else " (the table has no header, so they are numbered)"
        raise self.error(error.problem + no_header, error.remedy)

    def time_column(self) -> Column | None:
        """Return the first column that holds clock times, or whose name or unit is of time."""
        filled = [column for column in self.columns if column.example]
        named = [c for c in filled if _TIME_NAME.search(c.name) or any(moment_parts(c.example))]
        timed = [c for c in filled if _time_unit(c) and (c.unit or len(_time_unit(c)) > 1)]
        return next(iter(named + timed), None)

    def read(self, time: Column, columns: Sequence[Column], time_unit: str = "") -> TimeSeries:
        """`time_unit` stands in for the header's. Raises InputError."""
        parts = self.time_parts(time)
        with self._blamed():
            rows, cells = self._cells([*parts, *columns])
        if not rows:
            raise self.error(f"the column {time.heading!r} is empty", "Choose another.")
        stamps = [" ".join(part).strip() for part in zip(*cells[: len(parts)], strict=True)]
        with self._in_column(time, rows, stamps):
            times = self._times(parts, stamps, time_unit)
            newest_first = times[0] > times[-1] and all(a >= b for a, b in pairwise(times))
            for position, (before, now) in enumerate(pairwise(times), start=1):
                if now < before and not newest_first:
                    problem = f"is earlier than {stamps[position - 1]!r} in the row before"
                    raise CellError(position, problem, "Put the rows in order of time.")
        values, units = [], []
        for column, own in zip(columns, cells[len(parts) :], strict=True):
            with self._in_column(column, rows, own):
                numbers, written = self._numbers(own)
                units.append(_common_unit(written) or column.unit)
            values.append(numbers)
        order = slice(None, None, -1 if newest_first else 1)
        return TimeSeries(rows[order], times[order], [own[order] for own in values], units)

    def _numbers(self, cells: list[str]) -> tuple[list[float], list[str]]:
        return read_numbers(cells, self._layout.delimiter, self._layout.decimal_marks)

    def time_parts(self, time: Column) -> list[Column]:
        """Return the column, with its neighbour if one holds the date and one the clock."""
        for pair in pairwise(self.columns):
            kinds = [moment_parts(column.example) for column in pair]
            if time in pair and sorted(kinds) == [(False, True), (True, False)]:
                return list(pair if kinds[0][0] else pair[::-1])
        return [time]

    def _times(self, parts: list[Column], stamps: list[str], unit: str) -> list[float]:
        for position, stamp in enumerate(stamps):
            if stamp.lower() in MISSING:
                raise CellError(position, "is no time", "Fill it in, or remove the row.")
        if any(moment_parts(stamps[0])):
            forms = unit or " ".join(f"{part.heading} {part.unit}" for part in parts)
            return read_moments(stamps, forms)
        return scale_numbers(*self._numbers(stamps), unit or _time_unit(parts[0]) or parts[0].unit)

    def _cells(self, wanted: list[Column]) -> tuple[list[int], list[list[str]]]:
        layout, width = self._layout, len(self.columns)
        named = max(column.position for column in self.columns if column.heading) + 1
        rows: list[int] = []
        picked: list[list[str]] = [[] for _ in wanted]
        for line, cells in split_rows(self._text, layout.delimiter):
            if line < layout.first_line or cells in layout.head or _is_remark(cells):
                continue
            shifted = any(cells[width:]) or (layout.delimiter == " " and len(cells) != width)
            # A spreadsheet pads its header over unnamed columns; a decimal comma adds a cell.
            padded = len(cells) == width and layout.decimal_marks == {"."}
            may_spill = layout.delimiter == "," and not padded
            if shifted or (may_spill and any(map(is_number, cells[named:]))):
                raise InputError(
                    f"row {line} has {len(cells)} cells, and the table has {named} columns",
                    "Give each column one name. With decimal commas, split by semicolons.",
                )
            cells += [""] * (width - len(cells))
            if any(own := [cells[column.position] for column in wanted]):
                rows.append(line)
                for column, cell in zip(picked, own, strict=True):
                    column.append(cell)
        return rows, picked

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(error.problem, error.remedy) from None

    @contextmanager
    def _in_column(self, column: Column, rows: list[int], cells: list[str]) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            place = f"row {rows[error.position]}, column {column.heading!r}"
            problem = f"{place}: {cells[error.position][:60]!r} {error.problem}"
            raise self.error(problem, error.remedy) from None


def _time_unit(column: Column) -> str:
    """Return the unit in a heading such as "time [min]", "time_min" or "minutes", or ""."""
    unit = column.unit or re.split(r"[\s_/.-]|(?<=[a-z])(?=[A-Z])", column.name.rstrip("."))[-1]
    return unit if unit.lower() in TIME_UNITS else ""


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment, a line of words, a rule, or a spreadsheet's sum."""
    first = cells[0]
    if first[:1].isdigit() or (first.lower() in MISSING and any(cells[1:])):
        return False
    if first.startswith(("#", "//")) or _SUMMARY.fullmatch(first):
        return True
    return not any(cells[1:]) and (first[:2].isalpha() or not first.strip("-=_*` "))


def _common_unit(units: list[str]) -> str:
    first = next(filter(None, units), "")
    for position, unit in enumerate(units):
        if unit and unit != first:
            problem = f"is not in {first}, as the rows before are"
            raise CellError(position, problem, "Use one unit in a column.")
    # A letter after a few numbers is a slip of the finger, as in 2O for 20.
    if first.isalpha() and 2 * units.count(first) <= len(units):
        raise CellError(units.index(first), "is not a number", "Correct it, or remove the row.")
    return first
