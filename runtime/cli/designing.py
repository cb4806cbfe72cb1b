"""The command `design`."""

from pathlib import Path
from typing import Annotated

import typer

from .shared.common import FAILED, JsonOption, RigArgument, SetOption, open_rig, print_json, say


def design(
    rig: RigArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default NAME.design.json, beside the rig file."),
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Design the rig's controllers offline, and verify it with all its loops closed."""
    from ..designs import store as designs
    from ..reports.designs import design_report

    result = designs.design(open_rig(rig, assignments), out=out)
    tell = say if as_json else print
    for name, loop in result.loops.items():
        tell(f"{name}: specification {'met' if loop.met else 'MISSED'}")
        for sentence in (*loop.verdict, *(f"Warning: {warning}" for warning in loop.warnings)):
            tell(f"  {sentence}")
    whole = result.whole
    tell(f"Whole rig: {whole.headline}")
    for sentence in (*whole.verdict, *(f"Warning: {warning}" for warning in whole.warnings)):
        tell(f"  {sentence}")
    for omission in whole.not_checked:
        tell(f"  Not checked: {omission}.")
    if whole.monitor:
        tell("Monitor: the smallest faults that it sees, for at least half of the recipe")
        for sentence in whole.monitor:
            tell(f"  {sentence}")
    tell(f"Design: {result.path}" if result.path else "Every setting is given: nothing to design.")
    report = design_report(result) if result.path else None
    if report:
        tell(f"Report: {report}")
    if as_json:
        loops = {
            name: {**loop.figures, "met": bool(loop.met), "warnings": list(loop.warnings)}
            for name, loop in result.loops.items()
        }
        facts = {"design": result.path, "report": report, "met": result.met, "loops": loops}
        checked = ("stable", "setpoints", "relative_gains", "not_checked", "smallest_faults")
        print_json(
            {**facts, "warnings": result.warnings, **{k: getattr(whole, k) for k in checked}}
        )
    if not result.met:
        raise typer.Exit(FAILED)
