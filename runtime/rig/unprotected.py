"""What a rig leaves unprotected: allowed, but worth knowing before a night alone."""

import math
from collections.abc import Iterator

from ...config.schema.tags import ALARM, HEARTBEAT, READBACK, flattened
from .rig import Rig

_TEMPERATURES = ("degc", "°c", "c", "k", "degf", "°f")


def unprotected(rig: Rig) -> list[str]:
    """Return a sentence for each gap, which names the key that would close it."""
    return list(dict.fromkeys([*_without_a_trip(rig), *_believed_blindly(rig), *_unwatched(rig)]))


def _without_a_trip(rig: Rig) -> Iterator[str]:
    loops = rig.settings.loops.values()
    tripping = {name for name in rig.sensors if _has_trip(rig, name)}
    for name in (name for name, actuator in rig.actuators.items() if actuator.safe != "hold"):
        watched: list[str] = []
        drives = {name}
        for _ in loops:  # outwards through any cascade
            watched = [s for loop in loops if drives & set(loop.drives) for s in loop.measures]
            drives |= {f"{sensor}.setpoint" for sensor in watched}
        if not tripping.intersection(watched or rig.sensors):
            sensors = " or ".join(watched) or "a sensor"
            yield f"Nothing trips if {name} drives the plant too far: give {sensors} `trip_above`."
    for name, sensor in rig.sensors.items():
        for keep, trip in (("keep_below", "trip_above"), ("keep_above", "trip_below")):
            if math.isfinite(getattr(sensor, keep)) and math.isinf(getattr(sensor, trip)):
                yield f"`{keep}` of {name} is control, and does nothing in manual: add `{trip}`."


def _has_trip(rig: Rig, name: str) -> bool:
    """For a temperature, a lower limit alone stops no heater."""
    sensor = rig.sensors[name]
    lower_counts = sensor.unit.lower() not in _TEMPERATURES
    return math.isfinite(sensor.trip_above) or (lower_counts and math.isfinite(sensor.trip_below))


def _believed_blindly(rig: Rig) -> Iterator[str]:
    sensors = rig.settings.measured
    if names := [name for name, sensor in sensors.items() if math.isinf(sensor.frozen_after)]:
        yield f"A reading of {', '.join(names)} that sticks is believed: give `frozen_after`."
    if names := [name for name, sensor in sensors.items() if math.isinf(sensor.valid[1])]:
        yield f"A broken wire's code in {', '.join(names)} is believed: give `valid`."


def _unwatched(rig: Rig) -> Iterator[str]:
    devices = rig.settings.devices.values() or (rig.settings.modbus, rig.settings.opcua)
    maps = [flattened(device.tags) for device in devices]
    for tags in maps:
        outputs = [name for name in rig.actuators if name in tags]
        moved = [name for name in outputs if rig.actuators[name].safe != "hold"]
        if moved and HEARTBEAT not in tags:
            stay = f"If this computer fails, nothing makes {', '.join(moved)} safe"
            yield f"{stay}: give a `heartbeat` tag, and the device a watchdog."
        if names := [name for name in outputs if name + READBACK not in tags]:
            sticks = f"No alarm tells if {', '.join(names)} sticks"
            yield f"{sticks}: give the tag a `readback`, or an `ask`."
    if not (rig.settings.safety.alarm_command or any(ALARM in tags for tags in maps)):
        yield "A trip calls nobody: give `safety.alarm_command`, or an `alarm` tag."
