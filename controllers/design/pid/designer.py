"""The designer of `pid` loops that have `max_peak` and no gain."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....config.durations import describe
from ...contract import Controller, LoopContext
from ...laws.pid import PidSettings
from ..operating.driven_plant import keeps_step, on_shortest_way
from ..operating.loop_check import LoopCheck, Worst
from ..operating.point import Operation
from ..operating.samples import recipe_times
from ..operating.survey import operation_for
from ..operating.wording import coverage
from ..result import DesignError, LoopDesign
from .plants import Plants
from .tuning import Search, Tuning

_MARGIN = 0.997  # for peaks between the frequencies, and for rounding the settings
_NOISE_SHARE = 0.01  # of the actuator's range, for a sensor whose noise is known
# Otherwise the noise gain is this many times what moves the reading by 1 in so many periods.
_NOISE_FACTOR, _NOISE_PERIODS = 20, 200
_WEARING_SHARE = 0.05  # of an inner loop's range
_SETPOINT_PEAK = 1.2  # about 10 % of overshoot

_Choice = tuple[list[LoopCheck], str]
_Tuned = tuple[Search, list[LoopCheck], str, Tuning]


def design(settings: PidSettings, loop: LoopContext) -> LoopDesign:
    """Raises DesignError if no PID is stable for every plant, and InputError for bad settings."""
    settings.check(loop)
    limit, given = settings.max_peak or math.inf, settings.model_fields_set
    operation, situations = _situations(loop)
    checks = [LoopCheck(operation, loop, laws) for laws in situations]
    search = Search(
        1 + (limit - 1) * _MARGIN**2,
        settings.max_noise_gain or _noise_bound(loop, Plants.of(checks[:1])),
        settings.derivative_filter,
        settings.derivative_time if "derivative_time" in given else None,
    )
    choices = _choices(operation, checks, loop)
    search, checks, caveat, tuning = _tuned(search, choices, not settings.max_noise_gain)
    figures: dict[str, Any] = {
        key: float(f"{getattr(tuning, key):.4g}")
        for key in ("gain", "integral_time", "derivative_time")
    }
    figures["setpoint_weight"] = settings.setpoint_weight
    if "setpoint_weight" not in given and not _must_track(operation, loop):
        figures["setpoint_weight"] = _setpoint_weight(settings, loop, figures, checks[0])
    law = settings.build(replace(loop, design=figures))
    worst = max((check.worst(law) for check in checks), key=lambda found: found.peak)
    if worst.growth:
        raise DesignError(f"the best PID found is {worst.instability()}. Narrow the tolerances.")
    figures |= {
        "peak": worst.peak,
        "noise_gain": search.noise_gain(tuning, loop.period),
        "max_noise_gain": search.max_noise_gain,
    }
    return LoopDesign(
        figures,
        worst.peak <= limit,
        [*_verdict(figures, limit, worst, loop), f"Verified for {coverage(operation)}."],
        [*_warnings(operation, loop, caveat), *_wear(operation, loop, figures["noise_gain"])],
        [checks[0].chart(law, limit)],
        follows_recipe=True,
    )


def _situations(loop: LoopContext) -> tuple[Operation, list[dict[int, Controller]]]:
    """Return the points, and the laws around the loop: with the others in manual, and in auto."""
    operation, inner = operation_for(loop)
    plant = operation.plant
    outer = _outer_loops(operation, loop)
    others = {
        index: law
        for index, law in plant.linear_laws().items()
        if index not in outer and keeps_step(plant.loops[index], loop)
    }
    return operation, [inner] if others.keys() <= inner.keys() else [inner, others]


def _outer_loops(operation: Operation, loop: LoopContext) -> set[int]:
    plant, found = operation.plant, {operation.plant.position_of(loop)}
    for _ in plant.loops:
        for index, other in enumerate(plant.loops):
            if (inner := plant.inner_of(other)) and plant.position_of(inner) in found:
                found.add(index)
    return found


def _noise_bound(loop: LoopContext, plants: Plants) -> float:
    if noise := loop.noise.get(loop.outputs[0]):
        return _NOISE_SHARE * (loop.ranges[0][1] - loop.ranges[0][0]) / noise
    faster = plants.omega * loop.period * _NOISE_PERIODS >= 1
    if not (reach := float(np.median(abs(plants.responses[:, faster]).max(axis=1)))):
        raise DesignError("in the model, this actuator does not move this sensor.")
    return _NOISE_FACTOR / reach


def _wear(operation: Operation, loop: LoopContext, noise_gain: float) -> list[str]:
    """The bound on noise is at this loop's output, and an inner loop amplifies that again."""
    plant = operation.plant
    inner = plant.inner_of(plant.loops[plant.position_of(loop)])
    if not (inner and inner.law and (form := inner.law.linear_form())):
        return []
    moved = loop.noise.get(loop.outputs[0], 0.0) * noise_gain * float(abs(form.D).max())
    if (share := moved / np.ptp(inner.ranges[0])) < _WEARING_SHARE:
        return []
    return [
        f"Through the inner loop, noise moves {inner.inputs[0]} by {100 * share:.0f} % of its "
        "range. Lower max_noise_gain, or the inner loop's gain."
    ]


