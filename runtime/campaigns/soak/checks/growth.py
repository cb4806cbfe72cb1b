"""Watches this process for memory, tasks and open files that grow."""

import asyncio
import gc
import math
import sys
import threading
from contextlib import suppress

import psutil

from ....host.processes import open_files
from .invariants import Violation

# What is counted, and how much its lowest count may rise from one quarter of a case to the next.
_ALLOWED = {"objects": 3_000, "bytes of memory": 16e6, "threads and tasks": 1, "open files": 1}
_COUNTS = 400
_LONGEST_GAP = 97  # scans; short, since in virtual time the recorder's queue fills and empties
_QUEUED_SCANS = 5_000


class Census:
    """A leak raises the lowest count in every quarter. A cache or a queue does not."""

    def __init__(self, scans: int, virtual_time: bool) -> None:
        self.gap = max(min(scans // _COUNTS, _LONGEST_GAP), 1)  # scans between counts
        self._process = psutil.Process()
        self._floors = [[math.inf] * len(_ALLOWED) for _ in range(4)]
        self._quarter = 0
        # Until the recorder's queue has been full once, it looks like a leak.
        self._judges_memory = not virtual_time or scans >= 4 * _QUEUED_SCANS

    def count(self, progress: float) -> None:
        """`progress` runs from 0 to 1 over the case."""
        if (quarter := min(int(4 * progress), 3)) != self._quarter:
            self._quarter = quarter
            gc.collect()
        process, tasks = self._process, threading.active_count()
        with suppress(RuntimeError):  # virtual time needs no event loop
            tasks += len(asyncio.all_tasks())
        counts = sys.getallocatedblocks(), process.memory_info().rss, tasks, open_files(process)
        self._floors[quarter] = list(map(min, self._floors[quarter], counts))

    def conclude(self) -> None:
        """Raises Violation. The first quarter is for warming up."""
        by_kind = zip(_ALLOWED.items(), *self._floors[1:], strict=True)
        for (what, allowed), second, third, last in list(by_kind)[
            0 if self._judges_memory else 2 :
        ]:
            if third - second > allowed and math.inf > last - third > allowed:
                counts = f"from {second:,} to {third:,} to {last:,}"
                raise Violation("growth", f"the {what} grew {counts} in the last three quarters")
