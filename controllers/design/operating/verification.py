"""Checks one loop's law at every operating point, and puts what was found into words."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ....config.durations import describe
from ....plants.linearization import Matrix
from ...contract import Controller, LoopContext
from ..result import DesignError
from .closed_loop import Complex, Sampled, close
from .driven_plant import DrivenPlant
from .point import Operation, Place, Point

_LOG_STEP = 0.03


def position_of(plant: DrivenPlant, loop: LoopContext) -> int:
    return [list(other.inputs) for other in plant.loops].index(list(loop.inputs))


def linear_laws(plant: DrivenPlant) -> dict[int, Controller]:
    """Return, by position, the laws that are known and linear."""
    laws = {index: loop.law for index, loop in enumerate(plant.loops) if loop.law}
    return {index: law for index, law in laws.items() if law.linear_form()}


def inner_laws(plant: DrivenPlant, loop: LoopContext) -> dict[int, Controller] | None:
    """Return the laws through which a loop acts; None unless all are linear, and due with it."""
    known, found = linear_laws(plant), {}
    inner = plant.inner_of(loop)
    while inner:
        if (index := position_of(plant, inner)) not in known or not keeps_step(inner, loop):
            return None
        found[index], inner = known[index], plant.inner_of(inner)
    return found


def keeps_step(other: LoopContext, loop: LoopContext) -> bool:
    """Whether `other` has a turn whenever `loop` has."""
    ratio = loop.period / other.period
    return abs(ratio - round(ratio)) < 1e-6 * ratio


def frequencies(points: Sequence[Point], period: float) -> Matrix:
    """Return a grid up to the Nyquist frequency. It is coarse below the slowest dynamics."""
    rates = np.concatenate([abs(np.linalg.eigvals(point.A)) for point in points])
    longest = max(100 * period, *(float(point.delays.max()) for point in points))
    slowest = rates[rates > 1e-4 / longest].min(initial=1 / longest) / 20
    fine = np.exp(np.arange(math.log(math.pi / period), math.log(slowest), -_LOG_STEP))
    return np.append(np.geomspace(1e-4 * slowest, slowest, 30, endpoint=False), fine[::-1])


def law_response(law: Controller, period: float, omega: Matrix) -> Complex:
    if (form := law.linear_form()) is None:
        raise DesignError("its law is not linear, so it cannot be verified.")
    dynamic = Sampled(form.A, form.B, form.C, period).response(omega) if form.A.size else 0
    return np.asarray(np.zeros((len(omega), *form.D.shape)) + dynamic + form.D, np.complex128)


@dataclass(frozen=True)
class Worst:
    """The point that fares worst. `peak` is infinite if the loop is unstable there."""

    point: Point
    peak: float
    growth: float = 0.0

    def instability(self) -> str:
        doubling = describe(math.log(2) / self.growth)
        return f"unstable for {self.point.place}: an upset doubles every {doubling}"


class LoopCheck:
    """A loop at each of the operating points, with the loops that have `laws` closed."""

    def __init__(
        self, operation: Operation, loop: LoopContext, laws: Mapping[int, Controller]
    ) -> None:
        self.points, self._plant = operation.distinct, operation.plant
        self._period, self.laws = loop.period, laws
        self._position = position_of(self._plant, loop)
        self.omega = frequencies(self.points, loop.period)
        self.systems = [close(self._plant, p, laws, self._position) for p in self.points]
        self.responses = np.array([system.response(self.omega) for system in self.systems])

    def peaks(self, law: Controller, measure: Callable[[Complex], Matrix]) -> Matrix:
        """Return the highest `measure` of the sensitivity matrices at each point."""
        loop_gains = self.responses @ law_response(law, self._period, self.omega)
        sensitivities = np.linalg.inv(np.eye(loop_gains.shape[-1]) + loop_gains)
        return np.asarray(np.max(measure(sensitivities.astype(complex)), axis=1), np.float64)

    def worst(self, law: Controller, measure: Callable[[Complex], Matrix]) -> Worst:
        laws = {**self.laws, self._position: law}
        growths = [close(self._plant, point, laws).growth for point in self.points]
        if max(growths):
            return Worst(self.points[int(np.argmax(growths))], math.inf, max(growths))
        peaks = self.peaks(law, measure)
        return Worst(self.points[int(peaks.argmax())], float(peaks.max()))


def magnitude(sensitivities: Complex) -> Matrix:
    """The measure of a loop with one sensor."""
    return np.asarray(abs(sensitivities[..., 0, 0]), float)


def coverage(operation: Operation) -> str:
    """Say at which points a loop was verified."""
    plants = len({tuple(point.place.parameters.items()) for point in operation.points})
    which = f"{plants} plants within the tolerances, each" if plants > 1 else "the nominal plant"
    if operation.duration:
        return f"Verified for {which} along its batch of {describe(operation.duration)}."
    spans = [
        f"{name} = {low:.5g}" + (f" to {high:.5g}" if high > low else "")
        for name, (low, high) in verified_setpoints(operation).items()
    ]
    return f"Verified for {which} at its own steady state, for {', '.join(spans)}."


def verified_setpoints(operation: Operation) -> dict[str, tuple[float, float]]:
    """Return, by output, the lowest and highest setpoint at which there is a point."""
    places = [point.place.setpoints for point in operation.points]
    return {n: (min(p[n] for p in places), max(p[n] for p in places)) for n in places[0]}


def runaway(operation: Operation) -> str:
    """Return why no law can hold the plant, if that is so."""
    if not operation.runaways:
        return ""
    return (
        f"No controller can hold {_first(operation.runaways)}. It is unstable by itself, and needs "
        "more than the actuators' ranges. Change the setpoint, or narrow the tolerances."
    )


def out_of_reach(operation: Operation) -> list[str]:
    """Warn of the setpoints that cannot be held."""
    if not operation.out_of_reach:
        return []
    return [
        f"The setpoint is out of reach for {_first(operation.out_of_reach)}. There an actuator "
        "stands at its limit and an error remains, so nothing is verified."
    ]


def _first(places: Sequence[Place]) -> str:
    return f"{places[0]}" + (f", and in {len(places) - 1} more cases" if len(places) > 1 else "")