def _choices(operation: Operation, checks: list[LoopCheck], loop: LoopContext) -> list[_Choice]:
    """Return what to tune for, the best first, each with what it leaves out."""
    choices, plant = [(checks, "")], operation.plant
    for check, mode in zip(checks, ("manual", "auto"), strict=True) if len(checks) > 1 else ():
        choices.append(([check], f"The peak holds only while the other loops are in {mode}."))
    if len(_outer_loops(operation, loop)) > 1 and loop.inputs[0] in plant.inputs:
        first, output = operation.points[0], plant.outputs.index(loop.outputs[0])
        driven = first.B[:, plant.inputs.index(loop.inputs[0])]
        way = on_shortest_way(first.A != 0, driven != 0, first.C[output] != 0)
        held = replace(operation, points=[point.only(way) for point in operation.points])
        caveat = "The plant may run away under this loop alone: keep the outer loop in auto."
        choices.append(([LoopCheck(held, loop, {})], caveat))
    return choices


def _tuned(search: Search, choices: Sequence[_Choice], may_be_noisier: bool) -> _Tuned:
    """Return the best tuning, or else the nearest miss. An unstable plant needs some least gain."""

    def tried(peak: float, noise: float) -> _Tuned | None:
        eased = replace(
            search,
            max_peak=1 + (search.max_peak - 1) * peak,
            max_noise_gain=search.max_noise_gain * noise,
        )
        for checks, caveat in choices:
            if tuning := eased.best(Plants.of(checks)):
                return eased, checks, caveat, tuning
        return None

    steps = list(itertools.product((1, 1.5, 2.5, 6), (1, 3, 10) if may_be_noisier else (1,)))
    if found := tried(*steps[0]):
        return found
    if not (loosest := tried(*steps[-1])):
        raise DesignError(f"no PID is stable for every plant. {_obstacle(choices[0][0][0])}")
    return next(filter(None, itertools.starmap(tried, steps[1:-1])), loosest)


def _obstacle(check: LoopCheck) -> str:
    places = [point.place for point in check.points]
    growths = [system.growth for system in check.systems]
    if max(growths):
        return (
            f"Left alone, {places[int(np.argmax(growths))]} doubles an upset every "
            f"{describe(math.log(2) / max(growths))}. Shorten the period, narrow the tolerances, "
            "or raise max_noise_gain."
        )
    signs = np.sign(check.responses[:, 0, 0, 0].real)
    if (signs != signs[0]).any():
        return (
            f"The steady gain changes sign between {places[0]} and "
            f"{places[int((signs != signs[0]).argmax())]}. Narrow the tolerances or the setpoints."
        )
    return "Check that this actuator can hold this sensor, or narrow the tolerances."


def _must_track(operation: Operation, loop: LoopContext) -> bool:
    """Whether the setpoint ramps, or an outer loop moves it. A lower weight would lag behind."""
    profiles = list(loop.profiles.values())
    ramps = any(profile.at(time)[1] for profile in profiles for time in recipe_times([profile]))
    return ramps or len(_outer_loops(operation, loop)) > 1


def _setpoint_weight(
    settings: PidSettings, loop: LoopContext, figures: Mapping[str, Any], check: LoopCheck
) -> float:
    """Return the highest weight with which no plant overshoots by much."""
    plants = check.responses[:, :, 0, 0]
    for weight in np.linspace(1, 0, 11).round(1).tolist():
        law = settings.build(replace(loop, design={**figures, "setpoint_weight": weight}))
        feedback = check.response_of(law.linear_form())[:, 0, 0]
        forward = check.response_of(law.setpoint_form())[:, 0, 0]
        if abs(plants * forward / (1 + plants * feedback)).max() <= _SETPOINT_PEAK:
            return float(weight)
    return 0.0


def _verdict(
    figures: Mapping[str, Any], limit: float, worst: Worst, loop: LoopContext
) -> list[str]:
    met, noise = worst.peak <= limit, figures["noise_gain"]
    settings = (
        f"gain = {figures['gain']:g}, integral_time = {figures['integral_time']:g} s, "
        f"derivative_time = {figures['derivative_time']:g} s and "
        f"setpoint_weight = {figures['setpoint_weight']:g}"
    )
    lines = [
        f"With {settings}, the specification {'holds' if met else 'is missed'}: the worst "
        f"sensitivity peak is {worst.peak:.3f}, against a limit of {limit:g}.",
        f"That is for {worst.point.place}.",
    ]
    if not met:
        lines.append(
            "No PID keeps the limit for every plant. Raise max_peak or max_noise_gain, shorten "
            "the period, or narrow the tolerances."
        )
    bound = f"max_noise_gain, {figures['max_noise_gain']:.3g}"
    binds = noise > 0.98 * figures["max_noise_gain"]
    lines.append(
        f"Noise in {loop.outputs[0]} reaches the output {noise:.3g} times as large. "
        + (f"That is {bound}: raise it for tighter control." if binds else f"It is within {bound}.")
    )
    return lines


def _warnings(operation: Operation, loop: LoopContext, caveat: str) -> list[str]:
    found = [caveat] if caveat else []
    if loop.inputs[0] in operation.plant.inputs and loop.inputs[0].endswith(".setpoint"):
        found.append(
            "The inner loop is taken as instant and exact, since its law is not linear or its "
            "period does not divide this one. Simulate the cascade."
        )
    return found
