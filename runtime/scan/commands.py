"""Validates an operator's commands, and carries them out."""

import math
from collections.abc import Callable, Iterable

from ...config.errors import InputError, unknown
from ..signals import Command, Event
from .controls import Controls
from .loop import Loop
from .outlets import CascadeOutlet

_LONGEST_NOTE = 1000  # characters

_RESET_FIRST = "reset the trip first"
_IN_LOCAL = "the PLC does not follow this run (remote is 0); switch it to remote first"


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
    if command.kind == "step" and command.value:  # its amount comes last
        words = f"step {command.value} {command.target}".rstrip()
    try:
        _position("command", command.kind, _COMMANDS)
        caution = _COMMANDS[command.kind](command, controls)
    except Refusal as refusal:
        return board.tell("refused", "operator", f"{words}: {refusal}")
    if command.kind == "note":  # it is in the record already, as a note
        return Event(board.time, "command", "operator", words)
    return board.tell("command", "operator", words + (caution or ""))


def _mode(command: Command, controls: Controls) -> str | None:
    loop = controls.loops[_position("loop", command.target, controls.rig.loops)]
    _position("mode", str(command.value), ("auto", "manual"))
    _refuse_during_a_trip(controls)
    if command.value == "auto":
        if controls.moves(loop, controls.board.devices.actuators_in("local")):
            raise Refusal(_IN_LOCAL)
        controls.automate(loop)
        if loop in controls.awaits_plc:
            return "; it waits until the PLC follows this run"
        return _unless_in_auto(loop, f"{loop.name} waits")
    loop.switch("manual")
    controls.awaits_plc = [one for one in controls.awaits_plc if one is not loop]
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
        if controls.procedure and command.target in controls.procedure.orders:
            controls.procedure.orders.override(command.target, value)
        elif sensor in controls.board.setpoints:
            controls.board.setpoints.override(sensor, value)
        else:
            raise Refusal("the rig gives this sensor no setpoint")
    # Not refused: it is how an engineer proves a trip.
    if not limits.trip_below < value < limits.trip_above:
        return f"; the plant will trip if {command.target} gets there"
    if not limits.keep_above <= value <= limits.keep_below:
        kept = min(max(value, limits.keep_above), limits.keep_below)
        return f"; {command.target} is kept from going beyond {kept:g}"
    measuring = [loop for loop in controls.loops if sensor in loop.sensors]
    return _unless_in_auto(measuring[0], "it has no effect") if measuring else None


def output_lock(actuator: int, controls: Controls) -> tuple[str, str] | None:
    """Return what keeps the operator from setting an output: in a word, and as a refusal."""
    constraint, procedure = controls.constraints.get(actuator), controls.procedure
    if (trip := controls.board.trip) and not (constraint and constraint.holds):
        return "trip", f"{_RESET_FIRST}: {trip.message}"
    for loop in controls.loops:
        if actuator in loop.actuators and loop.mode == "auto":
            return "auto", f"put the loop {loop.name} in manual first"
    if actuator in controls.board.devices.actuators_in("awaited", "local"):
        return "local", _IN_LOCAL
    dose = procedure.step.dose if procedure and procedure.state == "running" else None
    if dose and dose.pump == actuator and not dose.done:
        return "dose", f"a dose runs on {dose.settings.actuator}; `recipe hold` stops it"
    return None


def _output(command: Command, controls: Controls) -> str | None:
    name, procedure = command.target, controls.procedure
    actuator = _position("actuator", name, controls.rig.actuators)
    constraint = controls.constraints.get(actuator)
    if lock := output_lock(actuator, controls):
        raise Refusal(lock[1])
    actuators = controls.board.actuators
    value = _within(command.value, controls.rig.actuators[name].range)
    if constraint and constraint.blocked and value != actuators.safe[actuator]:
        raise Refusal(f"{name} is blocked: {constraint.blocked}")
    if procedure:
        procedure.orders.override(name, value)
    actuators.demands[actuator] = value
    actuators.scripted.discard(actuator)
    controls.tests.end([actuator], "the operator has set the output")
    if controls.board.shadow:
        return "; a shadow run writes nothing"
    if constraint and value != actuators.safe[actuator] and constraint.allowed(value) != value:
        return f"; its moving limits keep it at {constraint.allowed(value):.4g} for now"
    return None


