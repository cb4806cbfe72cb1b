"""Turns a workbook's sheets into text: values only, and no more of them than a text file holds."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from ..errors import InputError

MOST_MEGABYTES = 100  # packed, unpacked, and as text
MOST_CELLS = 20_000_000  # with the empty ones up to each row's last
MOST_SHEET_ROWS = 1_048_576  # as in Excel
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AS = "Save it as .xlsx or CSV, without a password."
_SMALLER = "Save only the sheet and the columns that are needed, as CSV."


def is_workbook(path: Path) -> bool:
    try:
        # A pipe can be read only once.
        return path.is_file() and _begins_with(path, _ZIP, _OLD_OFFICE)
    except OSError:
        return False  # the reader of text says why


class Workbook:
    def __init__(self, book: Any) -> None:
        self._sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        self.names = list(self._sheets)
        self.visible = [name for name, s in self._sheets.items() if s.sheet_state == "visible"]

    def text(self, name: str, most_rows: int | None = None) -> str:
        """Return a sheet split by tabs, with a line for each of its rows. Raises InputError."""
        sheet, text, cells = self._sheets[name], io.StringIO(), 0
        sheet.reset_dimensions()  # some programs state a wrong size
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for number, row in enumerate(islice(sheet.iter_rows(), most_rows), start=1):
            cells += len(row)
            if number > MOST_SHEET_ROWS or cells > MOST_CELLS:
                problem = f"has more than {MOST_SHEET_ROWS:,} rows or {MOST_CELLS:,} cells"
                raise InputError(problem, _SMALLER)
            written = list(map(_written, row))
            while written and not written[-1]:
                written.pop()
            # One long text may be shown in any number of cells.
            _check_size(text.tell() + sum(map(len, written)), "as text")
            writer.writerow(written)
        return text.getvalue()


@contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    """A formula gives the value that was saved with it, and is never run. Raises InputError."""
    from openpyxl import load_workbook  # slow to import, and seldom needed

    try:
        if _begins_with(path, _OLD_OFFICE):
            raise InputError("is an old or a locked workbook", _SAVE_AS)
        _check_size(path.stat().st_size, "")
        with path.open("rb") as file, warnings.catch_warnings():
            _check_parts(file)
            warnings.simplefilter("ignore")  # of styles and extensions, which are not used
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield Workbook(book)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part provokes
        raise InputError(f"cannot be read as a workbook ({error!s:.100})", _SAVE_AS) from None


def _begins_with(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(4) in marks


def _check_size(size: int, state: str) -> None:
    if size > MOST_MEGABYTES * 1_000_000:
        raise InputError(f"is larger than {MOST_MEGABYTES} MB {state}".strip(), _SMALLER)


def _check_parts(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        # zipfile yields no more of a part than its stated size.
        _check_size(sum(part.file_size for part in archive.infolist()), "when unpacked")
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is packed as no spreadsheet packs", _SAVE_AS)
            with archive.open(part) as content:
                if _declares_a_type(content):
                    raise InputError("declares XML entities, as no spreadsheet does", _SAVE_AS)


class _Decided(Exception):
    pass


def _declares_a_type(content: IO[bytes]) -> bool:
    """Whether XML begins with a document type, whose entities could swell it without bound."""

    def decide(answer: bool) -> None:
        raise _Decided(answer)

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = lambda *_: decide(True)
    parser.StartElementHandler = lambda *_: decide(False)
    try:
        while chunk := content.read(1_000_000):
            parser.Parse(chunk)
    except _Decided as decided:
        return bool(decided.args[0])
    except expat.ExpatError:
        pass  # a picture, say
    return False


def _written(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return " ".join((value or "").split())
    if isinstance(value, bool):
        return str(int(value))
    form = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "").lower()
    if isinstance(value, int | float):
        number = f"{100 * value:.15g}" if "%" in form else repr(value)
        # A fourth decimal tells 1.234 from a thousand, whatever the sheet's text cells hold.
        return number + "0" * (number[-4:-3] == "." and "e" not in number) + " %" * ("%" in form)
    if isinstance(value, datetime) and value.year < 1905:  # a duration of a day or more
        value -= datetime(1904, 1, 1) if value.year == 1904 else datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime) and value.time() == time() and not re.search("[hs]", form):
        value = value.date()
    return value.isoformat() if isinstance(value, date | time) else str(value)
