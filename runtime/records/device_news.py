"""The column `scan.devices`: what single devices said in a scan's read and write, as JSON."""

import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from ..signals import Delivery, DeviceState

_DEFAULTS = {field.name: field.default for field in fields(DeviceState)}


def packed(states: Sequence[DeviceState], delivery: Delivery | None) -> str:
    news: dict[str, Any] = {"read": [_unusual(state) for state in states]} if states else {}
    if delivery:
        news["write"] = {field.name: getattr(delivery, field.name) for field in fields(delivery)}
    return json.dumps(news, separators=(",", ":"))


def unpacked(cell: str) -> tuple[Sequence[DeviceState], Delivery | None]:
    if not cell:
        return (), None
    news = json.loads(cell)
    states = [DeviceState(**state) for state in news.get("read", ())]
    return states, Delivery(**news["write"]) if "write" in news else None


def _unusual(state: DeviceState) -> dict[str, Any]:
    return {
        key: value for key, usual in _DEFAULTS.items() if (value := getattr(state, key)) != usual
    }
