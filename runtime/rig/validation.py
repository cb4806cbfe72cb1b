"""Checks that span a rig's tables, or need its plant. Each raises InputError."""

import math
from collections.abc import Iterable

from ...config.errors import InputError, Key, under, unknown
from ...config.schema.device_checks import check_devices
from ...config.schema.rig import RigSettings, inner_sensor
from ...plants.model import Model

RESERVED_NAMES = (
    "time",
    "lateness",
    "true",
    "estimate",
    "heartbeat",
    "plc_heartbeat",
    "trip",
    "alarm",
)
_SHORTEST_PERIOD = 1e-4


def check_signals(settings: RigSettings, model: Model) -> None:
    for part in ("sensors", "actuators", "loops"):
        for name in getattr(settings, part):
            # Names become columns, such as `T.setpoint`, and tags.
            if not name.strip() or "." in name or not name.isprintable():
                problem = "a name cannot be empty, or hold a dot or a control character"
                raise InputError(problem, "Rename it.", (part, name))
            if name in RESERVED_NAMES or (part == "actuators" and name in settings.sensors):
                raise InputError("this name is taken", "Rename it.", (part, name))
    for name, sensor in settings.measured.items():
        _require(sensor.signal, model.equations.outputs, "signal", ("sensors", name, "signal"))
    driven: dict[str, str] = {}
    for name, actuator in settings.actuators.items():
        key = ("actuators", name, "signal")
        _require(actuator.signal, model.inputs, "signal", key)
        if driven.setdefault(actuator.signal, name) != name:
            problem = f"the actuator {driven[actuator.signal]!r} already sets {actuator.signal!r}"
            raise InputError(problem, "Keep one actuator for each of the plant's inputs.", key)
    check_devices(settings)


def check_loops(settings: RigSettings) -> None:
    key: Key
    for name in settings.setpoints:
        _require(name, settings.sensors, "sensor", ("setpoints", name))
    drivers: dict[str, str] = {}
    with_setpoint = set(settings.with_setpoint)
    for name, loop in settings.loops.items():
        for sensor in loop.measures:
            key = ("loops", name, "measures")
            _require(sensor, settings.sensors, "sensor", key)
            if loop.measures.count(sensor) > 1:
                raise InputError(f"{sensor!r} is listed twice", "Remove one.", key)
            if sensor not in with_setpoint:
                problem = f"the loop {name!r} has no setpoint"
                raise InputError(problem, "Add one to [setpoints].", ("setpoints", sensor))
        for actuator in loop.drives:
            key = ("loops", name, "drives")
            if inner := inner_sensor(loop):
                _check_cascade(settings, name, inner)
            else:
                _require(actuator, settings.actuators, "actuator", key)
            if actuator in drivers:
                problem = f"the loop {drivers[actuator]!r} already drives {actuator!r}"
                remedy = "Give each actuator one loop; `false` removes an inherited loop."
                raise InputError(problem, remedy, key)
            drivers[actuator] = name
    controlled = {sensor for loop in settings.loops.values() for sensor in loop.measures}
    for name, limits in settings.sensors.items():
        for limit in ("alarm_deviation", "trip_deviation", "trip_runaway"):
            if name not in controlled and getattr(limits, limit) < math.inf:
                problem = f"no loop measures {name!r}, so this would never act"
                remedy = "Remove it; `false` removes an inherited key."
                raise InputError(problem, remedy, ("sensors", name, limit))


