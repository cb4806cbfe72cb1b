"""The commands that run a rig."""

from .common import (
    DurationOption,
    JsonOption,
    OverwriteOption,
    RigArgument,
    RunOutOption,
    SeedOption,
    SetOption,
    open_rig,
)


def sim(
    rig: RigArgument,
    duration: DurationOption = None,
    seed: SeedOption = 0,
    out: RunOutOption = None,
    overwrite: OverwriteOption = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run against the simulated plant, in virtual time."""
    from ..designs import designed
    from ..rungs import simulate, simulated_duration
    from .terminal import attended, finish

    loaded = open_rig(rig, assignments)
    seconds = simulated_duration(loaded, duration)
    loaded = designed(loaded)
    with attended(loaded, seconds) as operator:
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
