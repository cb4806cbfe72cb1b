"""A run as an Excel workbook, written a row at a time."""

import math
import os
import re
from contextlib import suppress
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ...config.files import drafted
from .batch import Batch
from .export import looks_like_a_formula
from .location import refuse_run_file
from .run_file import RunFile
from .sheets import Sheets, Table

_MOST_ROWS = 1_048_576  # of a sheet, with its header
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # Excel would read _x0041_ as A
_WIDTHS = {"clock": 30, "start.clock": 30, "end.clock": 30, "message": 100, "name": 24}


def export_workbook(
    run: RunFile | Batch, out: str | os.PathLike[str], *, clock: bool = False, units: bool = False
) -> None:
    """Write the sheets `samples`, `events` and `steps`. Raises InputError.

    Rows that do not fit go on in `samples 2`, and so on.
    """
    refuse_run_file(path := Path(out))
    sheets, book = Sheets(run, clock, units), Workbook(write_only=True)
    with drafted(path) as draft, draft.open("wb") as file:
        try:
            _add(book, "samples", sheets.samples())
            _add(book, "events", sheets.events())
            _add(book, "steps", sheets.steps())
            book.save(file)
        except BaseException:
            for sheet in book.worksheets:  # or each would complain when it is collected
                with suppress(Exception):
                    sheet.close()
            raise


def _add(book: Workbook, name: str, table: Table) -> None:
    header, rows = table[0], iter(table[1])
    ahead: list[Any] = []
    for number in count(1):
        sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
        sheet.freeze_panes = "A2"
        titles = [_text_cell(sheet, title) for title in header]
        for column, title in enumerate(titles, start=1):
            title.font = Font(bold=True)
            width = _WIDTHS.get(title.value) or min(max(len(title.value) + 3, 12), 40)
            sheet.column_dimensions[get_column_letter(column)].width = width
        sheet.append(titles)
        for row in islice(chain(ahead, rows), _MOST_ROWS - 1):
            sheet.append([_cell(sheet, value) for value in row])
        if not (ahead := list(islice(rows, 1))):
            return


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or (isinstance(value, int | float) and math.isfinite(value)):
        return value
    text = str(value)  # a workbook has no infinity either
    return text if text.isalnum() else _text_cell(sheet, text)


def _text_cell(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, _AN_ESCAPE.sub("_x005F_", _NOT_IN_XML.sub("\ufffd", text)))
    cell.data_type = "s"  # where openpyxl would see a formula, or an error such as #N/A
    if looks_like_a_formula(text):
        cell.quotePrefix = True  # so that it stays text when it is edited
    return cell
