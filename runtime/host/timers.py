"""The system's clocks, and timers that are never early.

On Windows before Python 3.13, an event loop runs any timer that is due within the next 15.6 ms.
"""

import asyncio
import sys
import time
from collections.abc import Callable

_WINDOWS = sys.platform == "win32"
# Seconds:
LOOP_TIMER_ERROR = 0.032 if _WINDOWS else 0.0025  # epoll counts whole milliseconds, and Windows 16
SLEEP_ERROR = 0.001 if _WINDOWS else 0.0002  # how late a thread usually wakes
# For which another thread can keep the interpreter from the scan; Python's own are 0.005.
SWITCH_INTERVAL = 0.001 if _WINDOWS else 0.0002


def seconds_with_sleep() -> float:
    """Count on while the computer sleeps, as the PLC's watchdog does."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        return time.perf_counter()  # time.monotonic ticks only every 16 ms on Windows


class Timer:
    """Calls `ring` once `seconds` have passed on the fine clock, with how late that is."""

    def __init__(self, seconds: float, ring: Callable[[float], None]) -> None:
        self._due, self._ring = time.perf_counter() + seconds, ring
        self._handle = asyncio.get_running_loop().call_later(seconds, self._check)

    def cancel(self) -> None:
        self._handle.cancel()

    def _check(self) -> None:
        if (left := self._due - time.perf_counter()) > 0:
            self._handle = asyncio.get_running_loop().call_later(left, self._check)
        else:
            self._ring(-left)


async def sleep_at_least(seconds: float) -> None:
    due = time.perf_counter() + seconds
    await asyncio.sleep(seconds)
    while (left := due - time.perf_counter()) > 0:  # noqa: ASYNC110
        await asyncio.sleep(left)
