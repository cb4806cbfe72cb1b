"""Tables with a row for each reading: its time, its tag and its value."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from unicodedata import normalize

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
        counts = {label.position: Counter[str]() for label in self._labels}
        units: dict[str, str] = {}
        for cells in rows:
            for position, own in counts.items():
                if (text := cells[position]) and (text in own or len(own) < MOST_TAGS):
                    own[text] += 1
                    units.setdefault(text, cells[self.unit.position] if self.unit else "")
        columns = []
        for position, own in counts.items():
            for name, spellings in _spellings(own).items():
                [column] = columns_of([name], [units[name]], [])
                unit, tag = column.unit or self.value.unit, (position, frozenset(spellings))
                columns.append(
                    replace(column, position=self.value.position, unit=unit, example="0", tag=tag)
                )
        return columns

    def is_bad(self, cells: list[str]) -> bool:
        quality = cells[self.quality.position].lower() if self.quality else ""
        return quality.startswith(("bad", "uncertain"))


def _spellings(counts: Counter[str]) -> dict[str, list[str]]:
    """Return each tag with the slips that were typed for it: rare texts that look the same."""
    tags: dict[str, list[str]] = {}
    commonest: dict[str, str] = {}
    for text, count in counts.most_common():
        usual = commonest.setdefault(normalize("NFKC", text).casefold().strip(" ."), text)
        tags.setdefault(usual if 10 * count <= counts[usual] else text, []).append(text)
    return tags
