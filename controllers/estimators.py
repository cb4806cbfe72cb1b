"""Estimates of what no sensor measures: an on-line model, and a Kalman filter."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import casadi
import numpy as np

from ..config.schema.rig import EstimatorSettings
from ..plants.equations import Compiled, column
from ..plants.integrator import Integrator
from ..plants.model import Model
from ..plants.views import measured_states
from .contract import Vector

# A parameter that must lie above a bound keeps this share of the model's distance from it.
_CLEARANCE = 1e-3


def estimated_parameters(model: Model, settings: EstimatorSettings | None) -> list[str]:
    """Return the parameters that the filter tracks. A state of the same name comes first."""
    named = {*settings.process_noise, *settings.initial_deviation} if settings else set()
    return [n for n in model.equations.parameter_names if n in named and n not in model.states]


def estimate_units(model: Model, settings: EstimatorSettings | None) -> dict[str, str]:
    """Return all that `estimate.NAME` can name: states, estimated parameters, derived values."""
    units = {name: state.unit for name, state in model.states.items()}
    units |= {name: model.parameters[name].unit for name in estimated_parameters(model, settings)}
    derived = [name for name in model.equations.derived if name not in units]
    return units | {name: model.derived_units.get(name, "") for name in derived}


class OnlineModel:
    """Runs the model beside the plant. A state that a sensor measures takes its reading.

    `signals` gives the model's output for each sensor, in the order of the readings.
    """

    def __init__(
        self, settings: EstimatorSettings, model: Model, signals: Mapping[str, str], period: float
    ) -> None:
        equations = model.equations
        self._period = period
        self._integrator = Integrator(equations.x, equations.u, equations.p, equations.rates)
        start = [settings.initial.get(name, state.start) for name, state in model.states.items()]
        self._integrator.load(start, model.start_input, model.parameter_vector)
        self.state: Sequence[float] = self._integrator.state
        self.parameters: Sequence[float] = self._integrator.parameters  # all the numeric ones
        self._estimated = {
            name: equations.parameter_names.index(name)
            for name in estimated_parameters(model, settings)
        }
        for name, position in self._estimated.items():
            self._integrator.parameters[position] = settings.initial.get(name, model.values[name])
        formulas = equations.derived | {n: equations.p[i] for n, i in self._estimated.items()}
        further = [formulas[n] for n in estimate_units(model, settings) if n not in model.states]
        self._all = Compiled([equations.x, equations.p], [equations.x, *further])
        direct, names = measured_states(model), list(model.states)
        self._measured = {
            sensor: names.index(direct[signal])
            for sensor, signal in enumerate(signals.values())
            if signal in direct
        }
        # Each delay as whole periods and a share of one.
        delays = [divmod(model.delay(name) / period, 1.0) for name in model.inputs]
        self._lines: list[deque[float]] = [deque(maxlen=int(whole) + 2) for whole, _ in delays]
        shares = [share for _, share in delays]
        # Each stretch of a period with steady inputs: its seconds, and where in each line they are.
        self._stretches = [
            ((end - begin) * period, [int(begin >= share) for share in shares])
            for begin, end in pairwise(sorted({*shares, 0.0, 1.0}))
        ]

    def advance(self, inputs: Vector) -> None:
        """Move one period on, with all the model's inputs held. Raises IntegrationError."""
        for input, line in enumerate(self._lines):
            if line:
                line.append(inputs[input])
            else:  # the first value has stood for ever
                line.extend([inputs[input]] * (line.maxlen or 1))
        for seconds, places in self._stretches:
            for input, line in enumerate(self._lines):
                self._integrator.inputs[input] = line[places[input]]
            self._integrator.advance(seconds)

    def correct(self, readings: Mapping[int, float]) -> None:
        """Take in the good readings, by their sensor's position."""
        for sensor, state in self._measured.items():
            if sensor in readings:
                self._integrator.state[state] = readings[sensor]

    def estimates(self) -> list[float]:
        """Return the values that `estimate_units` names."""
        state, parameters = self._all.arguments
        state[:], parameters[:] = self._integrator.state, self._integrator.parameters
        self._all.evaluate()
        return self._all.result.tolist()

    def deviations(self) -> dict[int, float]:
        """Return each estimated parameter's standard deviation, by its place in `parameters`."""
        return {}

    def progress(self) -> dict[str, Any]:
        """Return all that the estimates depend on, as plain data."""
        return {
            "state": list(self.state),
            "parameters": {name: self.parameters[i] for name, i in self._estimated.items()},
            "delayed_inputs": [list(line) for line in self._lines],
        }

    def restore(self, progress: Mapping[str, Any]) -> None:
        """Go on from another run's `progress`."""
        state = np.array(progress["state"], float).reshape(len(self.state))
        self._integrator.load(state.tolist(), [], [])
        for name, position in self._estimated.items():
            self._integrator.parameters[position] = float(progress["parameters"][name])
        for line, values in zip(self._lines, progress["delayed_inputs"], strict=True):
            line.extend(map(float, values))


