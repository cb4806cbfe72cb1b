"""The runner's clocks. They count the plant's seconds from the first scan."""

import asyncio
import time
from typing import Protocol

_LONGEST_SLEEP = 0.1  # wall seconds; a request to stop waits no longer than this


class Clock(Protocol):
    speed: float  # plant seconds in one wall second

    def start(self) -> None:
        """Make this instant time 0."""

    def now(self) -> float: ...

    async def approach(self, deadline: float) -> bool:
        """Wait for `deadline`, or for part of the way. Return whether it has come."""


class WallClock:
    """Monotonic real time, sped up for a virtual PLC."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.start()

    def start(self) -> None:
        # time.monotonic ticks only every 16 ms on Windows.
        self._origin = time.perf_counter()

    def now(self) -> float:
        return (time.perf_counter() - self._origin) * self.speed

    async def approach(self, deadline: float) -> bool:
        await asyncio.sleep(min((deadline - self.now()) / self.speed, _LONGEST_SLEEP))
        return self.now() >= deadline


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
