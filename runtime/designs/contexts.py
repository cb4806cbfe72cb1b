"""A rig's loops as a designer sees them: each with the others around it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...controllers.contract import LoopContext
from ..rig.rig import Rig


def loop_contexts(rig: Rig, figures: Mapping[str, Mapping[str, Any]]) -> dict[str, LoopContext]:
    """Return the loops that the model describes. Each has its law, once it has its `figures`."""
    so_far = replace(rig, design={"loops": figures})
    contexts = {
        name: replace(
            plan.context,
            law=so_far.build_controller(name)
            if name in figures or not plan.controller.needs_design
            else None,
            duration=rig.settings.simulation.duration,
            noise=stated_noise(rig, name),
        )
        for name, plan in rig.loops.items()
        if getattr(plan, "modelled", True)
    }
    return {name: replace(loop, rig_loops=[*contexts.values()]) for name, loop in contexts.items()}


def stated_noise(rig: Rig, loop: str) -> dict[str, float]:
    """Return the noise of a loop's sensors. Like a setpoint, it does not make a design stale."""
    simulated = rig.settings.simulation.noise
    return {
        rig.sensors[name].signal: noise
        for name in rig.settings.loops[loop].measures
        if (noise := getattr(rig.sensors[name], "noise", None) or simulated.get(name))
    }


def inner_loops(rig: Rig, loop: str) -> list[str]:
    """Return the loops through which this one acts, from the outside in."""
    sensor = rig.loops[loop].inner_sensor
    inner = next((name for name, plan in rig.loops.items() if sensor in plan.sensors), None)
    return [inner, *inner_loops(rig, inner)] if inner else []
