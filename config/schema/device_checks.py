"""Checks that each signal has one tag, on one device. Each raises InputError."""

import math

from ..errors import InputError, under, unknown
from .rig import RigSettings
from .tags import HANDSHAKE_TAGS, PLC_WATCHDOG, STATUS_TAGS, DeviceSettings

_OWN_TAGS = tuple(dict.fromkeys((*STATUS_TAGS, *HANDSHAKE_TAGS)))
_PROTECTIONS = ("trip_above", "trip_below", "keep_above", "keep_below")


def check_devices(settings: RigSettings) -> None:
    for name in settings.sensors:
        _check_on_bad(settings, name)
    for key, table in settings.tag_tables.items():
        if settings.devices and not key[1:] and table.model_fields_set:
            remedy = f"Move its keys to a device; `{key[0]} = false` removes an inherited one."
            raise InputError("this table does not go with [devices]", remedy, key)
        with under(*key, "tags"):
            _check_names(settings, table)
            for name in (*settings.measured, *settings.actuators):
                if table.tags and name not in table.tags and not settings.devices:
                    raise InputError(
                        "this tag is missing", "Map every sensor and actuator.", (name,)
                    )
    if settings.devices:
        _check_owners(settings)
    _check_events(settings)


def _check_on_bad(settings: RigSettings, name: str) -> None:
    sensor, key = settings.sensors[name], ("sensors", name, "on_bad")
    if sensor.on_bad == "trip":
        return
    remedy = 'Remove it; "alarm" is for a sensor that is only logged.'
    for loop, wiring in settings.loops.items():
        if name in wiring.measures:
            raise InputError(f"the loop {loop!r} cannot do without {name}", remedy, key)
    for limit in _PROTECTIONS:
        if math.isfinite(getattr(sensor, limit)):
            raise InputError(f"{limit} would stop protecting when {name} is bad", remedy, key)


def _check_names(settings: RigSettings, table: DeviceSettings) -> None:
    signals = [*settings.measured, *settings.actuators]
    for name, tag in table.tags.items():
        if name in settings.sensors and name not in signals:
            raise InputError("a sensor with a formula has no tag", "Remove one of them.", (name,))
        if name not in (*signals, *_OWN_TAGS):
            raise unknown("tag", name, (*signals, *_OWN_TAGS), (name,))
        if tag.readback and (name not in settings.actuators or tag.readback.readback):
            raise InputError("only an actuator has a read-back", "Remove it.", (name, "readback"))
        if name not in (*signals, PLC_WATCHDOG) and (tag.scale, tag.offset) != (1, 0):
            raise InputError("this tag is not scaled", "Remove `scale` and `offset`.", (name,))


def _check_owners(settings: RigSettings) -> None:
    for name, table in settings.devices.items():
        key = ("devices", name)
        # Names go into `--connect NAME=URL`, and are the sources of events.
        if not name.strip() or not name.isprintable() or set(name) & set(".=:"):
            problem = "a name cannot be empty, or hold one of . = : or a control character"
            raise InputError(problem, "Rename it.", key)
        if not table.tags:
            raise InputError("the device has no tags", "Add some, or remove it.", (*key, "tags"))
    for part, names in (("sensors", settings.measured), ("actuators", settings.actuators)):
        for name in names:
            owners = [device for device, table in settings.devices.items() if name in table.tags]
            if not owners:
                remedy = f"Add `{name}` to the tags of the device that has it."
                raise InputError("no device has a tag for it", remedy, (part, name))
            if len(owners) > 1:
                problem = f"the device {owners[0]!r} has this tag too"
                raise InputError(problem, "Keep one.", ("devices", owners[1], "tags", name))


def _check_events(settings: RigSettings) -> None:
    for index, event in enumerate(settings.simulation.events):
        key = ("simulation", "events", index, "device")
        if event.device is not None and not settings.devices:
            raise InputError("the rig has no [devices]", "Remove this key.", key)
        if event.device is not None and event.device not in settings.devices:
            raise unknown("device", event.device, settings.devices, key)
