"""One plant at one place of the recipe, and all such points of a rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....config.durations import describe
from ....plants.linearization import Matrix
from ...contract import LoopContext
from .driven_plant import DrivenPlant, Mask, Solution, distances


def named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


def plant_in_words(parameters: Mapping[str, float]) -> str:
    return f"the plant with {named(parameters)}" if parameters else "the nominal plant"


@dataclass(frozen=True)
class Place:
    """A plant within the tolerances, at some setpoints."""

    parameters: Mapping[str, float]  # those that are not nominal
    setpoints: Mapping[str, float]  # by the model's output
    time: float | None = None  # into a batch

    def __str__(self) -> str:
        where = named(self.setpoints)
        if self.time is not None:
            where = f"{describe(self.time)} into the batch"
        return f"{plant_in_words(self.parameters)}, at {where}"


@dataclass(frozen=True, eq=False)
class Point:
    """x' = A x + B u and y = C x, in deviations, from the plant's inputs to its outputs."""

    place: Place
    values: Matrix  # of the plant's states, and then its inputs
    A: Matrix
    B: Matrix
    C: Matrix
    delays: Matrix

    @classmethod
    def of(cls, plant: DrivenPlant, place: Place, found: Solution, moving: Mask) -> "Point":
        """Keep the `moving` states only."""
        n = len(plant.states)
        A, B, C = found.jacobian[:n, :n], found.jacobian[:n, n:], found.jacobian[n:, :n]
        values = {**plant.model.values, **place.parameters}
        delays = np.array([max(values.get(name, 0.0), 0.0) for name in plant.delay_parameters()])
        return cls(place, found.values, A, B, C, delays).only(moving)

    def only(self, kept: Mask) -> "Point":
        return replace(self, A=self.A[np.ix_(kept, kept)], B=self.B[kept], C=self.C[:, kept])

    @property
    def growth(self) -> float:
        """The rate of the fastest growing mode, with every loop open."""
        return float(np.linalg.eigvals(self.A).real.max(initial=-np.inf))


@dataclass(frozen=True)
class Operation:
    """Every point at which a rig's loops are to hold. The first is the nominal plant's."""

    plant: DrivenPlant
    points: Sequence[Point]
    out_of_reach: Sequence[Place] = ()  # an actuator stands at its limit there
    runaways: Sequence[Place] = ()  # those of them at which the plant is unstable by itself
    duration: float | None = None  # of a batch
    frozen: Sequence[str] = ()  # a batch's states that drift, and count as fixed at each point
    notes: Sequence[str] = ()  # what the points leave out

    @property
    def setpoints(self) -> dict[str, tuple[float, float]]:
        """By output, the lowest and the highest setpoint at which there is a point."""
        found = [point.place.setpoints for point in self.points]
        return {
            n: (min(each[n] for each in found), max(each[n] for each in found)) for n in found[0]
        }

    def paths(self, loop: LoopContext) -> list[Point]:
        """Return the distinct points from a loop's own inputs to its outputs, all of one order."""
        columns = [self.plant.inputs.index(name) for name in loop.inputs]
        rows = [self.plant.outputs.index(name) for name in loop.outputs]
        points = [
            replace(point, B=point.B[:, columns], C=point.C[rows], delays=point.delays[columns])
            for point in self.distinct
        ]
        return _between(points)

    @cached_property
    def distinct(self) -> list[Point]:
        """The points that differ in their dynamics, without the states that no input reaches."""
        found: dict[bytes, Point] = {}
        for point in _between(self.points):
            parts = point.A, point.B, point.C, point.delays
            found.setdefault(b"".join(part.astype(np.float32).tobytes() for part in parts), point)
        return list(found.values())


def _between(points: Sequence[Point]) -> list[Point]:
    """Keep the states that lie between the inputs and the outputs, at any of the points."""
    links, driven, read = (np.any([getattr(p, key) for p in points], axis=0) for key in "ABC")
    lengths = distances(links, np.any(driven, axis=1)) + distances(links.T, np.any(read, axis=0))
    return [point.only(np.isfinite(lengths)) for point in points]
