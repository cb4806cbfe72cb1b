"""The handle through which a program operates and watches a run."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from .signals import SAME_INSTANT, Command, Event, Readings, Sample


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
        self.events: deque[Event] = deque(maxlen=10_000)  # pop from the left to follow the run
        self._script = deque(sorted(script, key=lambda entry: entry[0]))
        self._sent: deque[Command] = deque()
        self._latest: tuple[Readings, Sample, int, int, Event | None] | None = None

    def send(self, command: Command) -> None:
        """Give a command to the next scan. Its outcome is a `command` or a `refused` event."""
        self._sent.append(command)

    def stop(self) -> None:
        """End the run after this scan, with the actuators at their safe values."""
        self.stopping = True

    @property
    def status(self) -> Status | None:
        """None before the first scan."""
        latest = self._latest
        return Status(*latest) if latest else None

    def take_commands(self, time: float) -> list[Command]:
        """For the runner: remove and return what is due."""
        commands = []
        while (self._script[0][0] if self._script else math.inf) <= time + SAME_INSTANT:
            commands.append(self._script.popleft()[1])
        while self._sent:
            commands.append(self._sent.popleft())
        return commands

    def show(
        self, readings: Readings, sample: Sample, scans: int, missed: int, trip: Event | None
    ) -> None:
        """For the runner: publish a finished scan."""
        self._latest = readings, sample, scans, missed, trip
