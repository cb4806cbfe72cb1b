"""Checks one loop's law at every operating point."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....config.durations import describe
from ....plants.linearization import Matrix
from ...contract import Controller, LoopContext
from ...discretization import StateSpace
from ..result import Chart, Curve
from .closed_loop import Complex, Sampled, close
from .point import Operation, Point

Weight = Callable[[Matrix], Matrix]  # on the sensitivity, by frequency

MOST_STATES = 510  # of a law; a predictor has one for each period of its dead time
_LOG_STEP = 0.03


@dataclass(frozen=True)
class Worst:
    """The point that fares worst. `peak` is infinite if the loop is unstable there."""

    point: Point
    peak: float
    growth: float = 0.0

    def instability(self) -> str:
        doubling = describe(math.log(2) / self.growth)
        return f"unstable for {self.point.place}: an upset doubles every {doubling}"


def least_stable(operation: Operation, laws: Mapping[int, Controller]) -> Worst | None:
    """Return where the loops that have `laws` grow fastest, if they do anywhere."""
    found = ((close(operation.plant, point, laws).growth, point) for point in operation.distinct)
    growth, point = max(found, key=lambda pair: pair[0])
    return Worst(point, math.inf, growth) if growth else None


class LoopCheck:
    """A loop at each of the operating points, with the other loops that have `laws` closed.

    `responses` leads from its demand to its readings, by point and frequency.
    """

    def __init__(
        self,
        operation: Operation,
        loop: LoopContext,
        laws: Mapping[int, Controller],
        scales: Matrix | None = None,
    ) -> None:
        """`scales` are errors that matter equally, for a loop with several sensors."""
        self._units = np.ones((1, 1)) if scales is None else scales / scales[:, None]
        self.operation, self.points, self.laws = operation, operation.distinct, laws
        self._period, self._position = loop.period, operation.plant.position_of(loop)
        self.omega = _frequencies(self.points, loop.period)
        self.systems: list[Sampled] = []
        responses = []
        for point in self.points:
            # With no other loop closed, whole periods of dead time need no states.
            whole = np.zeros_like(point.delays) if laws else point.delays // loop.period
            shorter = replace(point, delays=np.maximum(point.delays - whole * loop.period, 0.0))
            self.systems.append(close(operation.plant, shorter, laws, self._position))
            responses.append(self.systems[-1].response(self.omega))
            if whole.any():
                own = whole[[operation.plant.inputs.index(name) for name in loop.inputs]]
                responses[-1] *= np.exp(-1j * self.omega[:, None, None] * loop.period * own)
        self.responses = np.array(responses)

    def response_of(self, form: StateSpace | None) -> Complex:
        """Return the response of one of a law's linear forms."""
        if form is None:
            raise TypeError("the law is not linear")
        if not form.A.size:
            return np.zeros((len(self.omega), 1, 1), np.complex128) + form.D
        return Sampled(form.A, form.B, form.C, self._period).response(self.omega) + form.D

    def sensitivities(self, law: Controller) -> Matrix:
        """Return the largest singular value of the sensitivity, by point and frequency."""
        loop_gains = self.responses @ self.response_of(law.linear_form())
        if loop_gains.shape[-1] == 1:
            return np.asarray(1 / abs(1 + loop_gains[..., 0, 0]), float)
        distances = np.linalg.svdvals(np.eye(loop_gains.shape[-1]) + loop_gains * self._units)
        return np.asarray(1 / distances[..., -1], float)

    def highest(self, law: Controller, weight: Weight = np.ones_like) -> Worst:
        """Return the highest weighted sensitivity. That alone does not show stability."""
        peaks = (self.sensitivities(law) * weight(self.omega)).max(axis=1)
        return Worst(self.points[int(peaks.argmax())], float(peaks.max()))

    def unstable(self, law: Controller) -> Worst | None:
        return least_stable(self.operation, {**self.laws, self._position: law})

    def worst(self, law: Controller, weight: Weight = np.ones_like) -> Worst:
        return self.unstable(law) or self.highest(law, weight)

    def chart(self, law: Controller, max_peak: float) -> Chart:
        sizes = self.sensitivities(law)
        shown = sizes.max(axis=0) > 0.01
        omega = self.omega[shown].tolist()
        curves = [
            Curve("worst plant", omega, sizes.max(axis=0)[shown].tolist()),
            Curve("nominal plant", omega, sizes[0, shown].tolist()),
            Curve("max_peak", [omega[0], omega[-1]], [max_peak, max_peak], "limit"),
        ]
        caption = "How much of an upset is left at each frequency. It is to stay below max_peak."
        return Chart("Sensitivity", caption, "frequency (rad/s)", "|S|", "log-x", curves)


def _frequencies(points: Sequence[Point], period: float) -> Matrix:
    """Return a grid up to the Nyquist frequency. It is coarse below the slowest dynamics."""
    poles = np.concatenate([np.linalg.eigvals(point.A).astype(complex) for point in points])
    rates = abs(poles)
    longest = max(100 * period, *(float(point.delays.max()) for point in points))
    slowest = rates[rates > 1e-4 / longest].min(initial=1 / longest) / 20
    fine = np.exp(np.arange(math.log(math.pi / period), math.log(slowest), -_LOG_STEP))
    # A resonance may be narrower than the grid.
    sharp = poles[(abs(poles.real) < 0.1 * poles.imag) & (rates < fine[0] / 2), None]
    around = np.log(sharp.imag + np.maximum(abs(sharp.real), 1e-3 * sharp.imag) * np.r_[-3:3:0.5])
    resonant = np.exp(np.unique(np.round(around / 1e-3)) * 1e-3)
    coarse = np.geomspace(1e-4 * slowest, slowest, 30, endpoint=False)
    return np.unique(np.concatenate([coarse, fine, resonant]))
