"""A setpoint written as steps: ramps, holds and exponentials."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import Field, model_validator

from ..settings import Duration, Number, Positive, PositiveDuration, Settings, refuse

# Each kind of step, by the key that names it, with the other keys that it needs and may have.
_KINDS = {
    "ramp": ({"over"}, set()),
    "hold": (set(), {"within"}),
    "approach": ({"time_constant", "over"}, set()),
}


class Step(Settings):
    ramp: Number | None = Field(default=None, description="The value to go to in a straight line.")
    hold: Duration | None = Field(default=None, description="How long to stay.")
    approach: Number | None = Field(
        default=None, description="The value to near as a first-order lag."
    )
    over: Duration | None = Field(default=None, description="How long a ramp or an approach takes.")
    within: Positive | None = Field(
        default=None, description="A hold's time starts once the reading is this close."
    )
    time_constant: PositiveDuration | None = Field(default=None, description="That of an approach.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = self.model_fields_set
        kind = next((kind for kind in _KINDS if kind in given), None)
        if kind is None:
            raise ValueError("the step does nothing. Give it one of: ramp, hold, approach")
        needed, optional = _KINDS[kind]
        for key in sorted(needed - given):
            raise refuse(key, f"`{kind}` needs this key", f"Add `{key} = ...`.")
        for key in sorted(given - needed - optional - {kind}):
            raise refuse(key, f"does not go with `{kind}`", "Remove it, or make it another step.")
        return self


class RecipeSettings(Settings):
    start: Number = Field(description="The first value.")
    steps: Annotated[list[Step], Field(min_length=1)] = Field(
        description="Ramps, holds and approaches, in order."
    )


Piece = Callable[[float], tuple[float, float]]  # value and slope, from the time within a step


class Recipe:
    """One step after another. The last value holds."""

    def __init__(self, settings: RecipeSettings) -> None:
        self.waits: list[tuple[float, float, float]] = []
        self._times, self._values = [0.0], [settings.start]
        self._pieces: list[Piece] = []
        for step in settings.steps:
            time, length = self._times[-1], step.hold or step.over or 0.0
            piece = _piece(step, self._values[-1], length)
            if step.within:
                self.waits.append((time, step.within, self._values[-1]))
            self._pieces.append(piece)
            self._times.append(time + length)
            self._values.append(piece(length)[0] if step.ramp is None else step.ramp)
        self.duration = self._times[-1]
        self._pieces.append(lambda _: (self._values[-1], 0.0))

    def at(self, time: float) -> tuple[float, float]:
        step = bisect_right(self._times, time) - 1
        return self._pieces[step](time - self._times[step])

    def next_corner(self, time: float) -> float:
        return self._times[bisect_right(self._times, time)] if time < self.duration else math.inf

    def extremes(self) -> tuple[float, float]:
        return min(self._values), max(self._values)


def _piece(step: Step, start: float, length: float) -> Piece:
    if step.approach is not None and step.time_constant:
        end, time_constant = step.approach, step.time_constant
        return lambda time: exponential(start, end, time_constant, time)
    slope = (step.ramp - start) / length if step.ramp is not None and length else 0.0
    return lambda time: (start + slope * time, slope)


def exponential(start: float, end: float, time_constant: float, time: float) -> tuple[float, float]:
    remaining = (start - end) * math.exp(-time / time_constant)
    return end + remaining, -remaining / time_constant
