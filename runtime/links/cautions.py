"""What would leave a device's outputs unprotected."""

from collections.abc import Iterable

from ...config.errors import InputError
from ...config.schema.devices import Device
from ...config.schema.tags import HEARTBEAT, ModbusSettings, TextTag
from ..rig.rig import Rig
from .core.tag_map import tags_of

_ROUNDING = 1e-6  # of a time in a float32


def cautions(rig: Rig, device: Device) -> list[str]:
    """Return what is allowed in the map, but weakens it."""
    tags, found = tags_of(rig, device, virtual=False), []
    if _is_unguarded(rig, device):
        who, what = (
            (f" on {device.name}", ", ".join(device.actuators)) if device.url else ("", "the plant")
        )
        found.append(
            f"without a heartbeat tag{who}, nothing makes {what} safe if this computer fails."
        )
    if isinstance(device.settings, ModbusSettings):
        functions = {
            n: tags[n].write_function or device.settings.write_function for n in device.actuators
        }
        if wide := ", ".join(n for n, used in functions.items() if used == 6 and tags[n].size > 1):
            found.append(f"function 6 writes {wide} in two halves, and the PLC may act on one.")
    for name in device.actuators:
        tag = tags[name]
        mute = isinstance(tag, TextTag) and not (tag.is_answered or tag.follower)
        if mute and rig.actuators[name].safe != "hold":
            outcome = "so it is never known to be safe, and each run ends with exit code 1"
            found.append(f"{name} has neither `answers` nor `ask`, {outcome}.")
    return found


def refuse_unwatched(rig: Rig, devices: Iterable[Device] = ()) -> None:
    """Raise InputError for a `cycle` that nothing would end, by default on any device."""
    for device in devices or rig.settings.all_devices.values():
        for name in device.actuators:
            if rig.actuators[name].cycle and _is_unguarded(rig, device):
                risk = f"a dead computer may leave {name} fully on"
                table, key = ".".join(map(str, device.key)), ("actuators", name, "cycle")
                remedy = f"Add that tag, or accept the risk with `unwatched = true` in [{table}]."
                with rig.document.blamed():
                    raise InputError(f"{device.title} has no heartbeat, so {risk}", remedy, key)


def short_watchdog(rig: Rig, seconds: float) -> str:
    """Return why `run` refuses a PLC with this timeout, which could run out unnoticed."""
    if seconds >= rig.watchdog * (1 - _ROUNDING):
        return ""
    return f"the PLC's watchdog is {seconds:g} s, shorter than the rig's {rig.watchdog:g} s"


def _is_unguarded(rig: Rig, device: Device) -> bool:
    watched = HEARTBEAT in tags_of(rig, device, virtual=False)
    return bool(device.actuators) and not (watched or device.settings.unwatched)
