"""How a PLC stores a number: value = raw × scale + offset."""

import math
import struct
import sys
from dataclasses import dataclass, replace
from typing import Self

_FLOAT32_MAX = 3.4028234663852886e38
_ROUNDING = 1e-6  # of a step: 100 / 0.1 is a whole number, whatever binary arithmetic says

RAW_RANGES: dict[str, tuple[float, float]] = {
    "bit": (0, 1),
    **{f"int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
    "float32": (-_FLOAT32_MAX, _FLOAT32_MAX),
    "float64": (-sys.float_info.max, sys.float_info.max),
}


@dataclass(frozen=True, slots=True)
class RawFormat:
    type: str
    scale: float
    offset: float
    whole: bool
    lowest: float  # raw
    highest: float

    @classmethod
    def of(cls, type: str, scale: float = 1.0, offset: float = 0.0) -> Self:
        return cls(type, scale, offset, not type.startswith("float"), *RAW_RANGES[type])

    def value(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def raw(self, value: float) -> float:
        """Return the nearest raw number. It saturates, and never wraps."""
        raw = (value - self.offset) / self.scale
        if not self.lowest <= raw <= self.highest:
            if math.isnan(raw):  # an integer has no NaN, so it goes upscale like a broken sensor
                return self.highest if self.whole else raw
            return self.lowest if raw < self.lowest else self.highest
        return round(raw) if self.whole else raw

    def span(self) -> tuple[float, float]:
        """Return the least and the greatest value that can be stored."""
        low, high = sorted((self.value(self.lowest), self.value(self.highest)))
        return low, high

    def step(self, ends: tuple[float, float]) -> float:
        """Return the widest distance between neighbouring values in a range."""
        if self.whole:
            return abs(self.scale)
        precision = 2.0**-23 if self.type == "float32" else 2.0**-52
        return precision * max(abs(end - self.offset) for end in ends)

    def within(self, low: float, high: float) -> "RawFormat":
        """Return a format whose rounding never leaves a range. Raises ValueError if none fits."""
        first, last = sorted((end - self.offset) / self.scale for end in (low, high))
        if first < self.lowest - _ROUNDING or last > self.highest + _ROUNDING:
            least, most = self.span()
            raise ValueError(
                f"{low:g} to {high:g} does not fit: as {self.type} with scale {self.scale:g} "
                f"and offset {self.offset:g}, the tag holds {least:g} to {most:g}"
            )
        if self.whole:
            first, last = math.ceil(first - _ROUNDING), math.floor(last + _ROUNDING)
        elif self.type == "float32":
            first, last = -_float32_below(-first), _float32_below(last)
        if first >= last:
            raise ValueError(f"steps of {self.scale:g} are too coarse for {low:g} to {high:g}")
        return replace(self, lowest=first, highest=last)


@dataclass(frozen=True, slots=True)
class Toggle(RawFormat):
    """A counter in one bit."""

    def raw(self, value: float) -> float:
        return round(value) % 2


@dataclass(frozen=True, slots=True)
class Printed(RawFormat):
    """A number that travels as text, with so many decimals or else significant digits."""

    digits: int = 0
    decimals: bool = True

    def raw(self, value: float) -> float:
        raw = RawFormat.raw(self, value)
        return round(raw, self.digits) if self.decimals else float(f"{raw:.{self.digits}g}")

    def step(self, ends: tuple[float, float]) -> float:
        largest = max(abs(end - self.offset) for end in ends) / abs(self.scale)
        return abs(self.scale) * self._unit(largest)

    def within(self, low: float, high: float) -> RawFormat:
        first, last = sorted((end - self.offset) / self.scale for end in (low, high))
        first = math.ceil(first / self._unit(first) - _ROUNDING) * self._unit(first)
        last = math.floor(last / self._unit(last) + _ROUNDING) * self._unit(last)
        if first >= last:
            raise ValueError(f"the send has too few digits for {low:g} to {high:g}")
        return replace(self, lowest=first, highest=last)

    def _unit(self, raw: float) -> float:
        """Return what the last digit of this number is worth."""
        if self.decimals or not raw:
            return 10.0**-self.digits
        return 10.0 ** (math.floor(math.log10(abs(raw))) + 1 - max(self.digits, 1))


def _float32_below(number: float) -> float:
    """Return the greatest float32 that is not above `number`."""
    stored = struct.pack("<f", number)
    if struct.unpack("<f", stored)[0] > number:
        bits = int.from_bytes(stored, "little") + (-1 if number > 0 else 1)
        stored = bits.to_bytes(4, "little")
    return float(struct.unpack("<f", stored)[0])
