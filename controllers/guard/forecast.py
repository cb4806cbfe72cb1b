"""Where a kept value goes in each plant, if the outputs do one thing and then another."""

import math
from collections.abc import Sequence

import casadi
import numpy as np

from ...plants.equations import Expression, column
from ...plants.linearization import Matrix
from .buffered import ForEachPlant
from .plan import LeverPlan
from .tracker import Tracker

STEPS = 6  # in a stage; a forecast that has seen enough leaves out the later stages
STEPS_IN_HOLD = 3
_STAGES = 4


class Forecast:
    """Its `times` count from the end of the lever's dead time, which is each plant's own.

    The steps are even through the hold, and then grow until they reach the horizon.
    """

    def __init__(self, tracker: Tracker, lever: LeverPlan) -> None:
        self._tracker, timing = tracker, lever.timing
        plants, actuators = tracker.delays.shape
        dead = tracker.delays[:, lever.actuators].min(axis=1, keepdims=True)
        horizon = timing.horizon + float((tracker.delays[:, lever.actuators] - dead).max())
        self.times = _grid(timing.hold, horizon)
        self._fewest = min(int(np.searchsorted(self.times, timing.least)) // STEPS + 1, _STAGES)
        # The first stage is the dead time, in which the lever changes nothing.
        edges = np.c_[dead * np.linspace(0, 1, STEPS + 1), dead + self.times]
        self._waits = bool(dead.any())
        self._ages = np.maximum(tracker.delays.T[:, :, None] - edges, 0.0)
        self._delayed = np.flatnonzero(tracker.delays.any(axis=0))

        self._course = np.zeros(3 * actuators + 1 + len(tracker.setpoints))
        self._states = np.zeros((_STAGES + 2, *tracker.state.shape))
        self._values = np.zeros((_STAGES + 1, plants, STEPS + 1))
        self._past = np.zeros((_STAGES + 1, plants, STEPS, actuators))
        self._function = self._stage()
        self._stages = [
            self._function.bound_to(
                [
                    self._states[stage],
                    tracker.parameters,
                    tracker.delays,
                    edges[:, stage * STEPS : (stage + 1) * STEPS + 1].copy(),
                    self._past[stage],
                    self._course,
                ],
                [self._states[stage + 1], self._values[stage]],
            )
            for stage in range(_STAGES + 1)
        ]
        self._standing: list[float] = []

    @property
    def first(self) -> Matrix:
        """By plant, the value as the dead time ends, in the latest forecast."""
        return self._values[1, :, :1]

    def begin(self, standing: Sequence[float]) -> None:
        """Start from the tracker's plants as they are now."""
        tracker = self._tracker
        self._standing = list(standing)
        if tracker.is_delayed:
            ages = np.arange(len(tracker.history) + 1) * tracker.plan.period
            for index in self._delayed:
                totals = np.r_[0.0, tracker.history[:, index].cumsum()] * tracker.plan.period
                due = -np.diff(np.interp(self._ages[index], ages, totals))
                self._past[..., index] = due.reshape(len(due), -1, STEPS).transpose(1, 0, 2)
        self._states[0 if self._waits else 1] = tracker.state
        if self._waits:
            self._course[:] = [*standing, *standing, *standing, math.inf, *tracker.setpoints]
            self._stages[0]()

    def values(
        self, first: list[float], seconds: float, then: list[float], sign: int, points: int = 0
    ) -> Matrix:
        """Return `sign` times the value, by plant and time. A failed prediction is NaN.

        Without a number of `points`, it goes on for as long as that rises in any plant.
        """
        self._course[:] = [*self._standing, *first, *then, seconds, *self._tracker.setpoints]
        for stage in range(1, (points // STEPS or _STAGES) + 1):
            self._stages[stage]()
            if not points and stage >= self._fewest:
                ends = self._values[stage, :, -2:].tolist()
                elapsed = self.times[stage * STEPS - 1]
                if elapsed > seconds and all(sign * (new - old) <= 0 for old, new in ends):
                    break
        found = sign * self._values[1 : stage + 1, :, 1:].transpose(1, 0, 2)
        return found.reshape(len(found), -1)

    def _stage(self) -> ForEachPlant:
        tracker, dynamics = self._tracker, self._tracker.dynamics
        actuators, width = list(tracker.plan.actuators.values()), dynamics.x.numel()
        state = casadi.SX.sym("state", tracker.state.shape[1])
        delays, standing, first, then = (casadi.SX.sym("u", len(actuators)) for _ in range(4))
        edges, seconds = casadi.SX.sym("edge", STEPS + 1), casadi.SX.sym("seconds")
        past = casadi.SX.sym("past", len(actuators), STEPS)

        def total(index: int, time: Expression) -> Expression:
            """Return the integral of an output, from now until the plant feels it at `time`."""
            rate, start = actuators[index].rate, standing[index]
            time = casadi.fmax(time - delays[index], 0.0)
            held = casadi.fmin(time, seconds)
            reached, early = _ramp(start, first[index], rate, held)
            return early + _ramp(reached, then[index], rate, time - held)[1]

        totals = [column(total(i, edge) for i in range(len(actuators))) for edge in edges.nz]
        x, errors = state[:width, 0], state[width : width + dynamics.d.numel(), 0]
        values = [dynamics.value(x, dynamics.p, standing, dynamics.given)]
        for step in range(STEPS):
            length = edges[step + 1] - edges[step]
            outputs = (past[:, step] + totals[step + 1] - totals[step]) / casadi.fmax(length, 1e-9)
            x = dynamics.step(x, errors, dynamics.p, outputs, length)
            values.append(dynamics.value(x, dynamics.p, outputs, dynamics.given))
        return ForEachPlant(
            len(tracker.state),
            [state, dynamics.p, delays, edges, casadi.vec(past)],
            column([standing, first, then, seconds, dynamics.given]),
            [column([x, state[width:, 0]]), column(values)],
        )


def _ramp(
    start: Expression, goal: Expression, rate: float, seconds: Expression
) -> tuple[Expression, Expression]:
    """Return where an output stands after `seconds`, and its integral."""
    if rate == math.inf:
        return goal, goal * seconds
    moving = casadi.fmin(casadi.fabs(goal - start) / rate, seconds)
    reached = start + casadi.sign(goal - start) * rate * moving
    return reached, reached * seconds - (reached - start) * moving / 2


def _grid(hold: float, horizon: float) -> Matrix:
    powers = np.arange(1, _STAGES * STEPS - STEPS_IN_HOLD + 1)
    growths = np.linspace(1.1, 2.0, 46)[:, None]
    steps = hold / STEPS_IN_HOLD * growths**powers
    enough = min(int(np.searchsorted(hold + steps.sum(axis=1), horizon)), len(steps) - 1)
    return np.cumsum([*[hold / STEPS_IN_HOLD] * STEPS_IN_HOLD, *steps[enough]])
