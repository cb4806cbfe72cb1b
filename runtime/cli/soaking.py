"""The soak test."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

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
    from ..campaigns.reach import reach_lines
    from ..campaigns.soak.soaking import soak as run_soak

    loaded = open_rig(rig, assignments)
    with campaign_progress() as progress:
        summary = run_soak(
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
    if as_json:
        print_json(asdict(summary))
    else:
        print(f"{loaded.name}: {summary.describe()}")
        for line in reach_lines(loaded, summary.reached):
            print(f"  {line}")
        for violation in summary.violations:
            when = f"at {describe(violation.time)} of seed {violation.seed}"
            print(f"  VIOLATION of {violation.invariant} {when}: {violation.message}")
            print(f"    Repeat it: {violation.command}")
        if not summary.violations:
            print("  No violation.")
        for warning in summary.warnings:
            print(f"  {warning}")
        print(f"Report: {summary.report}")
    if show and summary.report:
        open_page(summary.report)
    if summary.violations:
        raise typer.Exit(FAILED)
