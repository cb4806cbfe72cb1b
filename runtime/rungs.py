"""The three ways to run a rig. Only the clock and the link differ."""

from collections.abc import Coroutine
from typing import Any

from ..config.durations import to_seconds
from ..config.errors import InputError
from .clocks import VirtualClock
from .designs import designed
from .execution import Out, RunSummary, execute
from .links.in_process import InProcessLink
from .operator import Operator
from .rig import Rig
from .simulation.plant import SimulatedPlant, truth_names


def simulate(
    rig: Rig,
    *,
    duration: float | str | None = None,
    seed: int = 0,
    out: Out = None,
    overwrite: bool = False,
    auto: bool = True,
    operator: Operator | None = None,
) -> RunSummary:
    """Run against the simulated plant in virtual time, designing first if need be.

    Raises InputError. A trip is a result, not an error.
    """
    seconds = simulated_duration(rig, duration)
    rig = designed(rig)
    plant, clock = SimulatedPlant(rig, seed), VirtualClock()
    return _without_waiting(
        execute(
            rig,
            InProcessLink(plant, clock),
            clock,
            about={"command": "sim", "seed": seed},
            auto=auto,
            duration=seconds,
            out=out,
            overwrite=overwrite,
            operator=operator,
            truth=truth_names(rig),
            plant_events=lambda: plant.events,
        )
    )


def given_duration(duration: float | str) -> float:
    try:
        if seconds := to_seconds(duration):
            return seconds
    except ValueError as error:
        raise InputError(str(error), key=("--duration",)) from None
    raise InputError("is zero", 'Give a time such as "30 min".', ("--duration",))


def simulated_duration(rig: Rig, duration: float | str | None) -> float:
    if duration is not None:
        return given_duration(duration)
    if rig.settings.simulation.duration is None:
        with rig.document.blamed():
            remedy = "Add it, or give --duration."
            raise InputError("a simulation needs a duration", remedy, ("simulation", "duration"))
    return rig.settings.simulation.duration


def _without_waiting(run: Coroutine[Any, Any, RunSummary]) -> RunSummary:
    """Complete a run that never waits. It needs no event loop, so it also works inside one."""
    try:
        run.send(None)
    except StopIteration as finished:
        summary: RunSummary = finished.value
        return summary
    run.close()
    raise RuntimeError("a run in virtual time waited for something real")
