"""The commands that run a rig."""

from typing import Annotated

import typer

from .shared.common import (
    DurationOption,
    JsonOption,
    OverwriteOption,
    RigArgument,
    RunOutOption,
    SeedOption,
    SetOption,
    open_rig,
)
from .watching import UiOption, watched


def sim(
    rig: RigArgument,
    duration: DurationOption = None,
    seed: SeedOption = 0,
    out: RunOutOption = None,
    overwrite: OverwriteOption = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    ui: UiOption = False,
    speed: Annotated[
        float | None,
        typer.Option(metavar="N", help="Slow down to N times real time. With --ui, by default 1."),
    ] = None,
) -> None:
    """Run against the simulated plant, in virtual time."""
    from ..console.pacing import PacedOperator
    from ..designs.store import designed
    from ..execution.options import simulated_duration
    from ..rungs.ladder import simulate
    from .shared.terminal import attended, finish

    loaded = open_rig(rig, assignments)
    seconds = simulated_duration(loaded, duration)
    speed = 1.0 if ui and speed is None else speed
    paced = None if speed is None else PacedOperator(speed)
    loaded = designed(loaded)
    with attended(loaded, seconds, paced) as operator, watched(ui, loaded, out, operator) as out:
        summary = simulate(
            loaded,
            duration=seconds,
            seed=seed,
            out=out,
            overwrite=overwrite,
            operator=operator,
            listen=True,
        )
    finish(loaded, summary, as_json)
