"""Finds a table's delimiter, its header and its units, from its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

from ..errors import InputError
from .columns import TIME_NAME, Column, columns_of, is_value, matching
from .numbers import MISSING, decimal_marks
from .times import TIME_UNITS

MOST_COLUMNS = 1000
_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 1_000_000
_DELIMITERS = "\t;|, "  # the first that splits the rows into values is taken
_UNIT = re.compile(
    r"[\[(].*|.*[%°℃/:].*|deg ?[cf]|[cfkvw-]|kw|ma|m?bar|k?pa|rpm|ts|rn", re.IGNORECASE
)

Row = tuple[int, list[str]]  # the number of its line, and its cells


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: list[Column]
    head: list[list[str]]  # the lines of the header, as far as there are any
    first_line: int  # of the data
    decimal_marks: set[str]


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that hold anything. Raises InputError."""
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and re.search(rf"\n\d.*[{delimiter}]", "\r".join(cells)):
                raise InputError(f"row {line}: a quotation mark is not closed", "Remove it.")
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        problem = f"row {line}: a cell is longer than {csv.field_size_limit():,} characters"
        raise InputError(problem, "Look for a quotation mark that is not closed.") from None


def find_layout(text: str, expected: Sequence[str], fewest_values: int = 2) -> Layout:
    """`expected` names help to tell the header from other text. Raises InputError."""
    delimiter, rows = _best_split(text[:_SAMPLE_CHARACTERS], fewest_values)
    top = _Top(delimiter, [cells for _, cells in rows], fewest_values)
    units: list[str] = []
    if found := top.header(expected):
        index, header = found
        below = list(takewhile(top.describes, top.rows[index + 1 : top.anchor]))
        spoken = (cells for cells in below if any(cells[1:]) or not cells[0].startswith("#"))
        units = next((cells for cells in spoken if _is_unit_row(cells, header)), [])
        head, start = [top.rows[index], *below], index + 1 + len(below)
    else:
        header, head = [str(number + 1) for number in range(top.width)], []
        start = next(i for i, c in enumerate(top.rows) if i == top.anchor or any(top.kinds(c)))
    body = top.rows[start:]
    marks = decimal_marks(cell for cells in body for cell in cells)
    return Layout(delimiter, columns_of(header, units, body), head, rows[start][0], marks)


class _Top:
    """A table's first rows. `anchor` is the first that is surely data."""

    def __init__(self, delimiter: str, rows: list[list[str]], fewest_values: int) -> None:
        self.rows, self._delimiter = rows, delimiter
        data = [cells for cells in rows if _is_data(cells, fewest_values)]
        counts = Counter(i for cells in data for i, cell in enumerate(cells) if is_value(cell))
        self._filled = sorted(i for i, count in counts.items() if 2 * count > len(data))
        self.width = max(map(len, data))
        self._narrowest = min(self.width, 2)
        sure = (i for i, c in enumerate(rows) if _is_data(c, fewest_values) and all(self.kinds(c)))
        self.anchor = next(sure, 0)

    def kinds(self, cells: list[str]) -> list[bool]:
        """Return, for the cells where most rows hold a value, whether this one does."""
        present = (cells[i] for i in self._filled if i < len(cells))
        return [is_value(cell) for cell in present if cell.lower() not in MISSING]

    def describes(self, cells: list[str]) -> bool:
        """Whether a row above the data says something of the columns, such as their ranges."""
        labelled = self._filled[:1] == [0] and cells[0][:2].isalpha() and not is_value(cells[0])
        return labelled or not any(self.kinds(cells))

    def header(self, expected: Sequence[str]) -> tuple[int, list[str]] | None:
        """Return the position of the header's last line of names, and the names."""
        above = [(index, self._names(index, expected)) for index in reversed(range(self.anchor))]
        for index, cells in above:
            if _holds(cells, expected):
                return index, cells
        texts = [
            (index, cells)
            for index, cells in above
            if not any(self.kinds(cells)) and sum(map(bool, cells)) >= self._narrowest
        ]
        if texts[1:] and texts[1][0] == texts[0][0] - 1 and _is_unit_row(texts[0][1], texts[1][1]):
            del texts[0]
        # Of several lines, the names are those that call a column time.
        timed = (
            (index, cells)
            for index, cells in texts
            if _names_a_time(cells)
            and all(i < len(cells) and cells[i] for i in self._filled[1:])
            and all(map(self.describes, self.rows[index + 1 : self.anchor]))
            and all(len(row) >= len(self._filled) for row in self.rows[index : self.anchor])
        )
        return next(timed, None) or next(iter(texts), None)

    def _names(self, index: int, expected: Sequence[str]) -> list[str]:
        cells = _as_header(self.rows[index], self._delimiter)
        if not any(cells[1:]):  # a whole header may be quoted as one cell
            for names in (
                re.split(r" ?[,;|] ?", cells[0]),
                _as_header(cells[0].split() or [""], " "),
            ):
                if max(self._filled, default=0) < len(names) <= self.width and (
                    _holds(names, expected) or _names_a_time(names)
                ):
                    return names
        times = [i for i, cell in enumerate(cells) if _names_a_time([cell])]
        if index and times[1:] and len({cells[i].casefold() for i in times}) == 1:
            # Each tag's name may stand above its own pair of time and value.
            tags = self.rows[index - 1] + [""] * len(cells)
            groups = [range(*ends) for ends in pairwise([*times, len(cells)])]
            above = [{tags[i] for i in group} - {""} for group in groups]
            if all(len(own) == 1 for own in above):
                owners = {i: min(own) for own, g in zip(above, groups, strict=True) for i in g}
                return [_owned(cell, owners.get(i, ""), i in times) for i, cell in enumerate(cells)]
        return cells


