"""Timers that are never early.

On Windows before Python 3.13, an event loop runs any timer that is due within the next 15.6 ms.
"""

import asyncio
import time
from collections.abc import Callable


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
