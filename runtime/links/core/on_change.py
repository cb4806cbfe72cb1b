"""`write = "on-change"`, for any protocol: a device's EEPROM takes only so many writes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .transport import Doubt, Names, Raw, Transport, Wiring

_MOST_SKIPPED = 1023  # scans, between attempts to restore a value that will not stay


@dataclass
class _Held:
    """What is known of one tag, in raw numbers."""

    sent: float
    doubt: Doubt | None
    found: float = math.nan  # where a read has shown it since, if not where it was put
    skipped: int = 0
    patience: int = 0  # scans to skip before it is restored

    @property
    def expected(self) -> float:
        return self.doubt.raw if self.doubt and self.doubt.kind == "changed" else self.sent


class OnChange:
    """A transport that writes such a tag when it is to move, or is found to have been moved."""

    def __init__(self, inner: Transport, wiring: Wiring) -> None:
        self.formats, self.ended = inner.formats, inner.ended
        self.timeout, self.settling = inner.timeout, inner.settling
        self.abort, self.close = inner.abort, inner.close
        self._inner, self._actuators = inner, wiring.rig.actuators
        self._tags = {name: tag for name, tag in wiring.tags.items() if tag.write == "on-change"}
        self._held: dict[str, _Held] = {}

    async def connect(self) -> None:
        """The device may have restarted. A read will tell, for the tags that can be read."""
        self._held = {n: held for n, held in self._held.items() if self._tags[n].readable}
        await self._timed().connect()

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        return await self._timed().faulty_tags(names)

    async def start(self) -> None:
        await self._timed().start()

    async def stop(self) -> None:
        await self._timed().stop()

    async def read(self, names: Names) -> Raw:
        watched = tuple(n for n in self._held if n not in names and self._tags[n].readable)
        raws, bad = await self._timed().read(names + watched)
        for name, raw in zip(names + watched, raws, strict=True):
            if (held := self._held.get(name)) and math.isfinite(raw):
                if abs(raw - held.expected) > self._tolerance(name):
                    held.found = raw
                else:
                    held.found, held.patience = math.nan, 0
        return raws[: len(names)], {name: why for name, why in bad.items() if name in names}

    async def write(
        self, names: Names, raws: Sequence[float], closing: bool = False
    ) -> dict[str, Doubt]:
        due, doubts = {}, {}
        for name, raw in zip(names, raws, strict=True):
            held = self._held.get(name)
            if closing or not held or self._is_due(name, raw, held):
                due[name] = raw
                continue
            held.skipped += 1
            if not math.isnan(held.found):
                doubts[name] = Doubt("changed", "the device does not keep the value", held.found)
            elif held.doubt:
                doubts[name] = held.doubt
        before = {name: self._held.pop(name, None) for name in due if name in self._tags}
        if due:
            doubts |= await self._timed().write(tuple(due), list(due.values()), closing)
        for name, last in before.items():
            doubt = doubts.get(name)
            if not (doubt and doubt.kind == "refused"):
                again = last and not math.isnan(last.found)
                patience = min(2 * last.patience + 1, _MOST_SKIPPED) if last and again else 0
                self._held[name] = _Held(due[name], doubt, patience=patience)
        return doubts

    def _timed(self) -> Transport:
        self._inner.timeout = self.timeout
        return self._inner

    def _is_due(self, name: str, raw: float, held: _Held) -> bool:
        if not math.isnan(held.found) and held.skipped >= held.patience:
            return True
        stored = self.formats[name]
        if raw == held.sent:
            return False
        if abs((raw - held.sent) * stored.scale) >= self._tags[name].deadband * (1 - 1e-9):
            return True
        # No deadband keeps an output from being safe, shut or fully open.
        actuator = self._actuators[name]
        ends = (actuator.safe, 0.0, *actuator.range)
        return any(raw == stored.raw(end) for end in ends if isinstance(end, float))

    def _tolerance(self, name: str) -> float:
        stored, actuator = self.formats[name], self._actuators.get(name)
        if stored.whole or not actuator:
            return 0.5
        return 0.51 * stored.step(actuator.range) / abs(stored.scale)
