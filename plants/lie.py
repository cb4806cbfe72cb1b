"""Lie derivatives of a model's outputs. Time is in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi

from ..config.errors import InputError
from .equations import Expression
from .model import Model


def lie_derivative(function: Expression, x: Expression, field: Expression) -> Expression:
    """Return how fast `function` of the states `x` changes while they move at the rates `field`."""
    return casadi.jtimes(casadi.SX(function), x, field)


@dataclass(frozen=True)
class OutputChain:
    """An output and its derivatives in time, up to the first in which an input shows.

    They are expressions in the symbols of `Model.equations`, with all other inputs held.
    """

    derivatives: Sequence[Expression]  # y, y′, …; only the last holds the input
    gain: Expression  # the slope of that last one with respect to the input

    @property
    def relative_degree(self) -> int:
        return len(self.derivatives) - 1


def output_chain(model: Model, output: str, input: str) -> OutputChain:
    """Raises InputError if the input never reaches the output."""
    equations = model.equations
    u = equations.u[list(model.inputs).index(input)]
    derivatives = [casadi.SX(equations.outputs[output])]
    for _ in model.states:
        derivatives.append(lie_derivative(derivatives[-1], equations.x, equations.rates))
        gain = casadi.jacobian(derivatives[-1], u)
        if not gain.is_zero():
            return OutputChain(derivatives, gain)
    raise InputError(
        f"in the model, {input!r} never reaches {output!r}",
        "Check what the loop measures and drives.",
    )
