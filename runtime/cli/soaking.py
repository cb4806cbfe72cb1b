"""The soak test."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.durations import describe
from .records import OpenOption, open_page
from .shared.campaigning import SchedulerOption, WorkersOption, campaign_progress
from .shared.common import (
    FAILED,
    DurationOption,
    JsonOption,
    RigArgument,
    SetOption,
    open_rig,
    print_json,
)

if TYPE_CHECKING:
    from ..campaigns.soak.summary import SoakSummary
    from ..rig.rig import Rig


def soak(
    rig: RigArgument,
    duration: DurationOption = None,
    seed: Annotated[int, typer.Option(help="Seeds the faults, the commands and the noise.")] = 0,
    over: Annotated[
        str | None,
        typer.Option(metavar="modbus|opcua", help="Use real sockets and the wall clock."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="N", help="With --over: times real time.")] = 1.0,
    episode: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="A burst of faults and the calm after it; or one batch."),
    ] = None,
    faults: Annotated[int, typer.Option(metavar="N", help="Faults in each episode.")] = 6,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The report. By default in runs/.")
    ] = None,
    show: OpenOption = False,
    keep: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep the run files here.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run for long under drawn faults and commands, and check what the plant receives."""
    from ..campaigns.interruption import Interrupted
    from ..campaigns.soak.soaking import soak as run_soak

    loaded = open_rig(rig, assignments)
    so_far = None
    try:
        with campaign_progress() as progress:
            try:
                so_far = summary = run_soak(
                    loaded,
                    duration=duration,
                    seed=seed,
                    over=over,
                    speed=speed,
                    episode=episode,
                    faults=faults,
                    out=out or Path("runs", f"{loaded.name}-soak-{over or 'virtual'}-{seed}.html"),
                    keep=keep,
                    workers=workers,
                    scheduler=scheduler,
                    progress=progress,
                )
            except Interrupted as interruption:
                so_far = interruption.so_far
                raise
    finally:
        if so_far:  # once the progress bar has gone
            _print(loaded, so_far, as_json)
    if show and summary.report:
        open_page(summary.report)
    if summary.violations:
        raise typer.Exit(FAILED)


def _print(rig: "Rig", summary: "SoakSummary", as_json: bool) -> None:
    from ..campaigns.reach import reach_lines

    if as_json:
        print_json(asdict(summary))
        return
    early = f", interrupted after {describe(summary.duration)}" * summary.interrupted
    print(f"{rig.name}{early}: {summary.describe()}")
    for line in (*reach_lines(rig, summary.reached), *summary.excursion_lines(rig)):
        print(f"  {line}")
    for violation in summary.violations:
        print(f"  VIOLATION of {violation.invariant} {violation.when}: {violation.message}")
        print(f"    Repeat it: {violation.command}")
    if not summary.violations:
        print("  No violation" + " so far" * summary.interrupted + ".")
    for warning in summary.warnings:
        print(f"  {warning}")
    print(f"Report: {summary.report}")
