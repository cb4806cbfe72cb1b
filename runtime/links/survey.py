"""A look at every tag of a rig's devices, for commissioning. It writes nothing."""

import math
import statistics
import time
from dataclasses import dataclass, field
from functools import partial
from typing import get_args

from ...config.schema.devices import SOLE_DEVICE
from ...config.schema.tags import PLC_WATCHDOG, READBACK, ModbusTag, Order
from ..rig.rig import Rig
from ..signals import GOOD
from .addresses import Urls, addresses_of, in_words
from .cautions import cautions, short_watchdog
from .core.contract import LinkError, UnreachableError
from .device import DeviceLink
from .modbus.registers import Codec
from .plc import PlcLink, together

_TIMED_READS = 5
_PATIENCE = 5.0  # seconds
_PLAUSIBLE = (1e-6, 1e9)  # the size of a process value that is not zero


@dataclass(frozen=True)
class TagReading:
    place: str
    raw: float | None
    value: float | None
    quality: str  # "good", or why not
    problem: str  # why a run would refuse the tag
    hint: str
    device: str = SOLE_DEVICE


@dataclass(frozen=True)
class DeviceSurvey:
    url: str
    failure: str  # why it could not be read
    round_trip: float | None


@dataclass(frozen=True)
class Survey:
    url: str  # of several devices, each as NAME=URL
    tags: dict[str, TagReading]  # with [devices], a status tag is named DEVICE.TAG
    round_trip: float  # seconds for one scan's read of the slowest device: the median of five
    warnings: list[str]
    devices: dict[str, DeviceSurvey] = field(default_factory=dict)


async def survey(rig: Rig, url: Urls = None) -> Survey:
    """Read every tag, raw and scaled. Raises InputError for the wrong PLC.

    Raises UnreachableError if no device answers; else `devices` tells which did not.
    """
    addresses = addresses_of(rig, url)
    link = PlcLink(rig, addresses)
    try:
        found = await together(_survey_of(link, device) for device in link.devices)
    finally:
        await link.close()
    devices = {name: device for name, (device, _) in zip(addresses, found, strict=True)}
    if all(device.failure for device in devices.values()):
        raise UnreachableError(" ".join(device.failure for device in devices.values()))
    warnings = []
    for one, device in zip(link.devices, devices.values(), strict=True):
        warnings += cautions(rig, one.device)
        if (took := device.round_trip or 0.0) > (deadline := one.stations[0].deadline) / 2:
            warnings.append(
                f"a read{f' of {one.device.name}' * bool(one.device.url)} takes {took:.3g} s of "
                f"the {deadline:.3g} s that it may. Lengthen the scan period, or set "
                f"[{'.'.join(map(str, one.device.key))}] timeout."
            )
    tags = {name: tag for _, some in found for name, tag in some.items()}
    slowest = max(device.round_trip or 0.0 for device in devices.values())
    return Survey(in_words(rig, addresses), tags, slowest, warnings, devices)


async def _survey_of(link: PlcLink, one: DeviceLink) -> tuple[DeviceSurvey, dict[str, TagReading]]:
    device, url, tags, times = one.device, str(one.address), {}, []
    try:
        faults = await link.connect(one)
        for name in one.tags:
            shown = f"{device.name}.{name}" if device.url and name in device.status_tags else name
            tags[shown] = await _reading(link, one, name, faults.get(name, ""))
        for _ in range(_TIMED_READS):
            times.append(0.0)
            for station in one.stations:
                async with link.line_of(station):
                    start = time.perf_counter()
                    await station.read_tags(
                        tuple(n for n in station.scanned if n not in faults), _PATIENCE
                    )
                    times[-1] += time.perf_counter() - start
    except UnreachableError as error:
        return DeviceSurvey(url, str(error), None), tags
    except LinkError as error:
        return DeviceSurvey(url, f"{url} stopped answering: {error}.", None), tags
    return DeviceSurvey(url, "", statistics.median(times)), tags


async def _reading(link: PlcLink, one: DeviceLink, name: str, fault: str) -> TagReading:
    rig, tag, station = link.rig, one.tags[name], one.station_of[name]
    try:
        async with link.line_of(station):
            (raw,), bad = await station.ask(partial(station.transport.read, (name,)), _PATIENCE)
    except LinkError:
        if not fault:
            raise
        raw, bad = math.nan, {name: fault}
    value = station.transport.formats[name].value(raw)
    quality = bad.get(name) or _quality(rig, name, value)
    hint = _hint(rig, name, tag, raw) if isinstance(tag, ModbusTag) and not bad else ""
    found, scaled = (raw, value) if math.isfinite(value) else (None, None)
    if name == PLC_WATCHDOG and name in one.device.status_tags:
        fault = fault or short_watchdog(rig, value)
    return TagReading(tag.place(), found, scaled, quality, fault, hint, one.device.name)


def _expected(rig: Rig, name: str) -> tuple[float, float]:
    if actuator := rig.actuators.get(name.removesuffix(READBACK)):
        return actuator.range
    return rig.sensors[name].valid if name in rig.sensors else (-math.inf, math.inf)


def _quality(rig: Rig, name: str, value: float) -> str:
    low, high = _expected(rig, name)
    if not math.isfinite(value):
        return "not a number"
    return GOOD if low <= value <= high else f"outside {low:g} to {high:g}"


def _hint(rig: Rig, name: str, tag: ModbusTag, raw: float) -> str:
    """Suggest the settings under which an absurd reading makes sense."""

    def makes_sense(raw: float) -> bool:
        sized = raw == 0 or _PLAUSIBLE[0] < abs(raw) < _PLAUSIBLE[1]
        return sized and _quality(rig, name, raw * tag.scale + tag.offset) == GOOD

    if makes_sense(raw):
        return ""
    others: list[tuple[str, str]] = [("order", order) for order in get_args(Order) if tag.size == 2]
    if tag.type.startswith("uint"):
        others.append(("type", tag.type[1:]))
    registers, guesses = Codec(tag).encode(raw), []
    for key, setting in others:
        other = Codec(tag.model_copy(update={key: setting})).decode(registers)
        if makes_sense(other):
            guesses.append(f'`{key} = "{setting}"` would read {other * tag.scale + tag.offset:.6g}')
    return "; ".join(guesses)
