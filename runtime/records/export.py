"""A run as CSV."""

import csv
from typing import TextIO

from .batch import Batch
from .run_file import RunFile
from .sheets import Sheets, Table


def export_samples(
    run: RunFile | Batch, stream: TextIO, *, clock: bool = False, units: bool = False
) -> None:
    """Write one row a scan. A missing value is an empty cell."""
    _write(stream, Sheets(run, clock, units).samples())


def export_events(
    run: RunFile | Batch, stream: TextIO, *, clock: bool = False, units: bool = False
) -> None:
    _write(stream, Sheets(run, clock, units).events())


def looks_like_a_formula(text: str) -> bool:
    return text.lstrip().startswith(("=", "+", "-", "@"))


def _write(stream: TextIO, table: Table) -> None:
    header, rows = table
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows([_inert(c) if type(c) is str else c for c in row] for row in rows)


def _inert(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    # Before Python 3.13 a lone carriage return gets no quotes, and would start a row.
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return f"'{text}" if looks_like_a_formula(text) else text
