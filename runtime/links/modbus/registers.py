"""Modbus tags as registers and bits, and the fewest requests that cover them."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ....config.schema.tags import ModbusTag, Table

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d", "bit": "H"}
# The byte order within each register, and that of the bytes that result.
_ORDERS = {"ABCD": (">", ">"), "DCBA": (">", "<"), "BADC": ("<", ">"), "CDAB": ("<", "<")}


class Codec:
    """Turns a tag's raw number into its registers, and back. A coil counts as one register."""

    def __init__(self, tag: ModbusTag) -> None:
        within, overall = _ORDERS[tag.order if tag.in_registers else "ABCD"]
        self._registers = struct.Struct(f"{within}{tag.size}H")
        self._number = struct.Struct(overall + _CODES[tag.type])
        self._bit = tag.bit

    def decode(self, registers: Sequence[int]) -> float:
        raw = self._number.unpack(self._registers.pack(*registers))[0]
        number: float = raw if self._bit is None else raw >> self._bit & 1
        return number

    def encode(self, raw: float) -> tuple[int, ...]:
        if self._bit is not None:
            raw = int(raw) << self._bit
        return self._registers.unpack(self._number.pack(raw))


@dataclass
class Block:
    """One request's run of addresses."""

    device: int
    table: Table
    address: int
    count: int = 0
    # For each tag: its position in `names`, its part of the run, and its codec.
    tags: list[tuple[int, slice, Codec]] = field(default_factory=list)
    names: tuple[str, ...] = ()

    @property
    def in_registers(self) -> bool:
        return self.table in ("input", "holding")


def blocks(
    tags: Mapping[str, ModbusTag], names: Iterable[str], most_registers: int, most_bits: int
) -> list[Block]:
    """Merge neighbours. A gap is never bridged, and a value is never split."""
    found: list[Block] = []
    for name in sorted(names, key=lambda n: (tags[n].device, tags[n].table, tags[n].address)):
        tag, last = tags[name], found[-1] if found else None
        assert tag.device is not None
        most = most_registers if tag.in_registers else most_bits
        if not (
            last
            and (last.device, last.table) == (tag.device, tag.table)
            and tag.address <= last.address + last.count
            and tag.address + tag.size - last.address <= most
        ):
            found.append(last := Block(tag.device, tag.table, tag.address))
        start = tag.address - last.address
        last.tags.append((len(last.names), slice(start, start + tag.size), Codec(tag)))
        last.names += (name,)
        last.count = max(last.count, start + tag.size)
    return found
