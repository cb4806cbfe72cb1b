"""The command `identify`."""

from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError
from ...config.shell import command_line
from .records import OpenOption, open_page
from .shared.common import JsonOption, print_json, say


def identify(
    data: Annotated[Path, typer.Argument(metavar="CSV", help="A table, or a run file.")],
    time: Annotated[str | None, typer.Option(metavar="COL", help="The time column.")] = None,
    input: Annotated[str | None, typer.Option(metavar="COL", help="What was moved.")] = None,
    output: Annotated[str | None, typer.Option(metavar="COL", help="What responded.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="By default the header's, or else s.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a rig with a robust Smith loop.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that rig.")] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default NAME.fit.html, beside --out or here."),
    ] = None,
    show: OpenOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fit a gain, a lag and a delay to a test."""
    from ..identification import identifying as identification
    from ..identification.report import parameter_rows
    from ..reports.page import beside, check_replaceable

    found = identification.identify(
        data, time=time, input=input, output=output, time_unit=time_unit
    )
    fit = found.fit
    try:
        if report:
            check_replaceable(report)
    except InputError as error:
        error.remedy = error.remedy.replace("--out", "--report")
        raise
    to_confirm = found.write_rig(out, overwrite=overwrite) if out else []
    page = None
    try:
        page = found.write_report(report or beside(out or Path(data.name), ".fit.html"))
    except InputError as error:
        if report:
            raise InputError(error.problem, "Choose another --report.", file=error.file) from None
        say(f"There is no report: {error.file} {error.problem}. Give a place with --report.")
    tell = say if as_json else print
    tell(f"{found.test.input.name} -> {found.test.output.name}, from {len(fit.times)} readings:")
    for name, *parts in parameter_rows(found.test, fit):
        tell(f"  {name:14} {' '.join(filter(None, parts))}")
    for warning in found.warnings:
        tell(f"Warning: {warning}")
    if page:
        tell(f"Report: {page}")
    if out:
        tell(f"Rig: {out}. Try it with: {command_line('sim', out)}")
        tell("\n  ".join(["Confirm these before it runs a real plant:", *to_confirm]))
    if as_json:
        print_json(
            {name: getattr(fit, name) for name in (*fit.tolerances, "offset", "rms")}
            | {"tolerances": fit.tolerances, "samples": len(fit.times), "warnings": found.warnings}
            | {"report": page, "rig": out, "confirm": to_confirm}
        )
    if show and page:
        open_page(page)
