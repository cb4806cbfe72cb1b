"""Finds a rig's formulas, checks their names, and orders the computed sensors."""

from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter

from ...config.durations import describe
from ...config.errors import InputError, Key, under, unknown
from ...config.formulas.history import MOST_SCANS, WINDOWED
from ...config.formulas.parsing import Node, error_at, names_in, parse
from ...config.schema.rig import RigSettings

ESTIMATE = "estimate."
_KEYS = {"sensors": ("formula", "armed_if"), "actuators": ("only_if", "at_least", "at_most")}


def formulas_of(settings: RigSettings) -> Iterator[tuple[Key, str]]:
    for part, keys in _KEYS.items():
        for name, signal in getattr(settings, part).items():
            yield from (((part, name, key), text) for key in keys if (text := getattr(signal, key)))
    for name, loop in settings.loops.items():
        if isinstance(loop.feedforward, dict):
            for actuator, text in loop.feedforward.items():
                yield ("loops", name, "feedforward", actuator), text
        elif loop.feedforward:
            yield ("loops", name, "feedforward"), loop.feedforward
    for index, step in enumerate(settings.procedure):
        if step.until:
            yield ("procedure", index, "until"), step.until


def names_used(settings: RigSettings) -> set[str]:
    return {name for _, text in formulas_of(settings) for name in names_in(text)}


def check_formulas(settings: RigSettings, estimates: Iterable[str], period: float) -> None:
    """Raises InputError."""
    known = dict.fromkeys([*settings.sensors, *settings.actuators, "time"])
    known |= dict.fromkeys(f"{name}.setpoint" for name in settings.with_setpoint)
    known |= dict.fromkeys(ESTIMATE + name for name in estimates)
    known |= dict.fromkeys(["step_time"] if settings.procedure else [])
    for key, text in formulas_of(settings):
        with under(*key):
            for node in parse(text).walk():
                if node.kind == "name" and node.name not in known:
                    raise error_at(text, node.place, *_why_unknown(node, settings, known))
                if node.kind in WINDOWED and not period <= node.number <= MOST_SCANS * period:
                    remedy = f"Give {describe(period)} to {describe(MOST_SCANS * period)}."
                    raise error_at(text, node.place, "the time does not fit the scan", remedy)
    computing_order(settings)


def computing_order(settings: RigSettings) -> list[str]:
    """Return the computed sensors, each after those that it needs. Raises InputError."""
    needs = {name: names_in(s.formula) for name, s in settings.sensors.items() if s.formula}
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        circle = error.args[1][::-1]
        problem = f"the formulas run in a circle: {' needs '.join(circle)}"
        raise InputError(problem, "Break it.", ("sensors", circle[0], "formula")) from None


def _why_unknown(node: Node, settings: RigSettings, known: Iterable[str]) -> tuple[str, str]:
    name = node.name
    if name.startswith(ESTIMATE) and not settings.plant:
        return f"{name} needs a model", "Add a [plant]."
    if name.removesuffix(".setpoint") in settings.sensors:
        return f"there is no {name}", "Give the sensor a setpoint."
    if name == "step_time":
        return "step_time needs a procedure", "Use `time`."
    error = unknown("name", name, known)
    return error.problem, error.remedy
