"""Checks a device's tags against the rig's sensors and actuators. Each raises InputError."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from ..errors import InputError, Key, under
from .raw_numbers import Printed, RawFormat, Toggle
from .rig import RigSettings
from .tags import (
    HEARTBEAT,
    READBACK,
    WRITTEN_TAGS,
    DeviceSettings,
    ModbusTag,
    Tag,
    TextTag,
    flattened,
)


def check_tags(settings: RigSettings, watchdog: float) -> None:
    for key, device in settings.tag_tables.items():
        check_device(settings, device, key, watchdog)


def check_device(settings: RigSettings, device: DeviceSettings, key: Key, watchdog: float) -> None:
    for name in ("timeout", "pause"):
        if (seconds := getattr(device, name) or 0) >= watchdog:
            problem = f"{seconds:g} s is not shorter than the watchdog, {watchdog:g} s"
            raise InputError(problem, "Shorten it.", (*key, name))
    tags, owners = flattened(device.tags), dict[Hashable, str]()
    for name, tag in tags.items():
        if tag is tags.get(name.removesuffix(READBACK)) and name.endswith(READBACK):
            continue  # a text tag whose `ask` is its read-back
        with under(*key, "tags", *name.split(".")):
            (_check_written if is_written(settings, name) else _check_read)(name, tag)
            if isinstance(tag, ModbusTag | TextTag):
                fitted(settings, name, stored_as(name, tag), tag.invert)
            _check_apart(name, device.occupied(tag, is_written(settings, name)), owners)


def is_written(settings: RigSettings, name: str) -> bool:
    return name in settings.actuators or (name in WRITTEN_TAGS and name not in settings.sensors)


def stored_as(name: str, tag: ModbusTag | TextTag) -> RawFormat:
    """An OPC UA node's type is known only to its server."""
    if name == HEARTBEAT and (tag.type == "bit" if isinstance(tag, ModbusTag) else tag.on):
        return Toggle.of("bit")
    if isinstance(tag, ModbusTag):
        return RawFormat.of(tag.type, tag.scale, tag.offset)
    if tag.on or tag.invert:
        return RawFormat.of("bit", tag.scale, tag.offset)
    if (template := tag.template) and template.format is not None:
        digits, decimals = template.digits
        printed = Printed.of("float64", tag.scale, tag.offset)
        return replace(printed, digits=digits, decimals=decimals)
    return RawFormat.of("float64", tag.scale, tag.offset)


def mapped(settings: RigSettings, name: str, stored: RawFormat, invert: bool) -> RawFormat:
    """Return the format with what a bit means for this tag. Raises InputError."""
    if stored.type != "bit":
        if invert:
            raise InputError("only a bit can be inverted", "Remove `invert`, or negate `scale`.")
        return stored
    if name == HEARTBEAT:
        return stored
    off, on = stored.value(0), stored.value(1)
    if (actuator := settings.actuators.get(name.removesuffix(READBACK))) and (off, on) == (0, 1):
        off, on = actuator.range
    return RawFormat.of("bit", off - on, on) if invert else RawFormat.of("bit", on - off, off)


def fitted(settings: RigSettings, name: str, stored: RawFormat, invert: bool = False) -> RawFormat:
    """Return the format, kept to what may be written to the tag. Raises InputError."""
    remedy = "Choose a wider type, or another scale or offset."
    stored = mapped(settings, name, stored, invert)
    try:
        if name in settings.actuators:
            return stored.within(*settings.actuators[name].range)
        if name == HEARTBEAT and not isinstance(stored, Toggle):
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


def _check_written(name: str, tag: Tag) -> None:
    if isinstance(tag, ModbusTag) and not (tag.table in ("coil", "holding") and tag.bit is None):
        what = "one bit of a register" if tag.table == "holding" else f"{tag.table!r}"
        raise InputError(f"{what} cannot be written", "Use a holding register or a coil.")
    if isinstance(tag, TextTag):
        if not tag.writable:
            raise InputError("nothing sets this output", "Add `send`, or `on` and `off`.")
        if tag.template and tag.template.format is None and name != HEARTBEAT:
            raise InputError("the number is missing", "Write it as {value:.1f}.", ("send",))
    if name == HEARTBEAT and tag.write != "always":
        raise InputError("every scan writes the heartbeat", "Remove this key.", ("write",))
    if name in WRITTEN_TAGS and tag.deadband:
        raise InputError("this tag has no deadband", "Remove this key.", ("deadband",))


def _check_read(name: str, tag: Tag) -> None:
    for key in ("send", "on", "write", "read_address", "write_function"):
        if key in tag.model_fields_set:
            raise InputError(f"{name} is only read", "Remove this key.", (key,))
    if not tag.readable:
        remedy = "Add `ask`." if isinstance(tag, TextTag) else "Remove `read`."
        raise InputError(f"{name} has to be read", remedy)


def _check_apart(name: str, occupied: Sequence[Hashable], owners: dict[Hashable, str]) -> None:
    """Only an actuator and its own read-back may share a place, and then the whole of it."""
    found = {owners.setdefault(place, name) for place in occupied}
    if found != {name.removesuffix(READBACK)} and (others := sorted(found - {name})):
        remedy = "Give each tag a place of its own. A 32-bit Modbus value takes two registers."
        raise InputError(f"it overlaps the tag {others[0]!r}", remedy)
