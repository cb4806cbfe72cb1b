"""Finds a table's delimiter, its header and its units, from its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ..errors import InputError
from .numbers import MISSING, decimal_marks, is_number
from .times import TIME_UNITS, moment_parts

MOST_COLUMNS = 1000
_SAMPLE_ROWS = 300
_SAMPLE_CHARACTERS = 1_000_000
_DELIMITERS = "\t;|, "  # the first that splits the rows into values is taken
_WITH_UNIT = re.compile(r"(.*?) ?[\[({] ?([^\[\]{}]*?) ?[\])}]|(.+?)(?: / | in |, )(\S+)")
_UNIT = re.compile(r"[\[(].*|.*[%°℃/:].*|deg ?[cf]|[cfkvw-]|kw|ma|m?bar|k?pa|rpm", re.IGNORECASE)

Row = tuple[int, list[str]]  # the number of its line, and its cells


@dataclass(frozen=True)
class Column:
    position: int
    heading: str  # as written; without a header, the column's number from 1
    name: str  # the heading less its unit
    unit: str
    example: str  # its first number or time, if it holds such


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: list[Column]
    head: list[list[str]]  # the header and the unit row, as far as there are any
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


def matching(columns: Sequence[Column], wanted: str) -> list[Column]:
    """Return the columns of this name. Letter case only counts where it tells two apart."""
    wanted = " ".join(wanted.split())
    for fold in (str, lambda text: re.sub(r"[\s_-]+", " ", text.casefold())):
        if found := [c for c in columns if fold(wanted) in (fold(c.heading), fold(c.name))]:
            return found
    return []


def find_layout(text: str, expected: Sequence[str]) -> Layout:
    """`expected` names help to tell the header from other text. Raises InputError."""
    delimiter, rows = _best_split(text[:_SAMPLE_CHARACTERS])
    data = [cells for _, cells in rows if _is_data(cells)]
    counts = Counter(i for cells in data for i, cell in enumerate(cells) if _is_value(cell))
    filled = [position for position, count in counts.items() if 2 * count > len(data)]

    def kinds(cells: list[str]) -> list[bool]:
        present = (cells[i] for i in filled if i < len(cells) and cells[i].lower() not in MISSING)
        return [_is_value(cell) for cell in present]

    anchor = next((i for i, (_, c) in enumerate(rows) if _is_data(c) and all(kinds(c))), 0)
    above = [(index, _as_header(rows[index][1], delimiter)) for index in reversed(range(anchor))]
    named = [
        (index, cells)
        for index, cells in above
        if expected and all(matching(_columns(cells, [], []), name) for name in expected)
    ]
    texts = [(i, cells) for i, cells in above if not any(kinds(cells)) and _width(cells) > 1]
    if texts[1:] and texts[1][0] == texts[0][0] - 1 and _is_unit_row(texts[0][1]):
        del texts[0]
    units: list[str] = []
    if named or texts:
        index, header = (named or texts)[0]
        if not any(kinds(below := rows[index + 1][1])) and _is_unit_row(below):
            units = below
        head = [cells for _, cells in rows[index : index + 1 + bool(units)]]
        start = index + len(head)
    else:
        header, head = [str(number + 1) for number in range(max(map(len, data)))], []
        start = next(i for i, (_, cells) in enumerate(rows) if i == anchor or any(kinds(cells)))
    body = [cells for _, cells in rows[start:]]
    marks = decimal_marks(cell for cells in body for cell in cells)
    return Layout(delimiter, _columns(header, units, body), head, rows[start][0], marks)


def _best_split(sample: str) -> tuple[str, list[Row]]:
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
            splits.append((sum(_is_data(cells) for _, cells in rows), delimiter, rows))
    most = max((count for count, _, _ in splits), default=0)
    if not most:
        raise failure or InputError(
            f"has no row with a time and a number among its first {_SAMPLE_ROWS}",
            "Save it as CSV, with a column for each, split by commas, semicolons or tabs.",
        )
    return next((delimiter, rows) for count, delimiter, rows in splits if 2 * count > most)


def _is_value(cell: str) -> bool:
    return is_number(cell) or any(moment_parts(cell))


def _is_data(cells: list[str]) -> bool:
    return len(list(islice(filter(_is_value, cells), 2))) == 2 and not cells[0].startswith("#")


def _width(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_unit_row(cells: list[str]) -> bool:
    units = [cell.lower() in TIME_UNITS or bool(_UNIT.fullmatch(cell)) for cell in cells if cell]
    return cells[0].lower() in TIME_UNITS or 2 * sum(units) > len(units)


def _as_header(cells: list[str], delimiter: str) -> list[str]:
    cells = [" ".join(cell.split()) for cell in (cells[0].lstrip("#"), *cells[1:])]
    if delimiter == " " and not cells[0].startswith(("[", "(")):
        return re.findall(r"[^\t]+(?:\t[\[(][^\t]*)?", "\t".join(cells))
    return cells


def _columns(header: list[str], units: list[str], body: list[list[str]]) -> list[Column]:
    columns = []
    for position, heading in enumerate(" ".join(cell.split()) for cell in header):
        parts = _WITH_UNIT.fullmatch(heading[:200])
        name, unit = (parts[1] or parts[3] or "", parts[2] or parts[4]) if parts else (heading, "")
        if position < len(units) and units[position].strip("[]() -"):
            unit = units[position].strip("[]() ")
        cells = [row[position] for row in body if position < len(row) and row[position]]
        values = list(filter(_is_value, cells))
        example = values[0] if 2 * len(values) >= len(cells) > 0 else ""
        columns.append(Column(position, heading, name, unit or "", example))
    return columns
