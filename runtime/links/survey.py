"""A look at every tag of a PLC, for commissioning. It writes nothing."""

import math
import statistics
import time
from dataclasses import dataclass
from functools import partial
from typing import get_args

from ...config.schema.tags import READBACK, ModbusTag, Order
from ..rig.rig import Rig
from ..signals import GOOD
from .core.address import parse_address
from .core.contract import LinkError, UnreachableError
from .core.tag_map import cautions, place
from .modbus.registers import Codec
from .plc import PlcLink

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


@dataclass(frozen=True)
class Survey:
    url: str
    tags: dict[str, TagReading]
    round_trip: float  # seconds for one scan's read: the median of five
    warnings: list[str]


async def survey(rig: Rig, url: str) -> Survey:
    """Read every tag, raw and scaled. Raises UnreachableError, or InputError for the wrong PLC."""
    address = parse_address(url)
    link = PlcLink(rig, address)
    exchange, read = link.connection.exchange, link.transport.read
    try:
        faults = await link.connect()
        tags = {}
        for name, tag in link.tags.items():
            (raw,), bad = await exchange(partial(read, (name,)), _PATIENCE)
            value = link.transport.formats[name].value(raw)
            quality = bad.get(name) or _quality(rig, name, value)
            hint = _hint(rig, name, tag, raw) if isinstance(tag, ModbusTag) and not bad else ""
            found, scaled = (raw, value) if math.isfinite(value) else (None, None)
            tags[name] = TagReading(place(tag), found, scaled, quality, faults.get(name, ""), hint)
        times = []
        for _ in range(_TIMED_READS):
            start = time.perf_counter()
            await exchange(partial(read, link.scanned), _PATIENCE)
            times.append(time.perf_counter() - start)
    except LinkError as error:
        raise UnreachableError(f"{address} stopped answering: {error}") from None
    finally:
        await link.close()
    round_trip, warnings = statistics.median(times), cautions(rig, address.protocol)
    if round_trip > link.deadline / 2:
        warnings.append(
            f"a read takes {round_trip:.3g} s of the {link.deadline:.3g} s that it may. "
            f"Lengthen the scan period, or set [{address.protocol}] timeout."
        )
    return Survey(str(address), tags, round_trip, warnings)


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
