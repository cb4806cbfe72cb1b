"""A rig's loops as a designer sees them: each with the others around it, and the recipe ahead."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...config.schema.profiles import Points, Profile
from ...controllers.contract import Course, LoopContext
from ...plants.equations import Compiled
from ..rig.procedure_plan import dosing_time, timetable
from ..rig.rig import Rig
from .omissions import why_unchecked


def loop_contexts(rig: Rig, figures: Mapping[str, Mapping[str, Any]]) -> dict[str, LoopContext]:
    """Return the loops that can be closed on the model. Each has its law, if that is known."""
    names = [name for name in rig.loops if not why_unchecked(rig, name)]
    if not names:
        return {}
    so_far, (setpoints, course) = replace(rig, design={"loops": figures}), recipe_of(rig)
    contexts = {}
    for name in names:
        plan, measured = rig.loops[name], rig.settings.loops[name].measures
        is_known = name in figures or not plan.controller.needs_design
        contexts[name] = replace(
            plan.context,
            profiles={rig.sensors[n].signal: setpoints[n] for n in measured if n in setpoints},
            law=so_far.build_controller(name) if is_known else None,
            course=course,
            noise=stated_noise(rig, name),
        )
    return {name: replace(loop, rig_loops=[*contexts.values()]) for name, loop in contexts.items()}


def recipe_of(rig: Rig) -> tuple[dict[str, Profile], Course]:
    """Return each setpoint by its sensor, and what else the recipe does."""
    settings = rig.settings
    waits = [time for profile in rig.profiles.values() for time, _, _ in profile.waits]
    if not settings.procedure:
        return dict(rig.profiles), Course(settings.simulation.duration or 0.0, waits=sorted(waits))
    points, times = timetable(settings, _starts(rig))
    steps = list(zip(settings.procedure, times, times[1:], strict=False))
    for step, begins, _ in steps:
        if dose := step.dose:
            ends = begins + dosing_time(settings, dose)
            flow = [(begins, 0.0), (begins, dose.rate), (ends, dose.rate), (ends, 0.0)]
            points[dose.actuator] = sorted(
                [*points.get(dose.actuator, []), *flow], key=lambda p: p[0]
            )
    waits += [ends - step.stable_for for step, _, ends in steps if step.until]
    autos = [begins for step, begins, _ in steps if "auto" in step.mode.values()]
    manuals = [begins for step, begins, _ in steps if "manual" in step.mode.values()]
    auto = 0.0, math.inf
    if autos and settings.loops_with_steps == settings.loops.keys():
        auto = autos[0], max([time for time in manuals if time > autos[-1]], default=math.inf)
    inputs = {a.signal: Points(points[n]) for n, a in rig.actuators.items() if n in points}
    setpoints = {name: Points(points[name]) for name in rig.sensors if name in points}
    duration = times[-1] or settings.simulation.duration or 0.0
    return {**rig.profiles, **setpoints}, Course(duration, inputs, sorted(waits), auto)


def _starts(rig: Rig) -> dict[str, float]:
    """Return the readings and the outputs with which the model starts."""
    model, equations = rig.model, rig.model.equations
    read = Compiled([equations.x, equations.p], equations.outputs.values())
    values = dict(
        zip(equations.outputs, read(model.start_state, model.parameter_vector), strict=True)
    )
    readings = {name: values[sensor.signal] for name, sensor in rig.settings.measured.items()}
    return readings | {name: model.inputs[a.signal].start for name, a in rig.actuators.items()}


def stated_noise(rig: Rig, loop: str) -> dict[str, float]:
    """Return the noise of a loop's sensors. Like a setpoint, it does not make a design stale."""
    simulated = rig.settings.simulation.noise
    return {
        rig.sensors[name].signal: noise
        for name in rig.settings.loops[loop].measures
        if (noise := rig.sensors[name].noise or simulated.get(name))
    }


def inner_loops(rig: Rig, loop: str) -> list[str]:
    """Return the loops through which this one acts, from the outside in."""
    sensor = rig.loops[loop].inner_sensor
    inner = next((name for name, plan in rig.loops.items() if sensor in plan.sensors), None)
    return [inner, *inner_loops(rig, inner)] if inner else []
