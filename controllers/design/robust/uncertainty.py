"""The uncertainty model of any plant, from its equations, tolerances and operating box."""

import math
from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from ....config.errors import InputError, unknown
from ....plants.linearization import Matrix, steady_state
from ....plants.model import Model
from .lft import Ranges, System, UncertainPlant, fit_lft, physical_values


def uncertainty_model(
    model: Model,
    inputs: Sequence[str],
    outputs: Sequence[str],
    tolerances: Mapping[str, float],
    box: Ranges,
    point: Mapping[str, float] | None = None,
) -> UncertainPlant:
    """Return the model's linearizations over all tolerances and the whole box, in seconds.

    `tolerances` are ± absolute, by parameter. `box` gives (low, high) by state or input; the
    others stay at the steady state of the starting inputs. With a `point`, which need not be an
    equilibrium, they stay there instead, or at their start. Raises InputError.
    """
    equations = model.equations
    _check_signals("input", inputs, list(model.inputs))
    _check_signals("output", outputs, list(equations.outputs))
    ranges = _box_ranges(model, box) | _parameter_ranges(model, tolerances)
    _refuse_dead_time(model, inputs, ranges)

    names = [*model.states, *model.inputs, *equations.parameter_names]
    if shared := [name for name in ranges if names.count(name) > 1]:
        raise InputError(f"the model has two quantities named {shared[0]!r}", "Rename one.")
    centre = np.array([*_operating_point(model, box, point), *model.parameter_vector])
    varied = [names.index(name) for name in ranges]

    driven = equations.u[[list(model.inputs).index(name) for name in inputs]]
    measured = casadi.vertcat(casadi.SX(0, 1), *(equations.outputs[name] for name in outputs))
    jacobians = casadi.Function(
        "jacobians",
        [casadi.vertcat(equations.x, equations.u, equations.p)],
        [casadi.jacobian(f, v) for f in (equations.rates, measured) for v in (equations.x, driven)],
    )

    def linearization(deltas: Matrix) -> System:
        values = centre.copy()
        values[varied] = list(physical_values(ranges, deltas).values())
        return System(*(matrix.full() for matrix in jacobians(values)))

    return fit_lft(linearization, ranges)


def _check_signals(what: str, names: Sequence[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown(what, name, known)
    if not names or len(set(names)) < len(names):
        raise InputError(f"the {what}s are {list(names)}", "Name at least one, and each once.")


def _box_ranges(model: Model, box: Ranges) -> dict[str, tuple[float, float]]:
    known = [*model.states, *model.inputs]
    for name in box:
        if name not in known:
            raise unknown("state or input", name, known, (name,))
    return dict(box)


def _parameter_ranges(
    model: Model, tolerances: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, tolerance in tolerances.items():
        if name not in model.equations.parameter_names:
            raise unknown("numeric parameter", name, model.equations.parameter_names, (name,))
        if not 0 <= tolerance < math.inf:
            raise InputError(f"the tolerance is {tolerance:g}", "Give 0 or more.", (name,))
        low, high = model.values[name] - tolerance, model.values[name] + tolerance
        try:
            model.parameters[name].read(low)
        except InputError:
            raise InputError(
                f"the tolerance reaches down to {low:g}, which the model does not allow",
                "Give a smaller tolerance.",
                (name,),
            ) from None
        ranges[name] = (low, high)
    return ranges


def _refuse_dead_time(model: Model, inputs: Sequence[str], ranges: Ranges) -> None:
    for name in inputs:
        parameter = model.delays.get(name, "")
        longest = ranges[parameter][1] if parameter in ranges else model.delay(name)
        if longest > 0:
            raise InputError(
                f"input {name!r} has a dead time of up to {longest:g} s (parameter {parameter!r}),"
                " which a state-space uncertainty model cannot hold",
                "Use a `smith` controller, or write the dead time into the model as lags.",
            )


def _operating_point(model: Model, box: Ranges, point: Mapping[str, float] | None) -> list[float]:
    at_rest = point is None and any(name not in box for name in model.states)
    state = steady_state(model) if at_rest else model.start_state
    values = dict(zip([*model.states, *model.inputs], [*state, *model.start_input], strict=True))
    for name, value in (point or {}).items():
        if name not in values:
            raise unknown("state or input", name, values, (name,))
        if not math.isfinite(value):
            raise InputError(f"{value!r} is not finite", "Give a finite number.", (name,))
        values[name] = value
    return list(values.values())
