"""The `host-stall` fault, for any link and clock."""

from collections import deque
from collections.abc import Sequence

from ..execution.clocks import Clock
from ..links.core.contract import Link
from ..rig.rig import Rig
from ..signals import SAME_INSTANT, Readings


def stalling(link: Link, rig: Rig, clock: Clock) -> Link:
    """Return the link, held up by the stalls among the rig's events, if it has any."""
    events = rig.settings.simulation.events
    stalls = sorted((event.at, event.lasts or 0.0) for event in events if event.strikes == "host")
    return _StallingLink(link, stalls, clock) if stalls else link


class _StallingLink:
    """Stalls a scan at the worst moment: after it has decided, and before it has written."""

    def __init__(self, link: Link, stalls: Sequence[tuple[float, float]], clock: Clock) -> None:
        self.resolutions: Sequence[float] = ()
        self._link, self._clock = link, clock
        self._stalls = deque(stalls)

    async def open(self) -> None:
        await self._link.open()
        self.resolutions = self._link.resolutions

    async def read(self) -> Readings:
        return await self._link.read()

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> None:
        while self._stalls and self._stalls[0][0] <= self._clock.now() + SAME_INSTANT:
            until = self._clock.now() + self._stalls.popleft()[1]
            while not await self._clock.approach(until):
                pass
        await self._link.write(outputs, heartbeat, alarm, closing)

    async def close(self) -> None:
        await self._link.close()
