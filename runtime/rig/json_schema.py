"""The JSON Schema of the rig file, for editors. It is generated from the settings."""

import math
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from ...config.durations import NUMBER, SECONDS_IN
from ...config.loading.profile_files import ProfileFile
from ...config.schema.events import FAULTS
from ...config.schema.profiles import Exponential
from ...config.schema.recipes import RecipeSettings
from ...config.schema.rig import RigSettings
from ...config.settings import Settings
from ...controllers.laws.registry import CONTROLLERS
from ...plants.bundled.registry import PLANTS

Schema = dict[str, Any]

_PROFILES = (Exponential, RecipeSettings, ProfileFile)
_OWN_CLASS = {"type": "string", "pattern": r"\.py:[^:]+$", "description": "file.py:Class"}
_UNITS = "|".join("".join(f"[{c}{c.upper()}]" for c in unit) for unit in SECONDS_IN)
_DURATION = {
    "description": 'Seconds, or a number with ms, s, min, h or d, such as "30 min".',
    "type": ["number", "string"],
    "minimum": 0,
    "pattern": rf"^\s*{NUMBER}\s*({_UNITS})?\s*$",
}


def rig_schema() -> Schema:
    """Return the schema. What needs the plant, such as a parameter's name, is left to `check`."""
    tables: list[type[Settings]] = [RigSettings, *_PROFILES, *CONTROLLERS.values()]
    _, generated = models_json_schema([(t, "validation") for t in tables], schema_generator=_Toml)
    parts: Schema = generated["$defs"]
    rig = parts.pop("RigSettings")
    parts["SimulationEvent"]["properties"]["fault"] |= {"enum": list(FAULTS)}
    for name in ("PlantSettings", "SimulationSettings"):
        model = parts[name]["properties"]["model"]
        del model["type"]
        model["anyOf"] = [{"enum": list(PLANTS)}, _OWN_CLASS]
    parts["LoopSettings"]["properties"]["controller"] = {
        **_ref("Controller"),
        "description": parts["LoopSettings"]["properties"]["controller"]["description"],
    }
    parts["Controller"] = _controller()
    rig["properties"]["setpoints"]["additionalProperties"] = _setpoint()
    _allow_shorthands(parts)
    complete = _loosen(rig, parts)
    extends = {"type": "string", "description": "A bundled rig's name, or a path."}
    rig["properties"] = {"extends": extends, **rig["properties"]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "reactorloop rig",
        **rig,
        "if": {"required": ["extends"]},
        "else": complete,
        "$defs": dict(sorted(parts.items())),
    }


class _Toml(GenerateJsonSchema):
    """TOML has no null, and JSON no infinity."""

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        # In the settings, only durations and one-or-many lists are prepared like this.
        if inner.get("type") == "number":
            return dict(_DURATION)
        if inner.get("type") == "array":
            return {"anyOf": [inner["items"], inner]}
        return inner

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        inner, default = self.generate_inner(schema["schema"]), schema.get("default")
        plain = isinstance(default, str | int | float) and default not in (math.inf, -math.inf)
        return {**inner, "default": default} if plain else inner

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        table = super().model_schema(schema)
        table.pop("title", None)
        for key in table.get("properties", {}).values():
            if "gt" in key:  # pydantic's name for a bound on a prepared value
                key["exclusiveMinimum"] = key.pop("gt")
        return table


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _controller() -> Schema:
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": list(CONTROLLERS)}, _OWN_CLASS]}},
        "allOf": [
            {
                "if": {"required": ["type"], "properties": {"type": {"const": name}}},
                "then": _ref(settings.__name__),
            }
            for name, settings in CONTROLLERS.items()
        ],
    }


def _setpoint() -> Schema:
    number = {"type": "number"}
    point = {
        "type": "array",
        "prefixItems": [_DURATION, number],
        "minItems": 2,
        "maxItems": 2,
    }
    points = {"type": "array", "items": point, "minItems": 1}
    return {"anyOf": [number, points, *(_ref(profile.__name__) for profile in _PROFILES)]}


def _allow_shorthands(parts: Schema) -> None:
    for name in ("SensorSettings", "ActuatorSettings"):
        parts[name]["required"].remove("signal")
    del parts["ModbusTag"]["required"]
    parts["ModbusTag"]["anyOf"] = [{"required": ["reference"]}, {"required": ["table", "address"]}]
    parts["OpcuaTag"]["type"] = ["object", "string"]


def _loosen(table: Schema, parts: Schema) -> Schema:
    """Let any key be inherited, or removed by `false`. Return what a rig without a parent needs."""
    if name := table.get("$ref", "").rpartition("/")[2]:
        if name in ("Controller", "ModbusTag", "OpcuaTag"):  # replaced whole
            return {}
        table = parts[name]
    complete: Schema = {"required": needed} if (needed := table.pop("required", [])) else {}
    for key, part in table.get("properties", {}).items():
        if inner := _loosen(part, parts):
            complete.setdefault("properties", {})[key] = inner
        table["properties"][key] = _removable(part)
    if isinstance(each := table.get("additionalProperties"), dict):
        if inner := _loosen(each, parts):
            complete["additionalProperties"] = inner
        table["additionalProperties"] = _removable(each)
    return complete


def _removable(part: Schema) -> Schema:
    described = {"description": part["description"]} if "description" in part else {}
    return {**described, "anyOf": [part, {"const": False}]}
