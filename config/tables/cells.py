"""Turns the cells of a strand into seconds and numbers. An error names the cell."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise

from ..errors import InputError
from .columns import Column, time_unit
from .layout import Layout
from .numbers import MISSING, CellError, read_numbers
from .series import Strand
from .times import moment_parts, read_moments, scale_numbers, shorter_way


class CellReader:
    """`unit` stands in for the header's unit of time, and `period` for a time column."""

    def __init__(self, layout: Layout, unit: str, period: float) -> None:
        self._layout, self._unit, self._period = layout, unit, period

    def read_times(self, strand: Strand, first: Strand | None) -> None:
        """Put the rows in order of time, on the clock of the `first` strand. Raises InputError."""
        if not strand.rows:
            empty = [*strand.time, *strand.columns.values()][0]
            raise InputError(f"the column {empty.heading!r} is empty", "Choose another.")
        if not strand.time:
            strand.times = [round(row * self._period, 6) for row in range(len(strand.rows))]
            return
        stamps = strand.stamps
        with _in_column(strand.time[0], strand.rows, stamps):
            strand.times = times = self._seconds(stamps, strand.time)
            newest_first = times[0] > times[-1] and all(a >= b for a, b in pairwise(times))
            for position, (before, now) in enumerate(pairwise(times), start=1):
                if now < before and not newest_first:
                    problem = f"is earlier than {stamps[position - 1]!r} in the row before"
                    raise CellError(position, problem, "Put the rows in order of time.")
        if newest_first:
            strand.reverse()
        if first:
            shift = first.times[0] + self._lead(first, strand) - strand.times[0]
            strand.times = [round(time + shift, 6) for time in strand.times]

    def read_values(self, strand: Strand, index: int) -> None:
        """Raises InputError."""
        column, cells = strand.columns[index], strand.cells(index)
        with _in_column(column, strand.rows, cells):
            numbers, written = self._numbers(cells)
            strand.units[index] = _common_unit(written) or column.unit
        strand.values[index] = numbers

    def _lead(self, *pair: Strand) -> float:
        """Return by how much one strand begins before the other."""
        stamps = [strand.stamps[0] for strand in pair]
        with _in_column(pair[1].time[0], pair[1].rows[:1] * 2, stamps):
            dated, clocked = moment_parts(stamps[0])
            if dated or clocked:
                early, late = self._seconds(stamps, pair[0].time)
                return late - early if dated else shorter_way(late - early)
            values, units = [], []
            for strand in pair:
                numbers, written = self._numbers(strand.stamps)  # all show the decimal mark
                values.append(numbers[0])
                units.append(written[0] or self._unit_of(strand.time))
            early, late = scale_numbers(values, units, "")
            began = [strand.time[0].began for strand in pair]
            starts = read_moments(began, "") if all(began) else [0.0, 0.0]
            return late + starts[1] - early - starts[0]

    def _seconds(self, stamps: list[str], parts: list[Column]) -> list[float]:
        for position, stamp in enumerate(stamps):
            if stamp.lower() in MISSING:
                raise CellError(position, "is no time", "Fill it in, or remove the row.")
        if any(moment_parts(stamps[0])):
            forms = self._unit or " ".join(f"{part.heading} {part.unit}" for part in parts)
            return read_moments(stamps, forms)
        return scale_numbers(*self._numbers(stamps), self._unit_of(parts))

    def _unit_of(self, parts: list[Column]) -> str:
        return self._unit or time_unit(parts[0]) or parts[0].unit

    def _numbers(self, cells: list[str]) -> tuple[list[float], list[str]]:
        return read_numbers(cells, self._layout.delimiter, self._layout.decimal_marks)


@contextmanager
def _in_column(column: Column, rows: list[int], cells: list[str]) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        place = f"row {rows[error.position]}, column {column.heading!r}"
        problem = f"{place}: {cells[error.position][:60]!r} {error.problem}"
        raise InputError(problem, error.remedy) from None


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
