"""Which tag holds each signal: the rig's own map, or the virtual PLC's default one."""

import zlib
from collections.abc import Iterable, Mapping
from itertools import count

from ....config.schema.tags import HEARTBEAT, ModbusTag, OpcuaTag, flattened
from ...rig.rig import Rig
from .address import Protocol

# What the virtual PLC serves beside any map. No rig's name holds a dot.
IDENTITY, FINGERPRINT, ECHO, TRUTH = "plc.identity", "plc.fingerprint", "heartbeat.echo", "true."
VIRTUAL_PLC = int.from_bytes(b"RLOP")  # the value of IDENTITY
NAMESPACE = "urn:reactorloop:plc"
_FIRST_EXTRA_REGISTER = 9000


def truth_tags(rig: Rig) -> list[str]:
    return [TRUTH + name for name in rig.true_model.equations.observable]


def has_tags(rig: Rig, protocol: Protocol) -> bool:
    return bool(getattr(rig.settings, protocol).tags)


def modbus_tags(rig: Rig, virtual: bool) -> dict[str, ModbusTag]:
    """Return the map, in which every tag names its device. `virtual` adds that PLC's own tags."""
    device = rig.settings.modbus.device
    tags = flattened(rig.settings.modbus.tags) or {
        **_in_a_row("input", 0, dict.fromkeys(rig.settings.measured, "float32")),
        **_in_a_row("holding", 0, dict.fromkeys(rig.actuators, "float32") | {HEARTBEAT: "uint16"}),
    }
    if virtual:
        types = {IDENTITY: "uint32", FINGERPRINT: "uint32", ECHO: "uint16"}
        types |= dict.fromkeys(truth_tags(rig), "float32")
        taken = [tag.address for tag in tags.values() if tag.table == "input"]
        start = next(
            start
            for start in count(_FIRST_EXTRA_REGISTER, 100)
            if not any(start - 2 <= address <= start + 2 * len(types) for address in taken)
        )
        tags |= _in_a_row("input", start, types)
    return {
        name: tag.model_copy(update={"device": device}) if tag.device is None else tag
        for name, tag in tags.items()
    }


def opcua_tags(rig: Rig, virtual: bool) -> dict[str, OpcuaTag]:
    """Return the map. `virtual` adds that PLC's own tags."""
    tags = flattened(rig.settings.opcua.tags) or _named(
        [*rig.settings.measured, *rig.actuators, HEARTBEAT]
    )
    return tags | _named([IDENTITY, FINGERPRINT, ECHO, *truth_tags(rig)] if virtual else [])


def tags_of(rig: Rig, protocol: Protocol, virtual: bool) -> Mapping[str, ModbusTag | OpcuaTag]:
    return modbus_tags(rig, virtual) if protocol == "modbus" else opcua_tags(rig, virtual)


def cautions(rig: Rig, protocol: Protocol) -> list[str]:
    """Return what is allowed in the map, but weakens it."""
    tags, found = tags_of(rig, protocol, virtual=False), []
    if HEARTBEAT not in tags:
        found.append(
            "without a heartbeat tag, nothing makes the plant safe if this computer fails."
        )
    if protocol == "modbus" and rig.settings.modbus.write_function == 6:
        registers = modbus_tags(rig, virtual=False)
        if wide := ", ".join(name for name in rig.actuators if registers[name].size > 1):
            found.append(f"function 6 writes {wide} in two halves, and the PLC may act on one.")
    return found


def fingerprint(rig: Rig, protocol: Protocol) -> int:
    """Return a number that differs between two maps that cannot stand in for each other."""
    roles = {name: sensor.signal for name, sensor in rig.settings.measured.items()}
    roles |= {name: actuator.signal for name, actuator in rig.actuators.items()}
    tags = tags_of(rig, protocol, virtual=False)
    facts = sorted((name, roles.get(name, ""), place(tag)) for name, tag in tags.items())
    return zlib.crc32(repr(facts).encode())


def place(tag: ModbusTag | OpcuaTag) -> str:
    """Say where a tag is, and how it is stored."""
    return tag.place()


def describe_map(rig: Rig, protocol: Protocol) -> str:
    """Return what the virtual PLC serves, one tag a line."""
    tags = tags_of(rig, protocol, virtual=True)
    whose = "the rig's" if has_tags(rig, protocol) else "the default"
    kind = "Modbus map (addresses count from 0)" if protocol == "modbus" else "OPC UA map"
    width = max(map(len, tags))
    lines = [f"  {name:{width}}  {place(tag)}" for name, tag in tags.items()]
    return "\n".join([f"The virtual PLC serves {whose} {kind}:", *lines])


def _in_a_row(table: str, address: int, types: Mapping[str, str]) -> dict[str, ModbusTag]:
    tags = {}
    for name, type in types.items():
        tags[name] = ModbusTag.parse({"table": table, "address": address, "type": type})
        address += tags[name].size
    return tags


def _named(names: Iterable[str]) -> dict[str, OpcuaTag]:
    return {name: OpcuaTag(node=f"nsu={NAMESPACE};s={name}") for name in names}
