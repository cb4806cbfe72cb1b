"""Tells the monitor what a rig believes of its plant."""

import math
from collections.abc import Mapping

from ...config.errors import InputError, under, unknown
from ...config.schema.rig import EstimatorSettings, RigSettings
from ...controllers.estimators import estimated_parameters
from ...controllers.monitor.plan import Driven, MonitorPlan, Sensed, memory
from ...plants.model import Model
from ...plants.tolerances import read_tolerances
from ...plants.views import measured_states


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
        Driven(name, a.signal, a.range, a.follow_within or 0.0)
        for name, a in settings.actuators.items()
    ]
    with under("uncertainty"):
        tolerances = {**tolerances, **read_tolerances(model, monitor.uncertainty)}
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
