"""Writes values as TOML, for a rig whose comments matter as much as its keys."""

import json
import re
from collections.abc import Mapping
from typing import Any


def short(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{toml_key(key)} = {toml(value)}" for key, value in table.items()]


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return text.encode(errors="replace").decode()
