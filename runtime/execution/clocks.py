"""The runner's clocks. They count the plant's seconds from the first scan."""

import asyncio
import time
from collections.abc import Callable
from typing import Protocol

from ..host.timers import LOOP_TIMER_ERROR, SLEEP_ERROR
from ..host.timers import seconds_with_sleep as _seconds

# Wall seconds:
_LONGEST_SLEEP = 0.1  # a request to stop waits no longer than this
_LONGEST_HOLD = 0.0025  # of the event loop, whose other tasks wait meanwhile
_TIMER_ERROR = max(LOOP_TIMER_ERROR, _LONGEST_HOLD)


class Clock(Protocol):
    speed: float  # plant seconds in one wall second

    def start(self) -> None:
        """Make this instant time 0."""

    def now(self) -> float: ...

    async def approach(self, deadline: float) -> bool:
        """Wait for `deadline`, or for part of the way. Return whether it has come."""


class WallClock:
    """Monotonic real time, sped up for a virtual PLC. It is punctual in any event loop.

    It waits on the loop's timer, then in the thread's finer sleep, and spins for the rest.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.spins = True
        self.when_idle: Callable[[], None] = lambda: None  # called when the next scan is furthest
        self._awaited: float | None = None
        self.start()

    def start(self) -> None:
        self._origin = _seconds()

    def now(self) -> float:
        return (_seconds() - self._origin) * self.speed

    async def approach(self, deadline: float) -> bool:
        is_new, self._awaited = deadline != self._awaited, deadline
        if is_new or self._left(deadline) > _LONGEST_SLEEP:
            self.when_idle()
        left = self._left(deadline)
        if left > _TIMER_ERROR:
            await asyncio.sleep(min(left - _TIMER_ERROR, _LONGEST_SLEEP))
            return False
        if not is_new:  # however little time there is, other tasks get a turn between two scans
            if left <= _LONGEST_HOLD:
                self._hold_until(deadline)
                return True
            time.sleep(min(left - _LONGEST_HOLD, _LONGEST_HOLD))  # noqa: ASYNC251
        await asyncio.sleep(0)
        return False

    def _left(self, deadline: float) -> float:
        return (deadline - self.now()) / self.speed

    def _hold_until(self, deadline: float) -> None:
        spin = SLEEP_ERROR if self.spins else 0.0
        while (left := self._left(deadline)) > 0:
            if left > spin:
                time.sleep(left - spin)


class VirtualClock:
    """Jumps to each deadline, so that no scan is ever late."""

    speed = 1.0

    def __init__(self) -> None:
        self.start()

    def start(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    async def approach(self, deadline: float) -> bool:
        self._now = max(self._now, deadline)
        return True