def _check_cascade(settings: RigSettings, outer: str, sensor: str) -> None:
    key = ("loops", outer, "drives")
    _require(sensor, settings.sensors, "sensor", key)
    if sensor in settings.setpoints:
        problem = f"the loop {outer!r} drives this setpoint"
        raise InputError(problem, "Remove it from [setpoints].", ("setpoints", sensor))
    if not math.isfinite(settings.sensors[sensor].setpoint_range[0]):
        problem = f"the loop {outer!r} drives this setpoint, and needs limits for it"
        remedy = "Add `setpoint_range = [lowest, highest]`."
        raise InputError(problem, remedy, ("sensors", sensor, "setpoint_range"))
    following: str | None = sensor
    for _ in settings.loops:
        inner = [loop for loop in settings.loops.values() if following in loop.measures]
        if len(inner) != 1:
            problem = f"{len(inner)} loops measure {following!r}"
            raise InputError(problem, "A cascade needs exactly one inner loop.", key)
        if (following := inner_sensor(inner[0])) is None:
            return
    raise InputError("the cascade runs in a circle", "End it in a loop with an actuator.", key)


def check_simulation(settings: RigSettings, true_model: Model) -> None:
    simulation = settings.simulation
    for name in simulation.noise:
        _require(name, settings.measured, "sensor", ("simulation", "noise", name))
    for name in simulation.process_noise:
        _require(name, true_model.states, "state", ("simulation", "process_noise", name))
    for name, value in simulation.initial.items():
        key = ("simulation", "initial", name)
        _require(name, [*settings.actuators, *true_model.states], "state or actuator", key)
        if name in settings.actuators:
            low, high = settings.actuators[name].range
            if not low <= value <= high:
                problem = f"{value:g} is outside the range {low:g} to {high:g}"
                raise InputError(problem, "Start the actuator within its range.", key)
    for index, event in enumerate(simulation.events):
        with under("simulation", "events", index):
            if event.signal is not None:
                known = settings.measured if event.strikes == "sensor" else settings.actuators
                _require(event.signal, known, event.strikes, ("signal",))
            for name, given in event.parameters.items():
                with under("parameters", name):
                    _require(name, true_model.equations.parameter_names, "numeric parameter", ())
                    true_model.parameters[name].read(given)


def scan_period(settings: RigSettings) -> float:
    """Return the given period, or else the fastest loop's."""
    periods: dict[Key, float] = {
        ("loops", name, "period"): loop.period for name, loop in settings.loops.items()
    }
    if settings.scan.period:
        periods[("scan", "period")] = settings.scan.period
    if not periods:
        raise InputError("a rig without loops needs a period", "Add it.", ("scan", "period"))
    scan = settings.scan.period or min(periods.values())
    for key, period in periods.items():
        if period < _SHORTEST_PERIOD:
            raise InputError(f"{period:g} s is too short", "Give 0.1 ms or more.", key)
        if period < scan or abs(period / scan - round(period / scan)) > 1e-6:
            problem = f"{period:g} s is no multiple of the scan period, {scan:g} s"
            remedy = "Choose a whole multiple, or set [scan] period to a common divisor."
            raise InputError(problem, remedy, key)
    return scan


def check_switching(settings: RigSettings, scan: float) -> None:
    for name, actuator in settings.actuators.items():
        if actuator.cycle and actuator.cycle < 2 * scan:
            problem = f"a scan of {scan:g} s cannot switch on and off within {actuator.cycle:g} s"
            remedy = "Give ten scan periods or more."
            raise InputError(problem, remedy, ("actuators", name, "cycle"))


def watchdog_time(settings: RigSettings, scan: float) -> float:
    """Return the given time, or else twice `hold_for` and at least three scans."""
    safety, key = settings.safety, ("safety", "watchdog")
    if safety.watchdog is None:
        return max(2 * safety.hold_for, 3 * scan)
    for name, time in (("hold_for", safety.hold_for), ("the scan period", scan)):
        if safety.watchdog <= time:
            problem = f"{safety.watchdog:g} s is not longer than {name}, {time:g} s"
            raise InputError(problem, "Lengthen the watchdog, here and in the PLC.", key)
    return safety.watchdog


def _require(name: str, known: Iterable[str], what: str, key: Key) -> None:
    if name not in known:
        raise unknown(what, name, known, key)
