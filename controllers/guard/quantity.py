"""A kept sensor in the model's symbols, be it measured or computed."""

import operator
from collections.abc import Callable
from functools import reduce

import casadi

from ...config.formulas.parsing import Node, error_at, parse
from ...plants.equations import Expression, column
from .plan import GuardPlan


def _median(*values: Expression) -> Expression:
    ordered = list(values)
    for end in range(len(ordered), 1, -1):
        for index in range(1, end):
            pair = ordered[index - 1 : index + 1]
            ordered[index - 1 : index + 1] = casadi.fmin(*pair), casadi.fmax(*pair)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


_OPERATIONS: dict[str, Callable[..., Expression]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "negative": operator.neg,
    "abs": casadi.fabs,
    "exp": casadi.exp,
    "log": casadi.log,
    "sqrt": casadi.sqrt,
    "min": lambda *values: reduce(casadi.fmin, values),
    "max": lambda *values: reduce(casadi.fmax, values),
    "median": _median,
    "mean": lambda value: value,  # where the mean is heading
}
_REMEDY = "Keep a formula of sensors, outputs, setpoints and estimates, or use a trip limit."


class Quantity:
    """`value` depends on the model's symbols, `readings`, `outputs` and `setpoints`.

    Raises InputError, with a place in a formula, for what cannot be predicted.
    """

    def __init__(self, plan: GuardPlan, name: str) -> None:
        self._plan = plan
        self.readings: dict[str, Expression] = {}  # by measured sensor
        self.setpoints: dict[str, Expression] = {}  # by sensor
        self.outputs = casadi.SX.sym("output", len(plan.actuators))
        self.value = self._sensor(name)
        self.readings = {n: x for n, x in self.readings.items() if casadi.depends_on(self.value, x)}

    def modelled(self) -> Expression:
        """Return `value`, with each reading as the model gives it."""
        outputs, sensors = self._plan.model.equations.outputs, self._plan.sensors
        given = column(outputs[sensors[name].signal] for name in self.readings)
        return casadi.substitute(self.value, column(self.readings.values()), given)

    def _sensor(self, name: str) -> Expression:
        if text := self._plan.sensors[name].formula:
            return self._translated(parse(text), text)
        return self.readings.setdefault(name, casadi.SX.sym(name))

    def _translated(self, node: Node, text: str) -> Expression:
        if node.kind == "number":
            return casadi.SX(node.number)
        if node.kind in _OPERATIONS:
            return _OPERATIONS[node.kind](*(self._translated(part, text) for part in node.parts))
        if node.kind == "name" and (meaning := self._meaning(node.name)) is not None:
            return meaning
        raise error_at(text, node.place, f"cannot predict `{node.name or node.kind}`", _REMEDY)

    def _meaning(self, name: str) -> Expression | None:
        plan, equations = self._plan, self._plan.model.equations
        if name in plan.actuators:
            return self.outputs[list(plan.actuators).index(name)]
        if name in plan.sensors:
            return self._sensor(name)
        before, _, after = name.partition(".")
        if before == "estimate":
            states, _, parameters = map(vars, equations.names)
            estimated = {parameter: parameters[parameter] for parameter in plan.estimated}
            return casadi.SX((equations.derived | estimated | states)[after])
        if after == "setpoint":
            return self.setpoints.setdefault(before, casadi.SX.sym(name))
        return None
