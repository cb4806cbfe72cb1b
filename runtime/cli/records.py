"""The commands that read run files."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError
from .shared.common import JsonOption, print_json, say

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run file.")]
OpenOption = Annotated[bool, typer.Option("--open", help="Show the page in a browser.")]


def export(
    run: RunArgument,
    events: Annotated[bool, typer.Option("--events", help="The events, not the scans.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to a file.")] = None,
) -> None:
    """Print a run as CSV."""
    from ..records.export import export_events, export_samples
    from ..records.location import is_run_file
    from ..records.run_file import RunFile

    write = export_events if events else export_samples
    with RunFile(run) as opened:
        opened.verify()
        if out is None:
            if isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(encoding="utf-8")
            write(opened, sys.stdout)
            return
        if is_run_file(out):
            raise InputError("is a run file", "Choose another --out.", file=str(out))
        try:
            with out.open("w", encoding="utf-8", newline="") as stream:
                write(opened, stream)
        except OSError as error:
            problem = f"cannot be written ({error.strerror})"
            raise InputError(problem, "Choose another --out.", file=str(out)) from None


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run files to overlay.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default beside the first run.")
    ] = None,
    show: OpenOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write one offline HTML file with trends, events and error figures."""
    from ..reports import runs as reports

    path = reports.report(runs, out)
    if as_json:
        print_json({"report": path})
    else:
        print(f"Report: {path}")
    if show:
        open_page(path)


def open_page(path: Path) -> None:
    from ..host.browser import open_in_browser

    if not open_in_browser(path):
        say(f"There is no graphical browser here. Open {path.resolve()} in one.")
