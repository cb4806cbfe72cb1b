"""Reads a rig's `uncertainty` table."""

import re
from collections.abc import Mapping

from ..config.durations import NUMBER
from ..config.errors import InputError, under, unknown
from .model import Model, Parameter

_PERCENT = re.compile(rf"\s*±?\s*({NUMBER})\s*%\s*")


def read_tolerances(model: Model, given: Mapping[str, object]) -> dict[str, float]:
    """Return ± absolute tolerances, from numbers and from text such as "10 %"."""
    tolerances = {}
    for name, tolerance in given.items():
        if name not in model.equations.parameter_names:
            raise unknown("parameter", name, model.equations.parameter_names, (name,))
        parameter, value = model.parameters[name], model.values[name]
        with under(name):
            if isinstance(tolerance, str) and (percent := _PERCENT.fullmatch(tolerance)):
                tolerance = float(percent[1]) / 100 * abs(value)
            try:
                size = Parameter(0.0, parameter.unit, at_least=0).read_number(tolerance)
            except InputError as error:
                remedy = 'Write a positive number, or a share such as "10 %".'
                raise InputError(error.problem, remedy) from None
            if value - size <= parameter.above or value - size < parameter.at_least:
                problem = f"takes {name} down to {value - size:g}, which the model does not allow"
                raise InputError(problem, "Give a smaller tolerance.")
        tolerances[name] = size
    return tolerances