def _recipe(command: Command, controls: Controls) -> str | None:
    setpoints, procedure = controls.board.setpoints, controls.procedure
    actions = {"hold": setpoints.hold, "resume": setpoints.resume}
    _position("action", str(command.value), actions)
    if not (procedure or controls.rig.profiles):
        raise Refusal("the rig has no procedure and no setpoints")
    if procedure and command.value == "hold":
        procedure.hold("the operator has held it")
        controls.awaits_plc = [one for one in controls.awaits_plc if one is not procedure]
    elif procedure:
        _refuse_during_a_trip(controls)
        if cause := controls.board.cause:
            raise Refusal(f"the plant is tripping: {cause[1]}")
        if controls.board.devices.local:
            raise Refusal(_IN_LOCAL)
        procedure.resume()
    actions[str(command.value)]()
    stopped = [name for name, one in setpoints.states().items() if one["state"] == "stopped"]
    if stopped:
        return f"; the profile of {' and '.join(stopped)} stands until its loop is in auto"
    stepped = controls.rig.settings.loops_with_steps
    idle = [
        loop.name for loop in controls.loops if loop.name not in stepped and loop.mode != "auto"
    ]
    if procedure and idle and command.value == "resume":
        return f"; no step puts {' or '.join(idle)} in auto, so do that yourself"
    return None


def _step(command: Command, controls: Controls) -> str | None:
    action, amount = (command.value, command.target) if command.value else (command.target, "")
    _position("action", str(action), ("confirm", "skip"))
    if not (procedure := controls.procedure):
        raise Refusal("the rig has no procedure")
    if procedure.state == "done":
        raise Refusal("the procedure has ended")
    dose = procedure.step.dose
    if amount and not (action == "confirm" and dose and dose.question):
        raise Refusal("no amount is asked for")
    if action == "skip":
        if procedure.state == "ready":
            raise Refusal("the procedure has not started; `recipe resume` starts it")
        procedure.leave("skipped")
    elif not procedure.question:
        raise Refusal("no question is open")
    else:
        try:
            procedure.confirm(_within(float(amount), (0, math.inf)) if amount else None)
        except ValueError:
            raise Refusal("the amount is not a number") from None
    return "; the procedure is held until `recipe resume`" if procedure.state == "held" else None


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
    alarms = controls.board.alarms
    sources = dict.fromkeys(alarm.source for alarm in alarms.listed)
    if command.target and command.target not in sources:
        raise Refusal(f"no alarm has this source; listed: {', '.join(sources) or 'none'}")
    alarms.acknowledge(command.target)


def _tune(command: Command, controls: Controls) -> str:
    loop = controls.loops[_position("loop", command.target, controls.rig.loops)]
    try:
        return f"; it had {controls.tunings.change(loop, str(command.value or ''))}"
    except InputError as error:
        raise Refusal(str(error)) from None


def _note(command: Command, controls: Controls) -> None:
    text = f"{command.target}{'' if command.value is None else command.value}".strip()
    if not 0 < len(text) <= _LONGEST_NOTE:
        raise Refusal(f"a note has 1 to {_LONGEST_NOTE} characters")
    controls.board.tell("note", "operator", text)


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
        raise Refusal(f"{_RESET_FIRST}: {trip.message}")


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
    "step": _step,
    "tune": _tune,
    "note": _note,
    "ack": _acknowledge,
    "reset": _reset,
    "safe": _safe,
    "stop": _stop,
}
