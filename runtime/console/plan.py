"""What the page lays out once: the run's signals, their limits, its loops, devices and steps."""

import math
from typing import Any

from ...config.schema.rig import SensorSettings, inner_sensor
from ...config.schema.wording import in_words
from ..records.run_file import RunFile

_LIMITS = ("trip_above", "alarm_above", "keep_below", "keep_above", "alarm_below", "trip_below")
_OF_AN_ACTUATOR = ("unit", "range", "safe", "only_if", "at_least", "at_most")


def describe_plan(run: RunFile) -> dict[str, Any]:
    """Named things come as lists, because JavaScript reorders keys that look like numbers."""
    settings = run.settings
    outer_loops = {inner_sensor(loop): name for name, loop in settings.loops.items()}
    return {
        "rig": run.name,
        "file": str(run.path.absolute()),
        "command": run.about.get("command"),
        "url": run.about.get("url"),
        "shadow": run.about["scan"].get("shadow", False),
        "started": run.about["started"],
        "sensors": [
            {
                "name": name,
                "unit": sensor.unit,
                "limits": _limits(sensor),
                "setpoint_range": [x if math.isfinite(x) else None for x in sensor.setpoint_range],
                "has_profile": name in settings.setpoints,
                "has_setpoint": name in settings.with_setpoint,
                "outer_loop": outer_loops.get(name),
                "formula": sensor.formula,
                "armed_if": sensor.armed_if,
                "on_bad": sensor.on_bad,
            }
            for name, sensor in settings.sensors.items()
        ],
        "actuators": [
            {"name": name} | {key: getattr(actuator, key) for key in _OF_AN_ACTUATOR}
            for name, actuator in settings.actuators.items()
        ],
        "loops": [
            {
                "name": name,
                "controller": loop.controller.get("type"),
                "measures": loop.measures,
                "actuators": [] if inner_sensor(loop) else loop.drives,
                "inner_sensor": inner_sensor(loop),
                "combined": loop.input is not None,
                "split": [loop.split[actuator] for actuator in loop.drives if loop.split],
            }
            for name, loop in settings.loops.items()
        ],
        "devices": [
            {"name": name, "title": device.title, "dispensable": device.dispensable}
            for name, device in settings.all_devices.items()
        ],
        "procedure": [
            {
                "name": step.name,
                "words": in_words(step, settings),
                "pump": step.dose and step.dose.actuator,
            }
            for step in settings.procedure
        ],
    }


def _limits(sensor: SensorSettings) -> dict[str, float]:
    return {key: limit for key in _LIMITS if math.isfinite(limit := getattr(sensor, key))}
