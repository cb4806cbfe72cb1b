"""The command `identify`."""

from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError
from ...config.shell import command_line
from .records import OpenOption, open_page
from .shared.common import JsonOption, print_json, say


def identify(
    data: Annotated[
        Path, typer.Argument(metavar="FILE", help="A table, a workbook or a run file.")
    ],
    time: Annotated[str | None, typer.Option(metavar="COL", help="The time column.")] = None,
    input: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="What was moved. Repeat it for several.")
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="COL", help="What responded.")] = None,
    time_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="By default the header's, or else s.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="TIME", help="Between rows, if there is no time column.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")] = None,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="auto, dead-time, two-lag or integrating.")
    ] = "auto",
    input_before: Annotated[
        list[float] | None,
        typer.Option(metavar="V", help="The input until the first row; one for each --input."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a rig with a robust loop.")
    ] = None,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE", help="Of that loop: smith or pid. By default smith, if it suits."
        ),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that rig.")] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default NAME.fit.html, beside --out or here."),
    ] = None,
    show: OpenOption = False,
    as_json: JsonOption = False,
) -> None:
    """Fit a model to a test, and write a rig for it."""
    from ..identification import identifying as identification
    from ..identification.report import parameter_rows
    from ..reports.page import beside, check_replaceable

    if controller and not out:
        raise InputError("chooses the loop of a rig", "Add --out FILE.", ("--controller",))
    found = identification.identify(
        data,
        time=time,
        input=input,
        output=output,
        time_unit=time_unit,
        model=model,
        input_before=input_before,
        period=period,
        sheet=sheet,
    )
    fit = found.fit
    try:
        if report:
            check_replaceable(report)
    except InputError as error:
        error.remedy = error.remedy.replace("--out", "--report")
        raise
    to_confirm = found.write_rig(out, overwrite=overwrite, controller=controller) if out else []
    page = None
    try:
        page = found.write_report(report or beside(out or Path(data.name), ".fit.html"))
    except InputError as error:
        if report:
            raise InputError(error.problem, "Choose another --report.", file=error.file) from None
        say(f"There is no report: {error.file} {error.problem}. Give a place with --report.")
    tell = say if as_json else print
    tell(f"{', '.join(fit.inputs)} -> {found.test.output.name}, from {len(fit.times)} readings:")
    rows = parameter_rows(found.test, fit)
    width = max(14, *(len(name) for name, *_ in rows))
    for name, *parts in rows:
        tell(f"  {name:{width}} {' '.join(filter(None, parts))}")
    for warning in found.warnings:
        tell(f"Warning: {warning}")
    if page:
        tell(f"Report: {page}")
    if out:
        tell(f"Rig: {out}. Try it with: {command_line('sim', out)}")
        tell("\n  ".join(["Confirm these before it runs a real plant:", *to_confirm]))
    if as_json:
        print_json(
            {"model": fit.model, **fit.figures(), "offset": fit.offset, "rms": fit.rms}
            | ({} if fit.balance is None else {"balance": fit.balance})
            | {"inputs": {name: effect.figures() for name, effect in fit.inputs.items()}}
            | {"samples": len(fit.times), "warnings": found.warnings}
            | {"report": page, "rig": out, "confirm": to_confirm}
        )
    if show and page:
        open_page(page)
