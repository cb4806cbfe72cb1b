"""Where a device keeps each signal, and how it is spoken to: a file for each protocol."""

from .common import (
    ALARM,
    CLAIM,
    EXPIRED,
    HANDSHAKE_TAGS,
    HEARTBEAT,
    PLC_HEARTBEAT,
    PLC_WATCHDOG,
    READBACK,
    REMOTE,
    STATUS_TAGS,
    TRIP,
    WRITTEN_TAGS,
    DeviceSettings,
    Protocol,
    Tag,
    flattened,
    tag_key,
)
from .modbus import ModbusSettings, ModbusTag, Order, Table
from .opcua import NodeName, OpcuaSettings, OpcuaTag, parse_node
from .text import TextSettings, TextTag

__all__ = [
    "ALARM",
    "CLAIM",
    "EXPIRED",
    "HANDSHAKE_TAGS",
    "HEARTBEAT",
    "PLC_HEARTBEAT",
    "PLC_WATCHDOG",
    "READBACK",
    "REMOTE",
    "SCHEMES",
    "SETTINGS",
    "STATUS_TAGS",
    "TRIP",
    "WRITTEN_TAGS",
    "DeviceSettings",
    "ModbusSettings",
    "ModbusTag",
    "NodeName",
    "OpcuaSettings",
    "OpcuaTag",
    "Order",
    "Protocol",
    "Table",
    "Tag",
    "TextSettings",
    "TextTag",
    "flattened",
    "parse_node",
    "protocol_of",
    "tag_key",
]

SETTINGS: dict[Protocol, type[DeviceSettings]] = {
    table.protocol: table for table in (ModbusSettings, OpcuaSettings, TextSettings)
}
SCHEMES = {scheme: table.protocol for table in SETTINGS.values() for scheme in table.schemes}


def protocol_of(url: str) -> Protocol | None:
    return SCHEMES.get(url.strip().partition("://")[0].lower())
