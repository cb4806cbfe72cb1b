"""Checks a rig's `[estimator]` against its model, and fills in what the sensors say."""

import casadi

from ...config.errors import InputError, under, unknown
from ...config.schema.rig import EstimatorSettings, RigSettings
from ...controllers.estimators import estimated_parameters
from ...plants.equations import column
from ...plants.model import Model


def plan_estimator(settings: RigSettings, model: Model) -> EstimatorSettings | None:
    """Raises InputError, with keys that count from the table."""
    if (estimator := settings.estimator) is None:
        return None
    if not settings.plant:
        raise InputError("an estimator needs a model", "Add a [plant].")
    known = [*model.states, *model.equations.parameter_names]
    for part in ("initial", "initial_deviation", "process_noise"):
        for name in getattr(estimator, part):
            if name not in known:
                raise unknown("state or parameter", name, known, (part, name))
    for name in estimator.measurement_noise:
        if name not in settings.measured:
            raise unknown("sensor", name, settings.measured, ("measurement_noise", name))
    estimated = estimated_parameters(model, estimator)
    for name in estimated:
        with under("process_noise" if name in estimator.process_noise else "initial_deviation"):
            _check_can_be_estimated(name, estimator, model)
    for name, value in estimator.initial.items():
        with under("initial", name):
            if name in estimated:
                model.parameters[name].read(value)
            elif name not in model.states:
                remedy = "Name it in `process_noise` too, or give it in [plant] parameters."
                raise InputError("this parameter is not estimated", remedy)
    return _with_noise(estimator, settings) if estimator.type == "ekf" else estimator


def _check_can_be_estimated(name: str, estimator: EstimatorSettings, model: Model) -> None:
    if estimator.type != "ekf":
        raise InputError("only the filter estimates a parameter", 'Set type = "ekf".', (name,))
    equations = model.equations
    symbol = equations.p[equations.parameter_names.index(name)]
    if not casadi.depends_on(column([equations.rates, *equations.outputs.values()]), symbol):
        kind = "is a dead time" if name in model.delays.values() else "moves no rate or output"
        raise InputError(f"{name} {kind}, so the filter cannot estimate it", "Remove it.", (name,))


def _with_noise(estimator: EstimatorSettings, settings: RigSettings) -> EstimatorSettings:
    stated = {name: sensor.noise for name, sensor in settings.measured.items() if sensor.noise}
    noise = estimator.measurement_noise or stated
    if not noise:
        remedy = "Give at least one standard deviation, here or as a sensor's `noise`."
        raise InputError("the filter needs this", remedy, ("measurement_noise",))
    if not (estimator.process_noise or estimator.initial_deviation):
        remedy = "Give at least one standard deviation."
        raise InputError("the filter needs this", remedy, ("process_noise",))
    return estimator.model_copy(update={"measurement_noise": noise})
