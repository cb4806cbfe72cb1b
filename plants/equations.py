"""A model's equations as CasADi expressions, and their fast evaluation."""

from array import array
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeAlias

import casadi

from ..config.durations import SECONDS_IN

if TYPE_CHECKING:
    from .model import Model

Expression: TypeAlias = Any  # a casadi.SX, or a plain number


def column(expressions: Iterable[Expression]) -> Expression:
    return casadi.vertcat(casadi.SX(0, 1), *expressions)


class Equations:
    """Symbols `x`, `u` and `p`, in the model's order, and what the model makes of them.

    Time is in seconds here, whatever the model's own unit.
    """

    def __init__(self, model: "Model") -> None:
        states = {name: casadi.SX.sym(name) for name in model.states}
        inputs = {name: casadi.SX.sym(name) for name in model.inputs}
        numeric = {
            name: casadi.SX.sym(name)
            for name, value in model.values.items()
            if not isinstance(value, tuple)
        }
        self.x, self.u, self.p = (column(part.values()) for part in (states, inputs, numeric))
        self.parameter_names = list(numeric)

        x, u = SimpleNamespace(**states), SimpleNamespace(**inputs)
        p = SimpleNamespace(**(model.values | numeric))
        self.names = x, u, p
        rates = model.derivatives(x, SimpleNamespace(**inputs, **model.combine(x, u, p)), p)
        self.rates = column(rates[name] for name in states) / SECONDS_IN[model.time_unit]
        self.outputs = dict(model.outputs(x, p))
        self.linearizing_outputs = dict(model.linearizing_outputs(x, p))
        self.derived = dict(model.derived(x, p))
        # All that a simulated run records as `true.NAME`.
        self.observable = states | self.outputs | self.derived


class Compiled:
    """Expressions evaluated through fixed buffers, at a fraction of a plain CasADi call's cost.

    Fill `arguments` in place, call `evaluate()`, and read `result`.
    """

    def __init__(self, symbols: Sequence[Expression], results: Iterable[Expression]) -> None:
        stacked = casadi.densify(column(results))
        function = casadi.Function("compiled", list(symbols), [stacked], {"cse": True})
        self.arguments = [array("d", [0.0] * symbol.numel()) for symbol in symbols]
        self.result = array("d", [0.0] * stacked.numel())
        self._buffer, self.evaluate = function.buffer()
        for index, argument in enumerate(self.arguments):
            if argument:
                self._buffer.set_arg(index, memoryview(argument))
        self._buffer.set_res(0, memoryview(self.result))

    def __call__(self, *values: Sequence[float]) -> list[float]:
        """Evaluate with new leading arguments; the others keep their values."""
        for index, value in enumerate(values):
            if argument := self.arguments[index]:
                argument[:] = array("d", value)
        self.evaluate()
        return self.result.tolist()
