"""Setpoint profiles: a value and its slope at any time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import ClassVar, Protocol

from pydantic import Field

from ..errors import InputError
from ..settings import Duration, Number, PositiveDuration, Settings
from .recipes import Recipe, RecipeSettings, exponential


class Profile(Protocol):
    @property
    def waits(self) -> Sequence[tuple[float, float, float]]:
        """Each time at which the clock stops until the reading is within a band of a value."""

    @property
    def duration(self) -> float:
        """The time after which the value changes no more, or hardly."""

    def at(self, time: float) -> tuple[float, float]:
        """Return the value, and its slope per second."""

    def next_corner(self, time: float) -> float:
        """Return when the next piece begins. A slope of zero lasts until then."""

    def extremes(self) -> tuple[float, float]:
        """Return the lowest and the highest value."""


class Points:
    """Linear between points. A repeated time is a step; the first and last values hold."""

    waits = ()

    def __init__(self, points: Sequence[tuple[float, float]]) -> None:
        if not points:
            raise InputError("the profile is empty", "Give at least one [time, value].")
        self._times, self._values = zip(*points, strict=True)
        self.duration: float = self._times[-1]
        for index in range(1, len(points)):
            if self._times[index] < self._times[index - 1]:
                problem = f"time runs backwards, to {self._times[index]:g} s"
                raise InputError(problem, "Put the points in order.", (index,))

    def at(self, time: float) -> tuple[float, float]:
        times, values = self._times, self._values
        ahead = bisect_right(times, time)
        if ahead == len(times):
            return values[-1], 0.0
        if ahead == 0:
            return values[0], 0.0
        slope = (values[ahead] - values[ahead - 1]) / (times[ahead] - times[ahead - 1])
        return values[ahead - 1] + slope * (time - times[ahead - 1]), slope

    def next_corner(self, time: float) -> float:
        return self._times[bisect_right(self._times, time)] if time < self.duration else math.inf

    def extremes(self) -> tuple[float, float]:
        return min(self._values), max(self._values)


class Exponential(Settings):
    """From `start` towards `end`, as a first-order lag."""

    waits: ClassVar = ()

    start: Number = Field(description="The first value.")
    end: Number = Field(description="The value that it nears.")
    time_constant: PositiveDuration = Field(description="How slowly it nears that.")

    @property
    def duration(self) -> float:
        return 5 * self.time_constant

    def at(self, time: float) -> tuple[float, float]:
        return exponential(self.start, self.end, self.time_constant, time)

    def next_corner(self, time: float) -> float:
        return math.inf

    def extremes(self) -> tuple[float, float]:
        return min(self.start, self.end), max(self.start, self.end)


class _Written(Settings):
    points: list[tuple[Duration, Number]]


def parse_profile(given: object) -> Profile:
    """Return the profile for an entry of `[setpoints]`. Raises InputError."""
    if isinstance(given, dict):
        return Recipe(RecipeSettings.parse(given)) if "steps" in given else Exponential.parse(given)
    listed = isinstance(given, list)
    try:
        points = _Written.parse({"points": given if listed else [[0, given]]}).points
    except InputError as error:
        forms = 'a number, [[time, value], ...], or { file = "profile.csv" }'
        remedy = f"{error.remedy} A setpoint is {forms}."
        raise InputError(error.problem, remedy, error.key[1:] if listed else ()) from None
    return Points(points)
