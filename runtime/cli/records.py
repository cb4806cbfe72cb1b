"""The commands that read run files."""

import io
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from ...config.files import drafted
from .shared.common import JsonOption, print_json, say

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run file.")]
OpenOption = Annotated[bool, typer.Option("--open", help="Show the page in a browser.")]


def export(
    run: RunArgument,
    events: Annotated[bool, typer.Option("--events", help="The events, not the scans.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write to a file; FILE.xlsx is a workbook of it all."),
    ] = None,
    clock: Annotated[bool, typer.Option("--clock", help="Add the clock time.")] = False,
    units: Annotated[bool, typer.Option("--units", help="Put units in the header.")] = False,
    whole: Annotated[
        bool, typer.Option("--batch", help="Begin with the runs that this one resumed.")
    ] = False,
) -> None:
    """Print a run as CSV, or write it as a workbook."""
    from ..records.batch import Batch
    from ..records.export import export_events, export_samples
    from ..records.run_file import RunFile

    with ExitStack() as opened:
        record = opened.enter_context(RunFile(run))
        batch = Batch.ending_with(record, opened) if whole else Batch([record])
        (batch if whole else record).verify()
        if batch.missing and not whole:
            say(f"This run resumed {batch.missing}. Add --batch for the whole batch.")
        if out and out.suffix.lower() == ".xlsx":
            from ..records.workbook import export_workbook

            export_workbook(batch, out, clock=clock, units=units)
            return
        with _text_stream(out) as stream:
            (export_events if events else export_samples)(batch, stream, clock=clock, units=units)


@contextmanager
def _text_stream(out: Path | None) -> Iterator[TextIO]:
    from ..records.location import refuse_run_file

    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        yield sys.stdout
        return
    refuse_run_file(out)
    with drafted(out) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        yield stream


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run files to overlay.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default beside the first run.")
    ] = None,
    show: OpenOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write the batch record: one offline page with steps, notes, alarms and trends."""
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
