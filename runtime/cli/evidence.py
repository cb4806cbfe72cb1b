"""The commands `sweep` and `replay`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .records import OpenOption, RunArgument, open_page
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
    from ..campaigns.sweeps.sweeping import SweepCase


def sweep(
    rig: RigArgument,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="A Latin hypercube, in place of the corners.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the hypercube and the noise.")] = 0,
    duration: DurationOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default runs/NAME-sweep.html.")
    ] = None,
    show: OpenOption = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate many plants within the rig's uncertainty, and report the worst."""
    from ..campaigns.campaign import check_report
    from ..campaigns.reach import reach_lines
    from ..campaigns.sweeps import report as reports
    from ..campaigns.sweeps import sweeping as sweeps
    from ..reports.page import rounded

    loaded = open_rig(rig, assignments)
    check_report(out or reports.default_path(loaded))
    with campaign_progress() as progress:
        result = sweeps.sweep(
            loaded,
            samples=samples,
            seed=seed,
            duration=duration,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    path = reports.sweep_report(result, out)
    if as_json:
        print_json(
            {
                "report": path,
                "method": result.method,
                "seed": seed,
                "tripped": sum(bool(case.trips) for case in result.cases),
                "failed": sum(bool(case.failure) for case in result.cases),
                "spread": result.spread,
                "reached": result.reached,
                "worst": {name: _plain(case) for name, case in result.worst.items()},
                "cases": [_plain(case) for case in result.cases],
            }
        )
    else:
        print(f"{loaded.name} ({result.method}): {reports.verdict(result)}")
        for name, spread in result.spread.items():
            low, median, high = map(rounded, spread.values())
            print(f"  {reports.title(result, name)}: {low} to {high}, median {median}")
        for line in reach_lines(loaded, result.reached):
            print(f"  {line}")
        for case, reason in reports.worst_cases(result, 3):
            print(f"Case {case.number}: {reason}\n  {case.command}")
        print(f"Report: {path}")
    if show:
        open_page(path)


def replay(
    run: RunArgument,
    rig: Annotated[
        str | None,
        typer.Option("--rig", metavar="RIG", help="The rig that has the run's own classes."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Recompute a run's outputs from its inputs. Exits with 1 if any differs."""
    from ..records import replay as replaying

    # The true plant is left out, so that its file is neither needed nor run.
    result = replaying.replay(run, open_rig(rig, ["simulation={}"]) if rig else None)
    if as_json:
        print_json(asdict(result))
    else:
        print(f"{result.scans} scans replayed; largest difference {result.max_difference:g}")
        first, largest = result.first_difference, result.largest_difference
        for which, it in (("First", first), ("Largest", largest if largest != first else None)):
            if it:
                what = f"was recorded as {it.recorded!r}, and replays as {it.replayed!r}"
                if it.column == replaying.MISSING:
                    what = "is missing from the file, so the replay stops here"
                print(f"  {which}: scan {it.scan}, at {it.time:g} s: {it.column} {what}")
        if first and first.column != replaying.MISSING:
            print(
                f"  The record was written by reactorloop {result.release or '(unknown)'}. A later "
                "correction may decide otherwise, after a fault or a command."
            )
    if result.first_difference:
        raise typer.Exit(FAILED)


def _plain(case: "SweepCase") -> dict[str, Any]:
    return {key: value for key, value in asdict(case).items() if key != "outline"}
