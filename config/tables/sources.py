"""Gets a table's text, from a text file or from the sheet of a workbook that holds it."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, unknown
from ..text import read_text
from .columns import matching
from .layout import find_layout
from .workbooks import Workbook, is_workbook, open_workbook

MOST_MEGABYTES = 200
_TRIAL_ROWS = 300


def table_text(path: Path, sheet: str | None, expected: Sequence[str]) -> str:
    """Raises InputError."""
    if not is_workbook(path):
        if sheet is not None:
            raise InputError(f"is no workbook, so it has no sheet {sheet!r}", "Name none.")
        return read_text(path, MOST_MEGABYTES)
    with open_workbook(path) as book:
        return book.text(_only_table(book, expected) if sheet is None else _named(book, sheet))


def _named(book: Workbook, sheet: str) -> str:
    for name in book.names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    raise unknown("sheet", sheet, book.names)


def _only_table(book: Workbook, expected: Sequence[str]) -> str:
    if len(book.visible) == 1:
        return book.visible[0]
    tables, fitting = [], []
    for name in book.visible:
        text = book.text(name, _TRIAL_ROWS)
        try:
            columns = find_layout(text, expected).columns
        except InputError:
            continue
        tables.append(name)
        if all(matching(columns, wanted) for wanted in expected):
            fitting.append(name)
    if len(found := fitting or tables) != 1:
        raise InputError(
            "it is not clear which sheet holds the table",
            f"Name it with --sheet, or in a rig with `sheet`: {', '.join(found or book.names)}.",
        )
    return found[0]
