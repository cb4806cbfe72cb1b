"""Validates an operator's commands, and carries them out on a scan."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from ...config.errors import unknown
from ..signals import Command

if TYPE_CHECKING:
    from .scan import Scan


class Refusal(Exception):
    """The command changed nothing. The message says why."""


def obey(command: Command, scan: "Scan") -> tuple[str, str]:
    """Carry a command out, or refuse it. Return the kind and the message of the verdict."""
    words = " ".join(str(part) for part in (command.kind, command.target) if part)
    words += "" if command.value is None else f" {command.value}"
    try:
        _position("command", command.kind, _COMMANDS)
        caution = _COMMANDS[command.kind](command, scan)
    except Refusal as refusal:
        return "refused", f"{words}: {refusal}"
    return "command", words + (caution or "")


def _mode(command: Command, scan: "Scan") -> None:
    loop = scan.loops[_position("loop", command.target, scan.rig.loops)]
    _position("mode", str(command.value), ("auto", "manual"))
    _refuse_during_a_trip(scan)
    if command.value == "auto":
        loop.switch("auto")
        scan.tests.end(loop.actuators, "its loop is in auto")
        scan.setpoints.start(loop.sensors)
    else:
        loop.switch("manual")


def _setpoint(command: Command, scan: "Scan") -> str | None:
    sensor = _position("sensor", command.target, scan.rig.sensors)
    limits = scan.rig.sensors[command.target]
    value = _within(command.value, limits.setpoint_range)
    for outer, outlet in scan.cascades:
        if outlet.sensor == sensor:
            if outer.mode != "manual" or outlet.inner.mode != "auto":
                raise Refusal(f"put {outer.name} in manual and {outlet.inner.name} in auto first")
            outlet.put([value])
            break
    else:
        if sensor not in scan.setpoints:
            raise Refusal("the rig gives this sensor no setpoint")
        scan.setpoints.override(sensor, value)
    # Not refused: it is how an engineer proves a trip.
    if not limits.trip_below < value < limits.trip_above:
        return f"; the plant will trip if {command.target} gets there"
    return None


def _output(command: Command, scan: "Scan") -> None:
    actuator = _position("actuator", command.target, scan.rig.actuators)
    _refuse_during_a_trip(scan)
    for loop in scan.loops:
        if actuator in loop.actuators and loop.mode != "manual":
            raise Refusal(f"put the loop {loop.name} in manual first")
    allowed = scan.rig.actuators[command.target].range
    scan.actuators.demands[actuator] = _within(command.value, allowed)
    scan.tests.end([actuator], "the operator has set the output")


def _recipe(command: Command, scan: "Scan") -> None:
    actions = {"hold": scan.setpoints.hold, "resume": scan.setpoints.resume}
    _position("action", str(command.value), actions)
    actions[str(command.value)]()


def _reset(command: Command, scan: "Scan") -> None:
    if not scan.trip:
        raise Refusal("no trip is latched")
    if scan.cause:
        raise Refusal(f"a cause still stands: {scan.cause[1]}")
    if scan.actuators.written != scan.actuators.safe and not scan.shadow:
        raise Refusal("the safe values have not been written yet")
    scan.unlatch()


def _acknowledge(command: Command, scan: "Scan") -> None:
    scan.alarms.acknowledge()


def _safe(command: Command, scan: "Scan") -> None:
    if scan.shadow:
        raise Refusal("a shadow run writes nothing, so it cannot make the plant safe")
    scan.latch("operator", "the operator sent the plant safe")


def _stop(command: Command, scan: "Scan") -> None:
    """Ending the run is the runner's job. It records this, and a replay passes it on."""


def _refuse_during_a_trip(scan: "Scan") -> None:
    if scan.trip:
        raise Refusal(f"reset the trip first: {scan.trip.message}")


def _position(what: str, name: str, known: Iterable[str]) -> int:
    names = list(known)
    if name not in names:
        raise Refusal(str(unknown(what, name, names)))
    return names.index(name)


def _within(value: float | str | None, allowed: tuple[float, float]) -> float:
    if not isinstance(value, int | float) or not math.isfinite(value):
        raise Refusal("the value is not a finite number")
    if not allowed[0] <= value <= allowed[1]:
        raise Refusal(f"the value is outside {allowed[0]:g} to {allowed[1]:g}")
    return float(value)


# Each may return a caution for its verdict.
_COMMANDS: dict[str, Callable[[Command, "Scan"], str | None]] = {
    "mode": _mode,
    "setpoint": _setpoint,
    "output": _output,
    "recipe": _recipe,
    "ack": _acknowledge,
    "reset": _reset,
    "safe": _safe,
    "stop": _stop,
}