class ExtendedKalmanFilter(OnlineModel):
    """Corrects every state of the on-line model, by as much as its uncertainty warrants.

    An estimated parameter counts as one more state, whose rate is zero.
    """

    def __init__(
        self, settings: EstimatorSettings, model: Model, signals: Mapping[str, str], period: float
    ) -> None:
        super().__init__(settings, model, signals, period)
        x, u, p = model.equations.x, model.equations.u, model.equations.p
        names = [*model.states, *self._estimated]
        tracked = column([x, *(p[position] for position in self._estimated.values())])
        rates = column([model.equations.rates, *[0.0] * len(self._estimated)])
        self._dynamics = Compiled([x, u, p], [casadi.vec(casadi.jacobian(rates, tracked).T)])
        self._sensors = {}
        for sensor, (name, signal) in enumerate(signals.items()):
            if name in settings.measurement_noise:
                output = casadi.SX(model.equations.outputs[signal])
                predicted = Compiled([x, p], [output, casadi.gradient(output, tracked)])
                self._sensors[sensor] = predicted, settings.measurement_noise[name] ** 2

        def variances(deviations: Mapping[str, float]) -> np.ndarray:
            return np.diag([deviations.get(name, 0.0) ** 2 for name in names])

        self._covariance = variances(settings.initial_deviation)
        self._process_noise = variances(settings.process_noise) * period
        self._identity = np.eye(len(names))
        # Where each tracked value is kept, and the least that it may be.
        self._places = [
            (self._integrator.state, index, state.at_least)
            for index, state in enumerate(model.states.values())
        ] + [
            (self._integrator.parameters, position, least_value(model, name))
            for name, position in self._estimated.items()
        ]

    def advance(self, inputs: Vector) -> None:
        from scipy.linalg import expm

        super().advance(inputs)
        A = self._dynamics(self.state, self._integrator.inputs, self.parameters)
        with np.errstate(all="ignore"):
            transition = expm(np.reshape(A, self._identity.shape) * self._period)
            covariance = transition @ self._covariance @ transition.T + self._process_noise
        if not np.isfinite(covariance).all():
            raise ArithmeticError("the filter's covariance is not finite")
        self._covariance = covariance

    def correct(self, readings: Mapping[int, float]) -> None:
        # One sensor at a time, which lets a bad one be left out.
        for sensor, (predict, variance) in self._sensors.items():
            if sensor not in readings:
                continue
            predicted, *slopes = predict(self.state, self.parameters)
            shared = self._covariance @ slopes
            gain = shared / (shared @ slopes + variance)
            changes = (gain * (readings[sensor] - predicted)).tolist()
            if not math.isfinite(sum(changes)):
                raise ArithmeticError("the filter's correction is not finite")
            for (values, index, least), change in zip(self._places, changes, strict=True):
                values[index] = max(values[index] + change, least)
            # Joseph's form stays positive definite under rounding.
            kept = self._identity - np.outer(gain, slopes)
            self._covariance = kept @ self._covariance @ kept.T + variance * np.outer(gain, gain)

    def deviations(self) -> dict[int, float]:
        variances = self._covariance.diagonal()[len(self.state) :].tolist()
        pairs = zip(self._estimated.values(), variances, strict=True)
        return {position: math.sqrt(max(variance, 0.0)) for position, variance in pairs}

    def progress(self) -> dict[str, Any]:
        return {**super().progress(), "covariance": self._covariance.tolist()}

    def restore(self, progress: Mapping[str, Any]) -> None:
        super().restore(progress)
        self._covariance = np.array(progress["covariance"], float).reshape(self._identity.shape)


def least_value(model: Model, name: str) -> float:
    """Return the least that an estimate of a parameter may be."""
    parameter = model.parameters[name]
    if parameter.above == -math.inf:
        return parameter.at_least
    clearance = _CLEARANCE * float(model.values[name] - parameter.above)
    return max(parameter.above + clearance, parameter.at_least)


ESTIMATORS = {"model": OnlineModel, "ekf": ExtendedKalmanFilter}
