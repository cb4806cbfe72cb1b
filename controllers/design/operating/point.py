"""One plant at one place of the recipe, and all such points of a rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....config.durations import describe
from ....plants.linearization import Matrix
from .driven_plant import DrivenPlant, Mask, Solution, distances, on_shortest_way


def named(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


@dataclass(frozen=True)
class Place:
    """A plant within the tolerances, at some setpoints."""

    parameters: Mapping[str, float]  # those that are not nominal
    setpoints: Mapping[str, float]  # by the model's output
    time: float | None = None  # into a batch

    def __str__(self) -> str:
        plant = f"the plant with {named(self.parameters)}" if self.parameters else ""
        where = named(self.setpoints)
        if self.time is not None:
            where = f"{describe(self.time)} into the batch"
        return f"{plant or 'the nominal plant'}, at {where}"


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
        """Keep the `moving` states, if an input reaches them."""
        n = len(plant.states)
        A, B, C = found.jacobian[:n, :n], found.jacobian[:n, n:], found.jacobian[n:, :n]
        kept = moving & np.isfinite(distances((A != 0) & moving, B.any(axis=1)))
        values = {**plant.model.values, **place.parameters}
        delays = np.array([max(values.get(name, 0.0), 0.0) for name in plant.delay_parameters()])
        return cls(place, found.values, A[np.ix_(kept, kept)], B[kept], C[:, kept], delays)

    def direct(self, input: int, output: int) -> "Point":
        """Return the shortest way from an input to an output, with all other states held."""
        kept = on_shortest_way(self.A != 0, self.B[:, input] != 0, self.C[output] != 0)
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
    def distinct(self) -> list[Point]:
        """The points that differ in their dynamics."""
        found: dict[bytes, Point] = {}
        for point in self.points:
            parts = point.A, point.B, point.C, point.delays
            found.setdefault(b"".join(part.astype(np.float32).tobytes() for part in parts), point)
        return list(found.values())
