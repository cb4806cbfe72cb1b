"""Slows a simulation down to a pace that a person can follow."""

from time import perf_counter, sleep

from ...config.errors import InputError
from ..operator import Operator
from ..signals import Command

_FASTEST = 10_000
_LONGEST_SLEEP = 0.1  # seconds; a request to stop waits no longer than this
_MOST_BEHIND = 0.5  # seconds; a longer stall is not made up in a burst


class PacedOperator(Operator):
    """Keeps each scan waiting for its commands until the wall clock has caught up.

    The run's own clock stays virtual, so its record is that of a run at full speed.
    """

    def __init__(self, speed: float) -> None:
        if not 1 <= speed <= _FASTEST:
            remedy = f"Give a number from 1 to {_FASTEST}."
            raise InputError(f"{speed:g} is no speed for a simulation", remedy, ("--speed",))
        super().__init__()
        self._speed = speed
        self._origin: float | None = None

    def take_commands(self, time: float) -> list[Command]:
        on_time = perf_counter() - time / self._speed
        if self._origin is None or on_time - self._origin > _MOST_BEHIND:
            self._origin = on_time
        due = self._origin + time / self._speed
        while not self.stopping and (wait := due - perf_counter()) > 0:
            sleep(min(wait, _LONGEST_SLEEP))
        return super().take_commands(time)
