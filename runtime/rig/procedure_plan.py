"""Refuses a step that can never work, and works out what a procedure will ask of the rig."""

import math
from collections.abc import Iterator, Mapping

from ...config.durations import describe
from ...config.errors import InputError, under, unknown
from ...config.formulas.evaluation import Evaluator
from ...config.formulas.parsing import Node, error_at, names_in, parse
from ...config.schema.procedure import DoseSettings, StepSettings, flow_unit
from ...config.schema.profiles import Points
from ...config.schema.rig import RigSettings, inner_sensor
from .formula_plan import names_used

_TURNS = ("", "1", "r", "rev", "U")  # per minute, these are a stirrer's speed and no flow


def check_procedure(settings: RigSettings) -> None:
    """Raises InputError."""
    named = settings.loops_with_steps
    modes = {name: "manual" if name in named else "auto" for name in settings.loops}
    followed = {sensor for loop in settings.loops.values() for sensor in loop.measures}
    followed |= {n.removesuffix(".setpoint") for n in names_used(settings) if ".setpoint" in n}
    for index, step in enumerate(settings.procedure):
        with under("procedure", index):
            for loop in step.mode.keys() - modes.keys():
                raise unknown("loop", loop, modes, ("mode", loop))
            modes |= step.mode
            for name, value in step.targets.items():
                with under("set" if name in step.set else "ramp", name):
                    if name in settings.sensors:
                        _check_setpoint(settings, name, value, name in followed)
                    else:
                        _check_output(settings, name, value, modes)
            if step.dose:
                with under("dose"):
                    _check_dose(settings, step.dose)
            if step.until:
                with under("until"):
                    _check_condition(settings, step.until)
            if step.on_timeout != "next" and step.timeout <= (least := _least(settings, step)):
                problem = f"the step takes at least {describe(least)}, so it is always overdue"
                raise InputError(problem, "Lengthen the timeout.", ("timeout",))


def cautions(settings: RigSettings) -> Iterator[str]:
    for step in settings.procedure:
        for name, value in step.targets.items():
            flow = name in settings.actuators and is_flow(settings.actuators[name].unit)
            if flow and value:
                stays = "which keeps flowing through a hold. A `dose` would stop"
                yield f"the step {step.name!r} sets {name} to {value:g}, {stays}."


def is_flow(unit: str) -> bool:
    return (flow := flow_unit(unit)) is not None and flow[0] not in _TURNS


def planned(settings: RigSettings) -> tuple[dict[str, Points], float]:
    """Return each setpoint's course and the whole time, if no step has to wait for the plant."""
    points, times = timetable(settings, {})
    return {name: Points(c) for name, c in points.items() if name in settings.sensors}, times[-1]


def timetable(
    settings: RigSettings, starts: Mapping[str, float]
) -> tuple[dict[str, list[tuple[float, float]]], list[float]]:
    """Return the points of each setpoint and output, and the times between which the steps run.

    A first ramp begins at its value in `starts`, or else is taken as done at once.
    """
    points: dict[str, list[tuple[float, float]]] = {}
    times = [0.0]
    for step in settings.procedure:
        time, takes = times[-1], _least(settings, step)
        for name, value in step.targets.items():
            course = points.setdefault(name, [])
            stands = name in step.ramp or name in settings.actuators
            start = course[-1][1] if course else starts.get(name, value) if stands else value
            seconds = step.ramp[name].seconds_from(start) if name in step.ramp else 0.0
            course += [(time, start), (time + seconds, value)]
            takes = max(takes, seconds + step.stable_for)
        times.append(time + takes)
    return points, times


def dosing_time(settings: RigSettings, dose: DoseSettings) -> float:
    flow = flow_unit(settings.actuators[dose.actuator].unit)
    return dose.amount / dose.rate * flow[1] if flow else 0.0


def longest_rehearsal(settings: RigSettings, period: float) -> float:
    """Return the seconds after which a simulation gives up on a step that waits for ever."""
    timeouts = sum(step.timeout for step in settings.procedure if step.timeout < math.inf)
    return 2 * planned(settings)[1] + timeouts + min(86_400, 200_000 * period)


def _least(settings: RigSettings, step: StepSettings) -> float:
    times = [step.lasts, step.stable_for, *(ramp.over or 0.0 for ramp in step.ramp.values())]
    return max(*times, dosing_time(settings, step.dose) if step.dose else 0.0)


