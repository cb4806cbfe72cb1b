"""A run against the plant in this process, as fast as it computes."""

from collections.abc import Coroutine
from typing import Any, TypeVar

from ..execution.clocks import VirtualClock
from ..execution.lifecycle import Out, RunSummary, execute
from ..rig.rig import Rig
from .guarded_plant import GuardedPlant
from .in_process import InProcessLink
from .plant import truth_names
from .script import scripted
from .stalls import stalling

Result = TypeVar("Result")


def simulate_designed(
    rig: Rig, duration: float, out: Out, seed: int = 0, auto: bool = True, **options: Any
) -> RunSummary:
    """`options` are those of `execute`."""
    plant, clock = GuardedPlant(rig, seed), VirtualClock()
    link = stalling(InProcessLink(plant, clock), rig, clock)
    options |= {"about": {"command": "sim", "seed": seed}, "auto": auto, "duration": duration}
    options |= {"out": out, "truth": truth_names(rig), "plant_events": lambda: plant.events}
    return without_waiting(execute(rig, link, clock, script=scripted(rig), **options))


def without_waiting(run: Coroutine[Any, Any, Result]) -> Result:
    """Complete a run that never waits. It needs no event loop, so it also works inside one."""
    try:
        run.send(None)
    except StopIteration as finished:
        result: Result = finished.value
        return result
    run.close()
    raise RuntimeError("a run in virtual time waited for something real")
