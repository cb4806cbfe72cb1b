"""Validates an operator's commands, and carries them out."""

import math
from collections.abc import Callable, Iterable

from ...config.errors import unknown
from ..signals import Command, Event
from .controls import Controls
from .loop import Loop
from .outlets import CascadeOutlet


class Refusal(Exception):
    """The command changed nothing. The message says why."""


def obey(command: Command, controls: Controls) -> Event:
    """Carry a command out, or refuse it. Return the verdict."""
    board = controls.board
    if command.kind == "alarm":  # from outside the scan, and not from the operator
        if command.value is None:
            board.alarms.clear(command.target, "it works again")
        else:
            board.alarms.sound(command.target, str(command.value))
        return Event(board.time, "command", command.target, command.kind)
    words = " ".join(str(part) for part in (command.kind, command.target) if part)
    words += "" if command.value is None else f" {command.value}"
    try:
        _position("command", command.kind, _COMMANDS)
        caution = _COMMANDS[command.kind](command, controls)
    except Refusal as refusal:
        return board.tell("refused", "operator", f"{words}: {refusal}")
    return board.tell("command", "operator", words + (caution or ""))


def _mode(command: Command, controls: Controls) -> str | None:
    loop = controls.loops[_position("loop", command.target, controls.rig.loops)]
    _position("mode", str(command.value), ("auto", "manual"))
    _refuse_during_a_trip(controls)
    if command.value == "auto":
        controls.automate(loop)
        return _unless_in_auto(loop, f"{loop.name} waits")
    loop.switch("manual")
    outer = [o.name for o, outlet in controls.cascades if outlet.inner is loop and o.mode == "auto"]
    return f"; {outer[0]} waits until {loop.name} is in auto" if outer else None


def _setpoint(command: Command, controls: Controls) -> str | None:
    sensor = _position("sensor", command.target, controls.rig.sensors)
    limits = controls.rig.sensors[command.target]
    value = _within(command.value, limits.setpoint_range)
    for outer, outlet in controls.cascades:
        if outlet.sensor == sensor:
            if outer.mode != "manual" or outlet.inner.mode != "auto":
                raise Refusal(f"put {outer.name} in manual and {outlet.inner.name} in auto first")
            outlet.put([value])
            outlet.moved = True
            break
    else:
        if sensor not in controls.board.setpoints:
            raise Refusal("the rig gives this sensor no setpoint")
        controls.board.setpoints.override(sensor, value)
    # Not refused: it is how an engineer proves a trip.
    if not limits.trip_below < value < limits.trip_above:
        return f"; the plant will trip if {command.target} gets there"
    if not limits.keep_above <= value <= limits.keep_below:
        kept = min(max(value, limits.keep_above), limits.keep_below)
        return f"; {command.target} is kept from going beyond {kept:g}"
    measuring = [loop for loop in controls.loops if sensor in loop.sensors]
    return _unless_in_auto(measuring[0], "it has no effect") if measuring else None


def _output(command: Command, controls: Controls) -> str | None:
    actuator = _position("actuator", command.target, controls.rig.actuators)
    _refuse_during_a_trip(controls)
    for loop in controls.loops:
        if actuator in loop.actuators and loop.mode != "manual":
            raise Refusal(f"put the loop {loop.name} in manual first")
    allowed = controls.rig.actuators[command.target].range
    controls.board.actuators.demands[actuator] = _within(command.value, allowed)
    controls.tests.end([actuator], "the operator has set the output")
    return "; a shadow run writes nothing" if controls.board.shadow else None


def _recipe(command: Command, controls: Controls) -> str | None:
    setpoints = controls.board.setpoints
    actions = {"hold": setpoints.hold, "resume": setpoints.resume}
    _position("action", str(command.value), actions)
    actions[str(command.value)]()
    stopped = [name for name, one in setpoints.states().items() if one["state"] == "stopped"]
    if stopped:
        return f"; the profile of {' and '.join(stopped)} stands until its loop is in auto"
    return None


def _reset(command: Command, controls: Controls) -> None:
    board = controls.board
    if not board.trip:
        raise Refusal("no trip is latched")
    if board.cause:
        raise Refusal(f"a cause still stands: {board.cause[1]}")
    if board.actuators.written != board.actuators.safe and not board.shadow:
        raise Refusal("the safe values have not been written yet")
    controls.unlatch()


def _acknowledge(command: Command, controls: Controls) -> None:
    controls.board.alarms.acknowledge()


def _safe(command: Command, controls: Controls) -> None:
    if controls.board.shadow:
        raise Refusal("a shadow run writes nothing, so it cannot make the plant safe")
    if not controls.board.trip:
        controls.latch("operator", "the operator sent the plant safe")


def _stop(command: Command, controls: Controls) -> None:
    """Ending the run is the runner's job. It records this, and a replay passes it on."""


def _unless_in_auto(loop: Loop, outcome: str) -> str | None:
    """Return a caution that names the loops between `loop` and its actuators that are not."""
    chain = [loop]
    while isinstance(outlet := chain[-1].outlet, CascadeOutlet):
        chain.append(outlet.inner)
    idle = [one.name for one in chain if one.mode != "auto"]
    verb = "is" if len(idle) == 1 else "are"
    return f"; {outcome} until {' and '.join(idle)} {verb} in auto" if idle else None


def _refuse_during_a_trip(controls: Controls) -> None:
    if trip := controls.board.trip:
        raise Refusal(f"reset the trip first: {trip.message}")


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
_COMMANDS: dict[str, Callable[[Command, Controls], str | None]] = {
    "mode": _mode,
    "setpoint": _setpoint,
    "output": _output,
    "recipe": _recipe,
    "ack": _acknowledge,
    "reset": _reset,
    "safe": _safe,
    "stop": _stop,
}
