"""Serves stations at the same time, and those of one line in turn. None holds up another."""

import asyncio
import math
import time
from collections.abc import Hashable, Iterable
from typing import Literal

from ...host.timers import sleep_at_least
from .station import Station

Job = Literal["read", "write"]

_MOST_REST = 4  # times as long as a silent station has just held its line
_RETRY_PAUSE = 0.05  # seconds


class _Turn:
    def __init__(self, station: Station, line: asyncio.Lock) -> None:
        self.station, self.line = station, line
        self.tasks: dict[Job, asyncio.Task[None]] = {}
        self.late: set[Job] = set()  # the jobs whose last try failed, or did not fit in a scan
        self.failures = 0  # in a row
        self.rest = 0.0  # seconds for which it is left alone

    def is_busy(self, job: Job) -> bool:
        """Raises what went wrong in its last task, which can only be a bug."""
        if (task := self.tasks.get(job)) and task.done():
            self.tasks.pop(job).result()
        return job in self.tasks


class Turns:
    """A scan waits `window` seconds for a station. One that was silent or slower is not waited for.

    That one goes on by itself, and a later scan gets its results. On a shared line it is asked
    after the scan's write, and less often while it is silent. With no window, all are waited for.
    """

    def __init__(
        self, stations: Iterable[tuple[Hashable, Station]], period: float, window: float | None
    ) -> None:
        lines: dict[Hashable, list[_Turn]] = {}
        for line, station in stations:
            turns = lines.setdefault(line, [])
            turns.append(_Turn(station, turns[0].line if turns else asyncio.Lock()))
        self._lines = list(lines.values())
        self._turns = [turn for line in self._lines for turn in line]
        self._period, self._window = period, window or math.inf

    def line_of(self, station: Station) -> asyncio.Lock:
        return next(turn.line for turn in self._turns if turn.station is station)

    async def serve(self, job: Job, everyone: bool = False) -> None:
        """Start the job at each station that is not still busy with it, and wait for the prompt."""
        began, everyone = time.perf_counter(), everyone or self._window == math.inf
        awaited = []
        for line in self._lines:
            prompt = [turn for turn in line if everyone or not turn.late]
            for turn in prompt if line[1:] else line:
                self._start(turn, job)
            awaited.append([turn.tasks[job] for turn in prompt])
        for tasks in awaited:
            if waiting := [task for task in tasks if not task.done()]:
                left = began + self._window * len(tasks) - time.perf_counter()
                await asyncio.wait(waiting, timeout=None if everyone else max(left, 0.0))
        for turn in self._turns:
            turn.is_busy(job)

    def serve_the_rest(self, *jobs: Job) -> None:
        """Give the late stations of shared lines their turn, after the rest."""
        for line in self._lines:
            for turn in line if line[1:] and self._window < math.inf else ():
                if turn.rest > 0:
                    turn.rest -= self._period
                elif turn.late and not any(map(turn.is_busy, jobs)):
                    # One request shows whether a silent station is back. Each kind gets its chance.
                    for job in [jobs[turn.failures % len(jobs)]] if turn.failures else jobs:
                        self._start(turn, job)

    async def insist(self, seconds: float) -> None:
        """Write everywhere, and try again for so long where no answer comes."""
        until = time.perf_counter() + seconds

        async def insist(turn: _Turn) -> None:
            while True:
                async with turn.line:
                    answered = await turn.station.write(least_time=seconds / 3)
                if answered is not False or time.perf_counter() > until:
                    return
                await sleep_at_least(_RETRY_PAUSE)

        await asyncio.gather(*map(insist, sorted(self._turns, key=lambda turn: bool(turn.late))))

    async def close(self) -> None:
        tasks = [task for turn in self._turns for task in turn.tasks.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _start(self, turn: _Turn, job: Job) -> None:
        if not turn.is_busy(job):
            turn.tasks[job] = asyncio.create_task(self._work(turn, job), name=job)

    async def _work(self, turn: _Turn, job: Job) -> None:
        async with turn.line:
            began = time.perf_counter()
            answered = await (turn.station.read() if job == "read" else turn.station.write())
            took = time.perf_counter() - began
        if answered is False:
            turn.late.add(job)
            turn.rest = took * min(turn.failures, _MOST_REST)
            turn.failures += 1
        elif answered is None and turn.failures:
            turn.failures += 1  # so that the other job is next
        else:
            if turn.failures:
                turn.late, turn.failures, turn.rest = set(), 0, 0.0
            (turn.late.add if took > self._window else turn.late.discard)(job)
