"""Which tag holds each signal: the rig's own map, or the virtual PLC's default one."""

import zlib
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

from ....config.schema.devices import Device, devices_of
from ....config.schema.tags import (
    HEARTBEAT,
    ModbusSettings,
    ModbusTag,
    OpcuaSettings,
    OpcuaTag,
    Tag,
    flattened,
)
from ...rig.rig import Rig

# What the virtual PLC serves beside any map. No rig's name holds a dot.
IDENTITY, FINGERPRINT, ECHO, TRUTH = "plc.identity", "plc.fingerprint", "heartbeat.echo", "true."
STEP = "lockstep.count"
VIRTUAL_PLC = int.from_bytes(b"RLOP")  # the value of IDENTITY
NAMESPACE = "urn:reactorloop:plc"
_FIRST_EXTRA_REGISTER = 9000
_OWN_TYPES = {IDENTITY: "uint32", FINGERPRINT: "uint32", ECHO: "uint16"}
_MAPS = {"modbus": "Modbus map (addresses count from 0)", "opcua": "OPC UA map", "text": "commands"}


def truth_tags(rig: Rig) -> list[str]:
    return [TRUTH + name for name in rig.true_model.equations.observable]


def tags_of(rig: Rig, device: Device, virtual: bool) -> Mapping[str, Any]:
    """Return a device's map, read-backs included. `virtual` adds that PLC's own tags."""
    settings, own = (
        device.settings,
        [IDENTITY, FINGERPRINT, ECHO, *truth_tags(rig)] if virtual else [],
    )
    tags = flattened(settings.tags)
    if isinstance(settings, OpcuaSettings):
        return (tags or _named([*device.sensors, *device.actuators, HEARTBEAT])) | _named(own)
    if not isinstance(settings, ModbusSettings):
        return tags
    tags = tags or {
        **_in_a_row("input", 0, dict.fromkeys(device.sensors, "float32")),
        **_in_a_row(
            "holding", 0, dict.fromkeys(device.actuators, "float32") | {HEARTBEAT: "uint16"}
        ),
    }
    types = {name: _OWN_TYPES.get(name, "float32") for name in own}
    taken = [tag.address for tag in tags.values() if tag.table == "input"]
    start = next(
        start
        for start in count(_FIRST_EXTRA_REGISTER, 100)
        if not any(start - 4 <= address <= start + 2 * len(types) for address in taken)
    )
    return {
        name: tag.model_copy(update={"device": settings.device}) if tag.device is None else tag
        for name, tag in (tags | _in_a_row("input", start, types)).items()
    }


def by_unit(tags: Mapping[str, Tag]) -> list[dict[str, Tag]]:
    """Split a map by its Modbus device ids, since each of those can fail alone."""
    units: dict[int | None, dict[str, Tag]] = {}
    for name, tag in tags.items():
        units.setdefault(tag.device if isinstance(tag, ModbusTag) else None, {})[name] = tag
    return list(units.values())


def backstage(rig: Rig) -> Device:
    """Return what `hil` serves beside `[devices]`: the true values, and lockstep's count."""
    tags = _in_a_row("input", 0, dict.fromkeys(truth_tags(rig), "float32"))
    settings = ModbusSettings.parse({"tags": tags | _in_a_row("holding", 0, {STEP: "uint16"})})
    return Device(
        "hil", ("devices",), "modbus://", settings, (), (), frozenset(), dispensable=False
    )


def fingerprint(rig: Rig, device: Device) -> int:
    """Return a number that differs between two maps that cannot stand in for each other."""
    roles = {name: sensor.signal for name, sensor in rig.settings.measured.items()}
    roles |= {name: actuator.signal for name, actuator in rig.actuators.items()}
    tags = tags_of(rig, device, virtual=False)
    facts = sorted((name, roles.get(name, ""), tag.place()) for name, tag in tags.items())
    return zlib.crc32(repr(facts).encode())


def describe_map(rig: Rig, protocol: str | None = None) -> str:
    """Return what the virtual PLC serves, one tag a line."""
    lines = []
    for device in devices_of(rig.settings, protocol).values():
        tags = tags_of(rig, device, virtual=not device.url)
        whose = (
            f"{device.name}'s"
            if device.url
            else "the rig's"
            if device.settings.tags
            else "the default"
        )
        width = max(map(len, tags))
        lines.append(f"The virtual PLC serves {whose} {_MAPS[device.settings.protocol]}:")
        lines += [f"  {name:{width}}  {tag.place()}" for name, tag in tags.items()]
    return "\n".join(lines)


def _in_a_row(table: str, address: int, types: Mapping[str, str]) -> dict[str, ModbusTag]:
    tags = {}
    for name, type in types.items():
        tags[name] = ModbusTag.parse({"table": table, "address": address, "type": type})
        address += tags[name].size
    return tags


def _named(names: Iterable[str]) -> dict[str, OpcuaTag]:
    return {name: OpcuaTag(node=f"nsu={NAMESPACE};s={name}") for name in names}
