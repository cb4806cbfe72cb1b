"""Reads tables as people save them. What is ambiguous is refused, with its row and its cause."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cached_property
from pathlib import Path

from ..errors import InputError, unknown
from .cells import CellReader
from .columns import Column, matching, own_time, time_columns, time_parts
from .layout import Row, find_layout, split_rows
from .long_format import LongFormat
from .numbers import MISSING, is_number
from .series import Strand, TimeSeries, merged
from .sources import table_text

MOST_ROWS = 2_000_000
_SUMMARY = re.compile(r"(totals?|sum|mean|average|min(imum)?|max(imum)?|count):?", re.IGNORECASE)


class Table:
    """A text table, or a workbook's `sheet`. `expected` column names help to find its header.

    With a `period`, the rows are that many seconds apart, and need no time. Raises InputError.
    """

    def __init__(
        self,
        path: Path,
        expected: Sequence[str] = (),
        sheet: str | None = None,
        period: float | None = None,
    ) -> None:
        self.path, self._period = path, period
        with self._blamed():
            self._text = table_text(path, sheet, expected)
            if self._text.count("\n") > MOST_ROWS:
                raise InputError(f"has more than {MOST_ROWS:,} rows", "Save a part of it.")
            if not self._text or self._text.isspace():
                raise InputError("is empty", "Check that it is the file you meant.")
            self._layout = find_layout(
                self._text, expected, max(len(expected[:2]), 1) if period else 2
            )
        self.columns = self._layout.columns
        self._long = LongFormat(self.columns)

    def error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=str(self.path))

    @cached_property
    def tags(self) -> list[Column]:
        """What a long table's rows name. Each serves as a column."""
        with self._blamed():
            return self._long.tags(cells for _, cells in self._rows())

    @property
    def headings(self) -> list[str]:
        return [c.heading for c in (*self.columns, *self._declared_tags()) if c.heading]

    def find(self, name: str) -> Column | None:
        """Return the column or tag of this name, with or without its unit, if there is one."""
        found = matching(self.columns, name) or matching(self.tags, name)
        if len(found) > 1:
            names = (repr(c.heading) if c.tag else str(c.position + 1) for c in found)
            problem = f"{name!r} names the {'tags' if found[0].tag else 'columns'}"
            raise self.error(f"{problem} {' and '.join(names)}", "Rename all but one.")
        return found[0] if found else None

    def column(self, name: str) -> Column:
        if found := self.find(name):
            return found
        error = unknown("column", name, self.headings)
        no_header = "" if self._layout.head else " (the table has no header, so they are numbered)"
        raise self.error(error.problem + no_header, error.remedy)

    def time_column(self) -> Column | None:
        """Return the first column that holds clock times, or whose name or unit is of time."""
        return next(iter(time_columns(self.columns)), None)

    def time_parts(self, time: Column) -> list[Column]:
        return time_parts(self.columns, time)

    def others(self, taken: Sequence[Column]) -> list[Column]:
        """Return the other named columns of numbers; in a long table, the other tags."""
        labels = {column.tag[0] for column in taken if column.tag}
        known = [c for c in self.tags if c.tag and c.tag[0] in labels] if labels else self.columns
        unwanted = [*taken, *time_columns(self.columns)]
        return [c for c in known if c.example and c.heading and c not in unwanted]

    def read(
        self,
        time: Column | None,
        columns: Sequence[Column],
        time_unit: str = "",
        *,
        skip_untimed: bool = False,
        needed: int | None = None,
    ) -> TimeSeries:
        """`time_unit` stands in for the header's. Raises InputError.

        Only the first `needed` columns must be readable: any other that is not gives no values.
        """
        if self._long.value in columns and len(tags := self._declared_tags()) > 1:
            problem = "this is a long table, and its values belong to several tags"
            raise self.error(problem, f"Name one of: {', '.join(c.heading for c in tags)}.")
        strands: dict[object, Strand] = {}
        for index, column in enumerate(columns):
            own = time and own_time(self.columns, time, column)
            parts = self.time_parts(own) if own else []
            strands.setdefault((*parts, column.tag), Strand(parts, column.tag)).add(index, column)
        cells = CellReader(self._layout, time_unit, self._period or 0.0)
        read: list[Strand] = []
        with self._blamed():
            self._fill(list(strands.values()))
            for strand in strands.values():
                if skip_untimed:
                    strand.drop_untimed()
                with _unless_spare(min(strand.columns), needed):
                    cells.read_times(strand, read[0] if read else None)
                    for index in strand.columns:
                        with _unless_spare(index, needed):
                            cells.read_values(strand, index)
                    read.append(strand)
        return merged(read, len(columns))

    def _declared_tags(self) -> list[Column]:
        label = self._long.declared
        return [c for c in self.tags if c.tag and c.tag[0] == label.position] if label else []

    def _rows(self) -> Iterator[Row]:
        layout, width = self._layout, len(self.columns)
        named = max(column.position for column in self.columns if column.heading) + 1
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
            yield line, cells + [""] * (width - len(cells))

    def _fill(self, strands: list[Strand]) -> None:
        for line, cells in self._rows():
            for strand in strands:
                if not strand.tag:
                    strand.take(line, cells)
                elif cells[strand.tag[0]] in strand.tag[1]:
                    strand.take(line, cells, bad=self._long.is_bad(cells))

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(error.problem, error.remedy) from None


def _unless_spare(index: int, needed: int | None) -> AbstractContextManager[None]:
    return suppress(InputError) if needed is not None and index >= needed else nullcontext()


def _is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment, a line of words, a rule, or a spreadsheet's sum."""
    first = cells[0]
    if first[:1].isdigit() or (first.lower() in MISSING and any(cells[1:])):
        return False
    if first.startswith(("#", "//")) or _SUMMARY.fullmatch(first):
        return True
    return not any(cells[1:]) and (first[:2].isalpha() or not first.strip("-=_*` "))
