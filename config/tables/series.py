"""Columns that share their times, and all of a table's columns on one line of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from .columns import Column, Tag
from .numbers import MISSING


@dataclass(frozen=True)
class TimeSeries:
    """Columns against time, oldest first. Times may repeat."""

    rows: list[int]  # the line of the file that each entry came from
    times: list[float]  # seconds
    values: list[list[float]]  # by column; NaN where it has none at that time
    units: list[str]  # by column
    incomplete: list[int] = field(default_factory=list)  # lines with a time, and a value missing
    untimed: list[int] = field(default_factory=list)  # lines left out for want of a time


class Strand:
    """The rows of some columns that share a time column, or of one tag of a long table."""

    def __init__(self, time: list[Column], tag: Tag | None) -> None:
        self.time, self.tag = time, tag
        self.columns: dict[int, Column] = {}  # by their place among all that are read
        self.rows: list[int] = []
        self.untimed: list[int] = []
        self.times: list[float] = []
        self.values: dict[int, list[float]] = {}
        self.units: dict[int, str] = {}
        self._positions = [part.position for part in time]
        self._picked: list[list[str]] = []

    def add(self, index: int, column: Column) -> None:
        self.columns[index] = column
        self._positions.append(column.position)

    def take(self, line: int, cells: list[str], bad: bool = False) -> None:
        own = [cells[position] for position in self._positions]
        if bad:
            own[len(self.time) :] = [""] * len(self.columns)
        # Without a time column, each row counts.
        if any(own) or not self.time:
            self.rows.append(line)
            self._picked.append(own)

    @property
    def stamps(self) -> list[str]:
        if len(self.time) == 1:
            return [own[0] for own in self._picked]
        return [f"{own[0]} {own[1]}".strip() for own in self._picked]

    def cells(self, index: int) -> list[str]:
        place = len(self.time) + list(self.columns).index(index)
        return [own[place] for own in self._picked]

    def drop_untimed(self) -> None:
        for part in range(len(self.time)):
            lacks = [own[part].lower() in MISSING for own in self._picked]
            self.untimed += [row for row, out in zip(self.rows, lacks, strict=True) if out]
            self.rows = [row for row, out in zip(self.rows, lacks, strict=True) if not out]
            self._picked = [own for own, out in zip(self._picked, lacks, strict=True) if not out]

    def reverse(self) -> None:
        for entries in (self.rows, self.times, self._picked):
            entries.reverse()


def merged(strands: Sequence[Strand], count: int) -> TimeSeries:
    """Return `count` columns. Each row of each strand is an entry of its own."""
    rows = [row for strand in strands for row in strand.rows]
    times = [time for strand in strands for time in strand.times]
    values: list[list[float]] = [[] for _ in range(count)]
    units, incomplete = [""] * count, set()
    for strand in strands:
        for index, column in enumerate(values):
            column += strand.values.get(index) or [math.nan] * len(strand.rows)
        for index, own in strand.values.items():
            units[index] = strand.units[index]
            incomplete |= {row for row, x in zip(strand.rows, own, strict=True) if math.isnan(x)}
    if len(strands) > 1:
        order = sorted(range(len(times)), key=times.__getitem__)
        rows, times = [rows[i] for i in order], [times[i] for i in order]
        values = [[column[i] for i in order] for column in values]
    untimed = {row for strand in strands for row in strand.untimed}
    return TimeSeries(rows, times, values, units, sorted(incomplete), sorted(untimed))
