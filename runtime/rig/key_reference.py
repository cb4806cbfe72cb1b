"""Writes the manual's page of rig keys from the settings' own descriptions."""

import json
import math
from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from ...config.loading.profile_files import ProfileFile
from ...config.schema import devices, procedure, recipes, rig
from ...config.schema.events import SimulationEvent
from ...config.schema.monitor import MonitorSettings
from ...config.schema.profiles import Exponential
from ...config.schema.step_tests import StepTestSettings
from ...config.schema.tags import DeviceSettings, ModbusTag, OpcuaTag, Tag, TextTag
from ...config.settings import Settings
from ...controllers.contract import ControllerSettings
from ...controllers.laws import io_linearizing, mu
from ...controllers.laws.registry import CONTROLLERS

_HEAD = """# Rig keys

<!-- From `reactorloop schema --markdown`. Change the descriptions in the source. -->

[The rig file](rig-file.md) has examples. Brackets give the choices, with the default in \
bold. A time is in seconds, or text such as `"30 min"`.
"""
_TABLES: dict[str, type[Settings]] = {
    "At the top": rig.RigSettings,
    "`[plant]`": rig.PlantSettings,
    "`[sensors.NAME]`": rig.SensorSettings,
    "`[actuators.NAME]`": rig.ActuatorSettings,
    "Its `test`": StepTestSettings,
    "`[loops.NAME]`": rig.LoopSettings,
    "Every `controller`": ControllerSettings,
    **{f"`{name}`": settings for name, settings in CONTROLLERS.items()},
    "A weight of `mu` or `hinf`": mu.Weight,
    "The `weights` of `io-linearizing`": io_linearizing.Weights,
    "An exponential setpoint": Exponential,
    "A setpoint from a table": ProfileFile,
    "A recipe": recipes.RecipeSettings,
    "Its `steps`": recipes.Step,
    "`[[procedure]]`": procedure.StepSettings,
    "Its `ramp`": procedure.RampSettings,
    "Its `dose`": procedure.DoseSettings,
    "`[estimator]`": rig.EstimatorSettings,
    "`[monitor]`": MonitorSettings,
    "`[scan]`": rig.ScanSettings,
    "`[safety]`": rig.SafetySettings,
    "`[simulation]`": rig.SimulationSettings,
    "Its `events`": SimulationEvent,
    "`[devices.NAME]`": DeviceSettings,
    "A Modbus device": devices.ModbusDevice,
    "An OPC UA device": devices.OpcuaDevice,
    "A text instrument": devices.TextDevice,
    "Every tag": Tag,
    "A Modbus tag": ModbusTag,
    "An OPC UA tag": OpcuaTag,
    "A text tag": TextTag,
}


def key_reference() -> str:
    """Return Markdown. A key that a table shares with its parent stands there alone."""
    parts = [_HEAD]
    for title, table in _TABLES.items():
        parents = {name: up for name, up in _TABLES.items() if up in table.__mro__[1:]}
        inherited = {key for parent in parents.values() for key in parent.model_fields}
        lines = [
            f"- `{field.alias or key}`{_in_brackets(field)}: {field.description}"
            for key, field in table.model_fields.items()
            if key not in inherited
        ]
        if table is rig.RigSettings:
            lines.insert(0, "- `extends`: A bundled rig's name, or a path.")
        lines += [f"- The keys of {name}." for name in parents if name.strip("`") in CONTROLLERS]
        parts.append(f"## {title}\n\n" + "\n".join(lines) + "\n")
    return "\n".join(parts)


def _in_brackets(field: FieldInfo) -> str:
    default = field.default
    plain = isinstance(default, str | int | float) and default not in ("", math.inf, -math.inf)
    values = dict.fromkeys([*[default] * plain, *_choices(field.annotation)])
    shown = [f"{v:g}" if isinstance(v, float) else json.dumps(v) for v in values]
    shown[:plain] = [f"**{text}**" for text in shown[:plain]]
    return f" ({', '.join(shown)})" if shown else ""


def _choices(annotation: object) -> Iterator[object]:
    kinds = [annotation] if get_origin(annotation) is Literal else get_args(annotation)
    if all(get_origin(kind) is Literal or kind is type(None) for kind in kinds):
        for kind in kinds:
            yield from get_args(kind)
