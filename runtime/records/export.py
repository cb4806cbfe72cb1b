"""A run as CSV."""

import csv
from collections.abc import Iterable
from dataclasses import astuple
from typing import Any, TextIO

from .run_file import RunFile


def export_samples(run: RunFile, stream: TextIO) -> None:
    """Write one row a scan. A missing value is an empty cell."""
    names = [name for name, column in run.columns.items() if column.exported]
    _write(stream, names, run.rows(names))


def export_events(run: RunFile, stream: TextIO) -> None:
    _write(stream, ["time", "kind", "source", "message"], map(astuple, run.events()))


def _write(stream: TextIO, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows([_inert(c) if type(c) is str else c for c in row] for row in rows)


def _inert(text: str) -> str:
    """Keep a spreadsheet from reading text as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
