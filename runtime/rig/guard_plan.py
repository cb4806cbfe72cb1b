"""Works out which demands give way to each `keep_below` and `keep_above`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ...config.errors import InputError, under, unknown
from ...config.schema.rig import ActuatorSettings, RigSettings
from ...controllers.estimators import estimated_parameters
from ...controllers.guard.plan import Driven, GuardPlan, KeptPlan, LeverPlan, Sensed
from ...controllers.guard.timing import start_value, timing_of
from ...plants.model import Model
from ...plants.views import Combined
from .loop_plan import LoopPlan


def plan_guard(
    settings: RigSettings,
    model: Model,
    tolerances: Mapping[str, float],
    loops: Mapping[str, LoopPlan],
    period: float,
) -> GuardPlan | None:
    """Raises InputError."""
    plan = GuardPlan(
        model,
        period,
        {n: Sensed(s.signal, s.formula, s.noise or 0.0) for n, s in settings.sensors.items()},
        {n: _driven(a) for n, a in settings.actuators.items()},
        tolerances,
        estimated_parameters(model, settings.estimator),
    )
    kept = []
    for name, sensor in settings.sensors.items():
        if math.isfinite(sensor.keep_above) or math.isfinite(sensor.keep_below):
            with under("sensors", name):
                kept.append(_plan_kept(settings, plan, loops, name))
    return replace(plan, kept=kept) if kept else None


def _driven(a: ActuatorSettings) -> Driven:
    dwell = max(a.min_on, a.min_off) if a.switch and not a.cycle else None
    return Driven(a.signal, a.range, a.rate, a.cycle or 0.0, dwell)


def _plan_kept(
    settings: RigSettings, plan: GuardPlan, loops: Mapping[str, LoopPlan], name: str
) -> KeptPlan:
    """Its own lever is the one named, or of the loop that measures it, or else the strongest."""
    sensor, index = settings.sensors[name], list(settings.sensors).index(name)
    key = "keep_below" if math.isfinite(sensor.keep_below) else "keep_above"
    if not settings.plant:
        remedy = "Add a [plant], or use `only_if`, `at_most` or a trip limit."
        raise InputError("to keep a limit needs a model", remedy, (key,))
    bounds = sensor.keep_above, sensor.keep_below
    with under(key):
        start = start_value(plan, name)
    finite = [bound for bound in bounds if math.isfinite(bound)]
    scale = max(max(abs(bound - start), 0.01 * abs(bound)) for bound in finite) or 1.0
    levers = list(_levers(settings, plan, loops, name, scale))

    measuring = [loop for loop in loops if index in loops[loop].sensors]
    if (chosen := sensor.keep_with) is not None and chosen not in loops:
        actuator = _free_actuator(settings, chosen)
        own = [lever for lever in levers if lever.actuators == [actuator]]
    elif named := {_innermost(loops, loop) for loop in ([chosen] if chosen else measuring)}:
        own = [lever for lever in levers if lever.loop in named]
    else:
        own = [lever for lever in levers if lever.loop or _is_dosed(settings, lever)]
    if not own:
        problem = "in the model, no loop that could keep this bound moves the sensor"
        if chosen and chosen not in loops:
            problem = f"in the model, {chosen} does not move the sensor"
        remedy = "Name another loop or actuator in `keep_with`, or use a trip limit."
        raise InputError(problem, remedy, (key,))
    first = max(own, key=lambda lever: lever.timing.authority)
    others = [x for x in levers if x is not first and (x.loop or _is_dosed(settings, x))]
    return KeptPlan(name, bounds, sensor.keep_time, [first, *others], scale)


def _free_actuator(settings: RigSettings, name: str) -> int:
    driven = {actuator: loop for loop, one in settings.loops.items() for actuator in one.drives}
    if name in driven and name in settings.actuators:
        problem = f"{name} is driven by a loop"
        raise InputError(problem, f"Name that loop, {driven[name]!r}.", ("keep_with",))
    if name not in settings.actuators:
        known = [*settings.loops, *(one for one in settings.actuators if one not in driven)]
        raise unknown("loop or actuator", name, known, ("keep_with",))
    return list(settings.actuators).index(name)


def _is_dosed(settings: RigSettings, lever: LeverPlan) -> bool:
    name = list(settings.actuators)[lever.actuators[0]]
    return any(step.dose and step.dose.actuator == name for step in settings.procedure)


def _innermost(loops: Mapping[str, LoopPlan], name: str) -> str:
    """A cascade gives way where it moves the actuators, so that the inner loop's lag counts."""
    if (sensor := loops[name].inner_sensor) is None:
        return name
    return _innermost(loops, next(other for other in loops if sensor in loops[other].sensors))


def _levers(
    settings: RigSettings, plan: GuardPlan, loops: Mapping[str, LoopPlan], name: str, scale: float
) -> Iterator[LeverPlan]:
    """Yield each demand that moves the sensor."""
    actuators = list(settings.actuators.values())
    spans = [high - low for low, high in (actuator.range for actuator in actuators)]
    found: list[tuple[str | None, int, dict[int, float], float]] = []
    for loop, one in loops.items():
        if isinstance(view := one.context.model, Combined):
            signs = [_pull(view, actuators[index].signal, plan) for index in one.actuators]
            moves = {i: sign * spans[i] for i, sign in zip(one.actuators, signs, strict=True)}
            found.append((loop, 0, moves, one.context.period))
        else:
            found += [
                (loop, position, {index: spans[index]}, one.context.period)
                for position, index in enumerate(one.actuators)
            ]
    driven = {index for one in loops.values() for index in one.actuators}
    found += [(None, 0, {i: span}, plan.period) for i, span in enumerate(spans) if i not in driven]
    shortest = (settings.sensors[name].keep_time or 0.0) / 4
    for owner, position, moves, period in found:
        if timing := timing_of(plan, name, moves, period, scale, shortest):
            yield LeverPlan(owner, position, list(moves), timing)


def _pull(view: Combined, signal: str, plan: GuardPlan) -> int:
    """Return 1 if an actuator opens as the shared demand rises, and else -1."""
    model, ranges = view.base, {a.signal: a.range for a in plan.actuators.values()}
    low, high = (
        view.value_of(
            model.start_state,
            [end if name == signal else one.start for name, one in model.inputs.items()],
        )
        for end in ranges[signal]
    )
    return 1 if high >= low else -1
