"""Nonlinear model predictive control."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from ...config.durations import describe
from ...config.errors import InputError, unknown
from ...config.settings import Number
from ...plants.equations import Compiled
from ..contract import Controller, ControllerSettings, Known, LoopContext, PositiveTime, Vector
from ..predictive.grid import Array, Grid
from ..predictive.planner import Planner, Situation
from ..predictive.stages import Stages

Weight = Annotated[Number, Field(ge=0)]
_MOST_FAILURES = 3  # periods in a row on the last plan
_LONGEST_DELAY = 100_000  # periods


class MpcSettings(ControllerSettings):
    """Nonlinear MPC: plans ahead with the model, the limits and the coming setpoints."""

    horizon: PositiveTime = Field(description="How far it plans ahead, after any dead time.")
    weights: dict[str, Weight] = Field(
        default_factory=dict, description="By sensor, the cost of a squared error; by default 1."
    )
    move_weights: dict[str, Weight] = Field(
        default_factory=dict,
        description="By actuator, the cost of a squared move; by default from the model.",
    )
    offset_time: PositiveTime | None = Field(
        default=None, description="How quickly it learns what the model misses."
    )

    @property
    def needs_estimates(self) -> bool:
        return True

    @property
    def needs_preview(self) -> bool:
        return True

    def check(self, loop: LoopContext) -> None:
        _by_name(self.weights, loop, loop.outputs, "weights", "sensor")
        _by_name(self.move_weights, loop, loop.inputs, "move_weights", "actuator")
        if len(self.weights) == len(loop.outputs) and not any(self.weights.values()):
            raise InputError("every weight is zero", "Give a sensor a weight.", ("weights",))
        delays = [loop.model.delay(name) for name in loop.inputs]
        if self.horizon < (least := 2 * loop.period + max(delays) - min(delays)):
            problem = "is too short to see what every actuator does"
            raise InputError(problem, f"Give well over {describe(least)}.", ("horizon",))
        if max(delays) > _LONGEST_DELAY * loop.period:
            raise InputError("the dead time is too many periods", "Lengthen the loop's period.")
        if not np.isfinite(loop.ranges).all():
            raise InputError("mpc needs a finite range", "Limit what the loop drives.", ("type",))

    def build(self, loop: LoopContext) -> Controller:
        return Mpc(self, loop)


class Mpc(Controller):
    """Minimizes Σ weight · error² + move_weight · move² over the horizon, period by period.

    What each estimate did beyond the model's prediction is learnt as a drift of that state, and
    what a reading differs from the estimates as a bias. So no offset is left.
    """

    def __init__(self, settings: MpcSettings, loop: LoopContext) -> None:
        model, self._period = loop.model, loop.period
        delays = [model.delay(name) for name in loop.inputs]
        periods = max(round(settings.horizon / loop.period), 2)
        grid = self._grid = Grid(periods, [delay / loop.period for delay in delays])
        weights = _by_name(settings.weights, loop, loop.outputs, "weights", "sensor")
        moves = _by_name(settings.move_weights, loop, loop.inputs, "move_weights", "actuator")
        planner = self._planner = Planner(
            loop, grid, [1.0 if w is None else w for w in weights], moves
        )
        self._one_period = Stages(model, planner.driven, loop.outputs, np.array([loop.period]))
        equations = model.equations
        self._read = Compiled(
            [equations.x, equations.p], [equations.outputs[n] for n in loop.outputs]
        )
        self._places = [planner.outputs.index(name) for name in loop.outputs]
        self._parameters = model.parameter_vector
        self._ahead = (grid.ends[grid.waiting :] * loop.period).tolist()
        self._offset_periods = (settings.offset_time or 0.0) / loop.period
        self._least_periods = max(3.0, max(delays) / loop.period)
        self._drift, self._bias = np.zeros(len(model.states)), np.zeros(len(planner.outputs))
        self._past: Array | None = None
        self._periods_since = math.inf  # its last demand
        self._failures = 0

    def start(self, known: Known, applied: Vector) -> None:
        self._planner.restart(applied)
        if self._past is None:
            self.coast(applied)
        self._drift[:], self._periods_since, self._failures = 0.0, math.inf, 0

    def demand(self, known: Known) -> Vector:
        assert self._past is not None
        state, parameters = np.array(known.estimates), known.parameters or self._parameters
        self._learn(known, state, parameters, self._past)
        ahead = known.preview(self._ahead) if known.preview else [[x] for x in known.setpoints]
        wanted = np.array(ahead).T
        now = Situation(
            state, self._drift, self._bias, known.inputs, parameters, self._past, wanted
        )
        try:
            self._planner.improve(now)
            self._failures, self.complaint = 0, ""
        except ArithmeticError as error:
            self._failures += 1
            self.complaint = f"{error}, so it follows its last plan"
            if self._failures > _MOST_FAILURES:
                self.complaint = f"{error}, {self._failures} times running"
                return [math.nan] * len(self._past)
        return self._planner.first_move

    def advance(self, applied: Vector) -> None:
        self.coast(applied)

    def coast(self, applied: Vector) -> None:
        if self._past is None:
            self._past = np.tile(np.array(applied, float)[:, None], self._grid.remembered)
        self._past[:, :-1], self._past[:, -1] = self._past[:, 1:], applied
        self._planner.shift()
        self._periods_since += 1

    def _learn(self, known: Known, state: Array, parameters: Vector, past: Array) -> None:
        last = self._one_period
        periods = self._offset_periods or max(self._least_periods, self._planner.horizon / 10)
        if self._periods_since == 1:
            last.inputs[0, self._planner.driven] = (self._grid.just_felt * past).sum(axis=1)
            last.evaluate()
            if np.isfinite(surprise := state - last.ends[0]).all():
                self._drift += -math.expm1(-1 / periods) * surprise / self._period
        bias = np.subtract(known.readings, self._read(known.estimates, parameters))
        share = 1.0 if self._periods_since == math.inf else -math.expm1(-4 / periods)
        if np.isfinite(bias.sum()):
            self._bias[self._places] += share * (bias - self._bias[self._places])
        last.starts[0], last.inputs[0], last.parameters[0] = state, known.inputs, parameters
        last.drifts[0], self._periods_since = self._drift, 0


def _by_name(
    given: Mapping[str, float], loop: LoopContext, signals: Sequence[str], key: str, what: str
) -> list[float | None]:
    """Return what the rig gives for each of the model's signals. Raises InputError."""
    names = loop.measures if what == "sensor" else loop.drives
    names = names or signals
    for name in given.keys() - set(names):
        raise unknown(what, name, names, (key, name))
    return [given.get(name) for name in names]
