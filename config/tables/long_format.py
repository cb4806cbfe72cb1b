"""Tables with a row for each reading: its time, its tag and its value."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from .columns import Column, columns_of, time_columns

MOST_TAGS = 1000
_TAG = re.compile(
    r"(tag|var(iable)?|signal|channel|sensor|point|item|parameter|field|metric|entity)"
    r"[ _]?(name|id|index|path)?",
    re.IGNORECASE,
)
_VALUE = re.compile(r"(var|tag|float)?[ _]?(val(ue)?|wert|reading)|state", re.IGNORECASE)
_UNIT = re.compile(r"(eng\.? ?)?units?|uom|einheit", re.IGNORECASE)
_QUALITY = re.compile(r"quality|status( ?code)?", re.IGNORECASE)


class LongFormat:
    """Where a table would keep its tags, values, units and qualities, if it is a long one."""

    def __init__(self, columns: Sequence[Column]) -> None:
        def named(pattern: re.Pattern[str]) -> Column | None:
            return next((c for c in columns if pattern.fullmatch(c.name.strip("_"))), None)

        self.unit, self.quality = named(_UNIT), named(_QUALITY)
        taken = [*time_columns(columns), self.unit, self.quality]
        rest = [column for column in columns if column.heading and column not in taken]
        numbers = [c for c in rest if c.example and c != named(_TAG)]
        self.value = named(_VALUE) or (numbers[0] if len(numbers) == 1 else None)
        self.declared = named(_TAG) if self.value else None  # a heading that says "tag"
        texts = (c for c in rest if c != self.value and (not c.example or c == self.declared))
        self._labels = sorted(texts, key=lambda c: c != self.declared) if self.value else []

    def tags(self, rows: Iterable[list[str]]) -> list[Column]:
        """Return a column for each text that could name a tag."""
        if not self.value or not self._labels:
            return []
        found: dict[tuple[int, str], str] = {}
        for cells in rows:
            for label in self._labels:
                if cells[label.position] and len(found) < MOST_TAGS * len(self._labels):
                    unit = cells[self.unit.position] if self.unit else ""
                    found.setdefault((label.position, cells[label.position]), unit)
        columns = []
        for tag, unit in found.items():
            [column] = columns_of([tag[1]], [unit], [])
            position, unit = self.value.position, column.unit or self.value.unit
            columns.append(replace(column, position=position, unit=unit, example="0", tag=tag))
        return columns

    def is_bad(self, cells: list[str]) -> bool:
        quality = cells[self.quality.position].lower() if self.quality else ""
        return quality.startswith(("bad", "uncertain"))
