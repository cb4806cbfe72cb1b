"""The handle through which a program operates and watches a run."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from heapq import merge
from operator import itemgetter

from .signals import SAME_INSTANT, Command, Event, Readings, Sample

_NEVER = (math.inf, Command("stop"))


@dataclass(frozen=True, slots=True)
class Status:
    """The latest scan."""

    readings: Readings
    sample: Sample
    scans: int
    missed: int
    trip: Event | None


class Operator:
    """Pass one to `simulate`, `hil` or `run`. Any thread may use it, and none holds up a scan.

    `script` holds commands with the time, in seconds, at which each is given.
    """

    def __init__(self, script: Iterable[tuple[float, Command]] = ()) -> None:
        self.stopping = False
        self.stopped_by = ""
        self.events: deque[Event] = deque(maxlen=10_000)  # pop from the left to follow the run
        self._script: Iterator[tuple[float, Command]] = iter(sorted(script, key=itemgetter(0)))
        self._next = next(self._script, _NEVER)
        self._sent: deque[tuple[Command, Future[Event] | None]] = deque()
        self._taken: list[Future[Event] | None] = []  # for each command of the running scan
        self._stops: deque[Future[Event]] = deque()
        self._end: Event | None = None
        self._latest: tuple[Readings, Sample, int, int, Event | None] | None = None

    def send(self, command: Command) -> None:
        """Give a command to the next scan. Its outcome is a `command` or a `refused` event."""
        self._sent.append((command, None))

    def ask(self, command: Command) -> Future[Event]:
        """Send a command, and return its outcome to come: for `stop`, the run's last event.

        Cancelling the future withdraws a command that no scan has taken yet.
        """
        verdict: Future[Event] = Future()
        if command.kind == "stop":
            verdict.set_running_or_notify_cancel()
            self._stops.append(verdict)
            self.stop()
        else:
            self._sent.append((command, verdict))
        if self._end:
            self._answer_the_rest(self._end)
        return verdict

    def stop(self, by: str = "") -> None:
        """End the run after this scan, with the actuators safe. Its last event says `by` what."""
        self.stopped_by = self.stopped_by or by
        self.stopping = True

    @property
    def status(self) -> Status | None:
        """None before the first scan."""
        latest = self._latest
        return Status(*latest) if latest else None

    def follow(self, script: Iterable[tuple[float, Command]]) -> None:
        """For the runner: add a script that is in the order of its times. It may be endless."""
        self._script = merge([self._next], self._script, script, key=itemgetter(0))
        self._next = next(self._script)

    def take_commands(self, time: float) -> list[Command]:
        """For the runner: remove and return what is due."""
        while self._next[0] <= time + SAME_INSTANT:
            self._sent.append((self._next[1], None))
            self._next = next(self._script, _NEVER)
        commands = []
        while self._sent:
            command, verdict = self._sent.popleft()
            if command.kind == "stop":
                self.stop()
            elif verdict is None or verdict.set_running_or_notify_cancel():
                commands.append(command)
                self._taken.append(verdict)
        return commands

    def withhold(self, later: Iterable[bool]) -> list[Future[Event]]:
        """For the runner: take over those of the commands taken that it will answer `later`."""
        pairs = list(zip(self._taken, later, strict=True))
        self._taken = [None if withheld else future for future, withheld in pairs]
        return [future for future, withheld in pairs if future and withheld]

    def answer(self, verdicts: Iterable[Event]) -> None:
        """For the runner: give the outcome of each command taken."""
        taken, self._taken = self._taken, []
        for future, verdict in zip(taken, verdicts, strict=True):
            if future:
                future.set_result(verdict)

    def finish(self, end: Event) -> None:
        """For the runner: the run is over, so nobody is left waiting."""
        self.answer([_too_late(end)] * len(self._taken))
        self._end = end
        self._answer_the_rest(end)

    def show(
        self, readings: Readings, sample: Sample, scans: int, missed: int, trip: Event | None
    ) -> None:
        """For the runner: publish a finished scan."""
        self._latest = readings, sample, scans, missed, trip

    def _answer_the_rest(self, end: Event) -> None:
        # Two threads may be here at once, so only taking an entry shows that there was one.
        with suppress(IndexError):
            while True:
                self._stops.popleft().set_result(end)
        with suppress(IndexError):
            while True:
                _, verdict = self._sent.popleft()
                if verdict and verdict.set_running_or_notify_cancel():
                    verdict.set_result(_too_late(end))


def _too_late(end: Event) -> Event:
    return Event(end.time, "refused", "operator", "the run has ended")