def _owned(heading: str, tag: str, is_time: bool) -> str:
    """Return "T Value [°C]" for "Value" below "T [°C]"."""
    [owner] = columns_of([tag], [], [])
    unit = f" [{owner.unit}]" if owner.unit and not is_time else ""
    return f"{owner.name} {heading}{unit}".strip() if heading else ""


def _holds(cells: list[str], expected: Sequence[str]) -> bool:
    columns = columns_of(cells, [], [])
    return bool(expected) and all(matching(columns, name) for name in expected)


def _names_a_time(cells: list[str]) -> bool:
    return any(TIME_NAME.search(column.name) for column in columns_of(cells, [], []))


def _best_split(sample: str, fewest_values: int) -> tuple[str, list[Row]]:
    splits, failure = [], None
    for delimiter in _DELIMITERS:
        try:
            rows = list(islice(split_rows(sample, delimiter), _SAMPLE_ROWS))
        except InputError as error:
            failure = error
            continue
        if any(len(cells) > MOST_COLUMNS for _, cells in rows):
            problem = f"has more than {MOST_COLUMNS} columns"
            failure = InputError(problem, "Save only those that are needed.")
        else:
            count = sum(_is_data(cells, fewest_values) for _, cells in rows)
            splits.append((count, delimiter, rows))
    most = max((count for count, _, _ in splits), default=0)
    if not most:
        raise failure or InputError(
            f"has no row with a time and a number among its first {_SAMPLE_ROWS}",
            "Save it as CSV, with a column for each, split by commas, semicolons or tabs.",
        )
    return next((delimiter, rows) for count, delimiter, rows in splits if 2 * count > most)


def _is_data(cells: list[str], fewest_values: int) -> bool:
    values = list(islice(filter(is_value, cells), fewest_values))
    return len(values) == fewest_values and not cells[0].startswith("#")


def _is_unit_row(cells: list[str], header: list[str]) -> bool:
    timed = [cell.strip("[]() ").lower() in TIME_UNITS for cell in cells]
    if timed[0] or any(
        own and _names_a_time([name]) for own, name in zip(timed, header, strict=False)
    ):
        return True
    units = [
        own or bool(_UNIT.fullmatch(cell)) for own, cell in zip(timed, cells, strict=True) if cell
    ]
    return 2 * sum(units) > len(units)


def _as_header(cells: list[str], delimiter: str) -> list[str]:
    cells = [" ".join(cell.split()) for cell in (cells[0].lstrip("#"), *cells[1:])]
    if delimiter == " " and not cells[0].startswith(("[", "(")):
        return re.findall(r"[^\t]+(?:\t[\[(][^\t]*)?", "\t".join(cells)) or [""]
    return cells
