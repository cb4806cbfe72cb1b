"""Tells the monitor what a rig believes of its plant."""

import math
from collections.abc import Mapping

from ...config.errors import InputError, unknown
from ...config.schema.rig import EstimatorSettings, RigSettings
from ...controllers.estimators import estimated_parameters
from ...controllers.monitor.plan import Driven, MonitorPlan, Sensed, memory
from ...plants.model import Model
from ...plants.views import measured_states

_SLACK = 0.05  # of an actuator's range, as for its read-back


def plan_monitor(
    settings: RigSettings, model: Model, tolerances: Mapping[str, float], period: float
) -> MonitorPlan | None:
    """Raises InputError, with keys that count from the table."""
    if (monitor := settings.monitor) is None:
        return None
    for name in monitor.ignore:
        if name not in settings.sensors:
            raise unknown("sensor", name, settings.sensors, ("ignore",))
    if settings.plant is None:
        raise InputError("the monitor needs a model", "Add [plant], or remove this table.")
    direct = measured_states(model)
    sensors = [
        Sensed(name, sensor.signal, sensor.noise, judged=name not in monitor.ignore)
        for name, sensor in settings.measured.items()
        if name not in monitor.ignore or sensor.signal in direct
    ]
    if not any(sensor.judged for sensor in sensors):
        problem = "no sensor is left to judge"
        raise InputError(problem, "Switch it off with `monitor = false`.", ("ignore",))
    sensors.sort(key=lambda sensor: not sensor.judged)  # so that a judged one carries its state
    actuators = [
        Driven(
            name, a.signal, a.range, max(_SLACK * (a.range[1] - a.range[0]), a.follow_within or 0)
        )
        for name, a in settings.actuators.items()
    ]
    estimator = settings.estimator or EstimatorSettings()
    wandering = {
        name: 3 * estimator.initial_deviation.get(name, 0.0)
        + 4 * estimator.process_noise.get(name, 0.0) * math.sqrt(memory(period))
        for name in estimated_parameters(model, estimator)
        if name not in tolerances
    }
    return MonitorPlan(
        model,
        period,
        sensors,
        actuators,
        tolerances,
        wandering,
        estimator.initial,
        charge_is_known=estimator.initial_deviation.keys().isdisjoint(model.states),
        hold_for=settings.safety.hold_for,
    )
