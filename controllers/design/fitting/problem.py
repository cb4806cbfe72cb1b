"""A test, and a model of it whose gains follow from its lags and delays by linear least squares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from .responses import HeldInput, Reals, Shape

# At rest; moving freely from some state; or at rest under other inputs until the first row.
Start = Literal["rest", "moving", "stepped"]

_SAMPLE = 4000  # readings, enough to compare models by


@dataclass(frozen=True, eq=False)
class Problem:
    inputs: tuple[HeldInput, ...]
    times: Reals
    output: Reals
    interval: float  # the median time between readings
    start: Start = "rest"

    @property
    def first_move(self) -> float:
        return min(float(held.times[1]) for held in self.inputs)

    @property
    def moves_again(self) -> bool:
        return any(len(held.times) > 2 for held in self.inputs)

    def only(self, readings: slice | np.ndarray) -> Self:
        return replace(self, times=self.times[readings], output=self.output[readings])

    def sample(self) -> Self:
        """Return a long test with evenly spread readings only. Its inputs stay whole."""
        stride = math.ceil(len(self.times) / _SAMPLE)
        return self.only(slice(None, None, stride)) if stride > 1 else self

    def responses(self, shapes: Sequence[Shape]) -> list[Reals]:
        return [h.response(s, self.times) for h, s in zip(self.inputs, shapes, strict=True)]

    def background(self, shapes: Sequence[Shape]) -> list[Reals]:
        """Return the level, and what the start adds to it."""
        columns, since = [np.ones(len(self.times))], self.times - self.times[0]
        if self.start == "rest":
            return columns
        if shapes[0].integrates:
            return [*columns, since]
        if self.start == "moving":
            return columns + [np.exp(-since / lag) for shape in shapes for lag in shape.lags]
        step = HeldInput.unit_step(min(float(held.times[0]) for held in self.inputs))
        return columns + [1 - step.response(shape, self.times) for shape in shapes]

    def terms(self, shapes: Sequence[Shape]) -> Reals:
        """Return the columns that the gains and then the background's coefficients multiply."""
        return np.array([*self.responses(shapes), *self.background(shapes)]).T


class Candidate:
    """A shape for each input, with the best coefficients of the problem's `terms`."""

    def __init__(self, problem: Problem, shapes: Sequence[Shape]) -> None:
        self.problem, self.shapes = problem, tuple(shapes)
        self.terms = problem.terms(shapes)
        sizes = np.maximum(np.abs(self.terms).max(axis=0), 1e-300)
        self.coefficients: Reals = np.linalg.lstsq(self.terms / sizes, problem.output)[0] / sizes
        self.residuals: Reals = problem.output - self.terms @ self.coefficients
        self.mean_square = float(np.mean(self.residuals**2))

    @property
    def integrates(self) -> bool:
        return self.shapes[0].integrates

    @cached_property
    def error(self) -> float:
        """The mean square, with a floor that keeps rounding from choosing between exact fits."""
        return self.mean_square + 1e-7 * float(np.var(self.problem.output))

    @cached_property
    def white_variance(self) -> float:
        return float(np.mean(np.diff(self.residuals) ** 2) / 2)

    @property
    def leaves_a_pattern(self) -> bool:
        """Whether the residuals hold more than noise, so that there is something to explain."""
        return self.mean_square > 1.1 * self.white_variance and self.error < 100 * self.mean_square

    @cached_property
    def strongest(self) -> int:
        """The position of the input that moved the output most."""
        count = len(self.shapes)
        return int(np.argmax(np.std(self.terms[:, :count] * self.coefficients[:count], axis=0)))

    def observed(self, position: int) -> float:
        """Return for how long the response to an input was recorded."""
        moved = self.problem.inputs[position].times[1]
        return float(self.problem.times[-1] - moved) - self.shapes[position].delay

    def with_shape(self, position: int, shape: Shape) -> list[Shape]:
        return [shape if i == position else own for i, own in enumerate(self.shapes)]
