"""The `host-stall` fault, for any link and clock."""

import math
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import repeat

from ..execution.clocks import Clock
from ..links.core.contract import Link
from ..rig.rig import Rig
from ..signals import SAME_INSTANT, Delivery, Readings

_NO_MORE = (math.inf, 0.0)


def stalling(link: Link, rig: Rig, clock: Clock) -> Link:
    """Return the link, held up by the stalls among the rig's events, if it has any."""
    events = rig.settings.simulation.events
    stalls = [zip(e.starts(), repeat(e.lasts or 0.0)) for e in events if e.strikes == "host"]
    return _StallingLink(link, merge(*stalls), clock) if stalls else link


class _StallingLink:
    """Stalls a scan at the worst moment: after it has decided, and before it has written."""

    def __init__(self, link: Link, stalls: Iterator[tuple[float, float]], clock: Clock) -> None:
        self.resolutions: Sequence[float] = ()
        self._link, self._clock = link, clock
        self._stalls = stalls  # when each begins, and how long it lasts
        self._next = next(stalls)

    async def open(self) -> None:
        await self._link.open()
        self.resolutions = self._link.resolutions

    async def read(self) -> Readings:
        return await self._link.read()

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> Delivery | None:
        now = self._clock.now()  # those that fall due meanwhile wait, or the scan might never end
        while self._next[0] <= now + SAME_INSTANT:
            until = self._clock.now() + self._next[1]
            self._next = next(self._stalls, _NO_MORE)
            while not await self._clock.approach(until):
                pass
        return await self._link.write(outputs, heartbeat, alarm, closing)

    def drop_claim(self, device: int) -> None:
        self._link.drop_claim(device)

    async def hand_back(self) -> None:
        await self._link.hand_back()

    async def close(self) -> None:
        await self._link.close()
