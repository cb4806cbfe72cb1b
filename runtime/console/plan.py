"""What the page lays out once: the run's signals, their limits, and how its loops are wired."""

import math
from typing import Any

from ...config.schema.rig import SensorSettings, inner_sensor
from ..records.run_file import RunFile

_LIMITS = ("trip_above", "alarm_above", "keep_below", "keep_above", "alarm_below", "trip_below")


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
                "outer_loop": outer_loops.get(name),
            }
            for name, sensor in settings.sensors.items()
        ],
        "actuators": [
            {"name": name, "unit": actuator.unit, "range": actuator.range, "safe": actuator.safe}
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
    }


def _limits(sensor: SensorSettings) -> dict[str, float]:
    return {key: limit for key in _LIMITS if math.isfinite(limit := getattr(sensor, key))}
