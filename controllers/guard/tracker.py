"""Follows the real plant with every plant within the tolerances."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from ...plants.equations import Expression, column
from ...plants.linearization import Matrix
from ..estimators import least_value
from .buffered import ForEachPlant
from .corners import corners_of, start_shift
from .dynamics import Dynamics
from .plan import GuardPlan, KeptPlan

# What is kept for each sensor, after the states: the error of its rate; the latest miss, and the
# latest that was believed; their running mean; the noise; and how many readings it has had.
_MEMORIES = 6
_MEAN_OF, _NOISE_OF = 12, 50  # readings
_SIGNIFICANT = 3 / math.sqrt(2 * _MEAN_OF)  # a mean miss, in standard deviations of the noise
_CALM_HOLDS, _CALM_SCANS = 4, 30  # the time constant for misses that noise explains
_SPIKE = 8  # standard deviations


class Tracker:
    """Each plant has hidden states of its own, and learns its own errors from the readings.

    So all of them agree with a plant at rest, and a measured limit is kept without offset. They
    learn slowly while noise explains their misses, and quickly when it does not.
    """

    def __init__(self, plan: GuardPlan, kept: KeptPlan) -> None:
        model, names = plan.model, plan.model.equations.parameter_names
        self.plan, self.kept = plan, kept
        dynamics = self.dynamics = Dynamics(plan, kept.name, kept.levers[0].timing.decay)
        self._sides = corners_of(plan, kept, dynamics)
        self._sizes = np.array([plan.tolerances.get(name, 0.0) for name in names])
        self._floors = np.array([least_value(model, name) for name in names])
        self.parameters = np.array(model.parameter_vector) + self._sides * self._sizes
        plants, self._width = len(self._sides), dynamics.x.numel()
        self._sensors = [list(plan.sensors).index(name) for name in dynamics.carried]
        self._places = [list(model.states).index(name) for name in dynamics.states]
        self._hidden = [i for i in range(len(self._places)) if i not in dynamics.carried.values()]

        self.state = np.zeros((plants, self._width + _MEMORIES * len(self._sensors)))
        self._starts = [
            start_shift(plan, dynamics, {n: x for n, x in zip(names, shifts, strict=True) if x})
            for shifts in (self._sides * self._sizes).tolist()
        ]
        self.restart(model.start_state)
        self.delays = np.zeros((plants, len(plan.actuators)))
        for index, actuator in enumerate(plan.actuators.values()):
            if actuator.signal in model.delays:
                self.delays[:, index] = self.parameters[
                    :, names.index(model.delays[actuator.signal])
                ]
        whole, self._late = np.divmod(self.delays / plan.period, 1.0)
        self._taps = whole.astype(int) * len(plan.actuators) + np.arange(len(plan.actuators))
        self.is_delayed = bool(self.delays.any())
        self.history = np.zeros((int(whole.max()) + 2, len(plan.actuators)))  # the newest first
        self._has_history = False

        self._felt, self._moved = np.zeros_like(self.delays), np.zeros_like(self.state)
        self._readings = np.zeros(len(self._sensors))
        self.setpoints = np.zeros(len(dynamics.setpoints))
        self._compile()

    @property
    def has_failed(self) -> bool:
        return not math.isfinite(self.state.sum())

    def stand_at(self, outputs: Sequence[float]) -> None:
        """Outputs from before the first scan have stood for ever."""
        if not self._has_history:
            self.history[:], self._has_history = outputs, True

    def advance(self, applied: Sequence[float]) -> None:
        """Move one scan period on."""
        if self.is_delayed:
            history = self.history
            history[1:] = history[:-1]
            history[0] = applied
            newer = history.take(self._taps)
            self._felt[:] = newer + self._late * (history[1:].take(self._taps) - newer)
        else:
            self._felt[:] = applied
        self._advance()
        self.state[:] = self._moved

    def correct(self, readings: Sequence[float], good: Sequence[bool]) -> None:
        """Take in this scan's readings, which are by sensor."""
        self._readings[:] = [readings[i] if good[i] else math.nan for i in self._sensors]
        self._correct()
        self.state[:] = self._moved

    def centre_on(self, state: Sequence[float]) -> None:
        """Move all the plants alike, until the model's hidden states are the estimator's."""
        for index in self._hidden:
            self.state[:, index] += state[self._places[index]] - self.state[0, index]

    def estimate(self, parameters: Sequence[float], deviations: Mapping[int, float]) -> None:
        """A parameter's tolerance lies about its estimate, and shrinks as it is learnt."""
        for index, deviation in deviations.items():
            spread = self._sides[:, index] * min(self._sizes[index], 3 * deviation)
            self.parameters[:, index] = np.maximum(parameters[index] + spread, self._floors[index])

    def restart(self, state: Sequence[float]) -> None:
        """Forget all that has been learnt."""
        self.state[:] = 0.0
        self.state[:, : len(self._places)] = np.array(state)[self._places]
        self.state[:, : self._width] += self._starts

    def progress(self) -> dict[str, Any]:
        history = self.history.tolist() if self._has_history and self.is_delayed else None
        state = None if self.has_failed else self.state.tolist()
        return {"identity": self._identity, "state": state, "history": history}

    def restore(self, progress: Mapping[str, Any]) -> bool:
        """Go on from another run's `progress`. Return False if that was of other plants."""
        if progress.get("identity") != self._identity or progress["state"] is None:
            return False
        self.state[:] = progress["state"]
        self.state[:, self.state.shape[1] - len(self._sensors) :] = 0  # the readings come first
        if history := progress["history"]:
            self.stand_at(history[-1])
            self.history[: len(history)] = history[: len(self.history)]
        return True

    @property
    def _identity(self) -> str:
        return f"{self.dynamics.states} {self.dynamics.carried} {self._sides.nonzero()[1].tolist()}"

    def _compile(self) -> None:
        dynamics, plants = self.dynamics, len(self.state)
        memories = casadi.SX.sym("memory", len(self._sensors), _MEMORIES - 1)
        state = column([dynamics.x, dynamics.d, casadi.vec(memories)])
        # Short steps, where a scan is long beside the plant's answer.
        parts = 1 if self.kept.levers[0].timing.decay * self.plan.period < 0.1 else 4
        x = dynamics.x
        for _ in range(parts):
            x = dynamics.step(x, dynamics.d, dynamics.p, dynamics.u, self.plan.period / parts)
        moved = column([x, state[self._width :, 0]])
        self._advancing = ForEachPlant(plants, [state, dynamics.p, dynamics.u], column([]), [moved])
        arguments: list[Matrix] = [self.state, self.parameters, self._felt]
        self._advance = self._advancing.bound_to(arguments, [self._moved])

        readings = casadi.SX.sym("reading", len(self._sensors))
        x, rows = casadi.SX(dynamics.x), []
        for index, place in enumerate(dynamics.carried.values()):
            before = casadi.horzcat(dynamics.d[index], memories[index, :])
            miss = readings[index] - dynamics.readings[index]
            change, after = self._learnt(index, miss, before)
            is_good = casadi.fabs(readings[index]) < math.inf
            x[place] += casadi.if_else(is_good, change / dynamics.gains[index], 0.0)
            rows.append(casadi.if_else(is_good, after, before))
        corrected = column([dynamics.floored(x), casadi.vec(casadi.vertcat(*rows))])
        self._correcting = ForEachPlant(
            plants, [state, dynamics.p, dynamics.u], readings, [corrected]
        )
        self._correct = self._correcting.bound_to([*arguments, self._readings], [self._moved])

    def _learnt(self, index: int, miss: Expression, before: Expression) -> tuple[Expression, ...]:
        """Return how far to move a sensor's value, and what to keep of its miss."""
        error, latest, believed, mean, noise, count = casadi.horzsplit(before)
        dynamics, period, timing = self.dynamics, self.plan.period, self.kept.levers[0].timing
        sensor, place = list(dynamics.carried.items())[index]
        deviation = casadi.fmax(noise, self.plan.sensors[sensor].noise)

        new_mean = mean + (miss - mean) / _MEAN_OF
        surprise = (new_mean / (_SIGNIFICANT * deviation + 1e-30)) ** 4
        calm = 1 / max(_CALM_HOLDS * timing.hold, _CALM_SCANS * period)
        quick = 1 / max(timing.tracking, (self.kept.time or 0.0) / 4)
        pole = casadi.exp(-period * casadi.fmin(calm * (1 + surprise), quick))
        # What the state forgets by itself in a scan need not be corrected.
        own = 1 / (
            1 + period * casadi.fmax(-casadi.jacobian(dynamics.rates[place], dynamics.x[place]), 0)
        )
        second = casadi.fmin(pole, own)
        share = casadi.fmax(1 - pole * second / own, 1 / (count + 1))
        new_error = error + (1 - pole) * (1 - second) / (period * own) * miss
        scatter = casadi.fabs(miss - believed) * math.sqrt(math.pi) / 2
        new_noise = noise + (scatter - noise) / casadi.fmin(count, _NOISE_OF)

        taken = casadi.horzcat(new_error, miss, miss, new_mean, new_noise, count + 1)
        first = casadi.horzcat(error, 0.0, 0.0, 0.0, noise, 1.0)
        doubted = casadi.horzcat(error, miss, believed, mean, noise, count)
        # One reading that stands out waits for the next to confirm it.
        is_spike = casadi.logic_and(
            count > 0, casadi.fabs(miss) > _SPIKE * deviation + 3 * casadi.fabs(latest)
        )
        after = casadi.if_else(is_spike, doubted, casadi.if_else(count > 0, taken, first))
        return casadi.if_else(is_spike, 0.0, share * miss), after