def _check_setpoint(settings: RigSettings, name: str, value: float, followed: bool) -> None:
    if name in settings.setpoints:
        raise InputError("[setpoints] gives this setpoint too", "Keep one of the two.")
    for outer, loop in settings.loops.items():
        if inner_sensor(loop) == name:
            raise InputError(f"the loop {outer!r} drives this setpoint", "Set that loop's own.")
    if not followed:
        raise InputError(f"no loop measures {name!r}", "Add a loop, or set an actuator.")
    sensor = settings.sensors[name]
    _within(value, sensor.setpoint_range, "the sensor's setpoint_range")
    _within(value, (sensor.trip_below, sensor.trip_above), "the trip limits", sensor.armed_if)


def _check_output(settings: RigSettings, name: str, value: float, modes: dict[str, str]) -> None:
    if name not in settings.actuators:
        raise unknown("actuator or sensor", name, [*settings.actuators, *settings.sensors])
    if settings.actuators[name].test:
        raise InputError("its `test` moves this actuator too", "Keep one of the two.")
    for loop, wiring in settings.loops.items():
        if name in wiring.drives and modes.get(loop) != "manual":
            remedy = f'Give the step `mode = {{ {loop} = "manual" }}`.'
            raise InputError(
                f"the loop {loop!r} drives {name!r}", remedy if modes else "Remove one."
            )
    _within(value, settings.actuators[name].range, "the actuator's range")


def _check_dose(settings: RigSettings, dose: DoseSettings) -> None:
    if dose.actuator not in settings.actuators:
        raise unknown("actuator", dose.actuator, settings.actuators, ("actuator",))
    pump = settings.actuators[dose.actuator]
    with under("actuator"):
        _check_output(settings, dose.actuator, pump.safe_from(pump.range[0]), {})
        if not flow_unit(pump.unit):
            problem = f"the unit of {dose.actuator!r} is {pump.unit!r}, which is no flow"
            raise InputError(
                problem, 'Give it a unit that ends in /s, /min or /h, such as "g/min".'
            )
        if pump.safe != 0:
            problem = f"a trip would not stop {dose.actuator!r}, whose safe value is {pump.safe}"
            raise InputError(problem, "Give it `safe = 0`.")
    with under("rate"):
        _within(dose.rate, pump.range, "the actuator's range")
        if pump.switch and not pump.cycle and dose.rate != pump.range[1]:
            raise InputError("the pump is either on or off", f"Give {pump.range[1]:g}.")
    if dose.counted_by is not None and dose.counted_by not in settings.sensors:
        raise unknown("sensor", dose.counted_by, settings.sensors, ("counted_by",))


def _within(value: float, ends: tuple[float, float], what: str, unless: object = None) -> None:
    if not (unless or ends[0] <= value <= ends[1]):
        problem = f"{value:g} is outside {what}, {ends[0]:g} to {ends[1]:g}"
        raise InputError(problem, "Change one of the two.")


def _check_condition(settings: RigSettings, text: str) -> None:
    tree = parse(text)
    constant = not names_in(text) and all(node.kind != "total" for node in tree.walk())
    if (constant and not abs(Evaluator({}, 1.0).compile(text)()) > 0) or _never(settings, tree):
        remedy = "Compare it with the ranges and the trip limits."
        raise error_at(text, tree.place, "this can never come true", remedy)


def _never(settings: RigSettings, node: Node) -> bool:
    """Whether a condition asks for what the ranges and the trip limits rule out."""
    if node.kind in ("and", "or"):
        return (any if node.kind == "and" else all)(_never(settings, p) for p in node.parts)
    if node.kind not in ("<", "<=", ">", ">="):
        return False
    smaller, larger = node.parts if "<" in node.kind else node.parts[::-1]
    gap = _reach(settings, larger)[1] - _reach(settings, smaller)[0]
    return gap < 0 if "=" in node.kind else gap <= 0


def _reach(settings: RigSettings, node: Node) -> tuple[float, float]:
    if node.kind == "number":
        return node.number, node.number
    if node.kind == "negative":
        low, high = _reach(settings, node.parts[0])
        return -high, -low
    if node.name in settings.actuators:
        return settings.actuators[node.name].range
    if (sensor := settings.sensors.get(node.name)) and not sensor.armed_if:
        return max(sensor.valid[0], sensor.trip_below), min(sensor.valid[1], sensor.trip_above)
    return 0.0 if node.kind in ("abs", "sqrt") else -math.inf, math.inf
