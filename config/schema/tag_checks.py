"""Checks a rig's tags against its sensors and actuators. Each raises InputError."""

import math
from collections.abc import Hashable, Iterable, Mapping

from ..errors import InputError, under, unknown
from .raw_numbers import RawFormat
from .rig import RigSettings
from .tags import (
    ALARM,
    HEARTBEAT,
    READBACK,
    STATUS_TAGS,
    ModbusTag,
    Tag,
    flattened,
    parse_node,
    tag_key,
)


def check_tags(settings: RigSettings, watchdog: float) -> None:
    modbus, opcua = settings.modbus, settings.opcua
    for protocol, table in (("modbus", modbus), ("opcua", opcua)):
        if table.timeout and table.timeout >= watchdog:
            problem = f"{table.timeout:g} s is not shorter than the watchdog, {watchdog:g} s"
            raise InputError(problem, "Shorten it.", (protocol, "timeout"))
        if table.tags:
            with under(protocol, "tags"):
                _check_names(settings, table.tags)
    registers = flattened(modbus.tags)
    for name, tag in registers.items():
        with under(*tag_key("modbus", name)):
            if is_written(settings, name) and not _is_writable(tag):
                what = "one bit of a register" if tag.table == "holding" else f"{tag.table!r}"
                raise InputError(f"{what} cannot be written", "Use a holding register or a coil.")
            fitted(settings, name, RawFormat.of(tag.type, tag.scale, tag.offset))
    _check_apart("modbus", {n: _bits(tag, modbus.device) for n, tag in registers.items()})
    _check_apart("opcua", {n: [parse_node(t.node)] for n, t in flattened(opcua.tags).items()})


def is_written(settings: RigSettings, name: str) -> bool:
    return name in settings.actuators or name in (HEARTBEAT, ALARM)


def fitted(settings: RigSettings, name: str, stored: RawFormat) -> RawFormat:
    """Return the format, kept to what may be written to the tag. Raises InputError."""
    remedy = "Choose a wider type, or another scale or offset."
    try:
        if name in settings.actuators:
            return stored.within(*settings.actuators[name].range)
        if name == HEARTBEAT:
            remedy = "The heartbeat is a counter: give it 16 bits or more."
            return stored.within(0, 32767)
    except ValueError as error:
        raise InputError(str(error), remedy) from None
    if sensor := settings.sensors.get(name):
        low, high = stored.span()
        for key in ("trip_above", "alarm_above", "trip_below", "alarm_below"):
            limit = getattr(sensor, key)
            if math.isfinite(limit) and (limit >= high if "above" in key else limit <= low):
                problem = f"{key}, {limit:g}, is never passed: the tag holds {low:g} to {high:g}"
                raise InputError(problem, remedy)
    return stored


def _check_names(settings: RigSettings, tags: Mapping[str, Tag]) -> None:
    signals = [*settings.measured, *settings.actuators]
    for name, tag in tags.items():
        if name not in (*signals, *STATUS_TAGS):
            raise unknown("tag", name, (*signals, *STATUS_TAGS), (name,))
        if tag.readback and (name not in settings.actuators or tag.readback.readback):
            raise InputError("only an actuator has a read-back", "Remove it.", (name, "readback"))
        if name in STATUS_TAGS and (tag.scale, tag.offset) != (1, 0):
            raise InputError("this tag is not scaled", "Remove `scale` and `offset`.", (name,))
    for name in signals:
        if name not in tags:
            raise InputError("this tag is missing", "Map every sensor and actuator.", (name,))


def _is_writable(tag: ModbusTag) -> bool:
    return tag.table in ("coil", "holding") and tag.bit is None


def _bits(tag: ModbusTag, device: int) -> list[Hashable]:
    return [
        (device if tag.device is None else tag.device, tag.table, address, bit)
        for address in range(tag.address, tag.address + tag.size)
        for bit in (range(16) if tag.bit is None else [tag.bit])
    ]


def _check_apart(protocol: str, places: Mapping[str, Iterable[Hashable]]) -> None:
    """Only an actuator and its own read-back may share a place."""
    owners: dict[Hashable, str] = {}
    for name, occupied in places.items():
        for place in occupied:
            owner = owners.setdefault(place, name)
            if owner != name and (name != owner + READBACK or places[owner] != occupied):
                remedy = "Give each tag a place of its own."
                remedy += " A 32-bit value takes two registers." * (protocol == "modbus")
                raise InputError(f"it overlaps the tag {owner!r}", remedy, tag_key(protocol, name))
