"""A model as a chain of integrators from one input to one output, and the states left over."""

import math
from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from ...config.errors import InputError, unknown
from ...plants.equations import Compiled, Expression
from ...plants.lie import output_chain
from ...plants.linearization import Matrix
from ...plants.model import Model
from ..contract import LoopContext


class NormalForm:
    """y⁽ⁿ⁾ = drift + gain·u, in the symbols of `model.equations`. Time is in seconds.

    Where the input does not enter linearly, as behind a split range, `rates`, `drift` and `gain`
    are those of the straight line between the ends of its range. `point` changes the starting
    states and inputs. Raises InputError unless the model has a relative degree there.
    """

    def __init__(self, model: Model, loop: LoopContext, point: Mapping[str, float]) -> None:
        equations = model.equations
        self.model = model
        self.input, self.output, self.range = loop.inputs[0], loop.outputs[0], loop.ranges[0]
        self.position = list(model.inputs).index(self.input)
        self.u = equations.u[self.position]
        self.chain = output_chain(model, self.output, self.input)
        self.degree = self.chain.relative_degree
        self.is_affine = not casadi.depends_on(self.chain.gain, self.u)

        self.rates = self._straight(equations.rates)
        highest = self._straight(self.chain.derivatives[-1])
        self.drift = casadi.substitute(highest, self.u, 0)
        self.gain = casadi.jacobian(highest, self.u)

        signals = {**model.states, **model.inputs}
        for name in point:
            if name not in signals:
                raise unknown("state or input", name, signals, ("point", name))
        self.state, self.inputs = (
            [point.get(name, variable.start) for name, variable in part.items()]
            for part in (model.states, model.inputs)
        )
        self.gain_at_point = self.at_point(self.gain).item()
        if not 0 < abs(self.gain_at_point) < math.inf:
            raise InputError(
                f"the model has no relative degree {'there' if point else 'at its start'}: the "
                f"effect of {self.input!r} on {self.output!r} is {self.gain_at_point:g}",
                "Give states at which the input acts, or check the parameters.",
                ("point",),
            )

    def at_point(self, expression: Expression) -> Matrix:
        equations = self.model.equations
        function = Compiled([equations.x, equations.u, equations.p], [casadi.vec(expression)])
        values = function(self.state, self.inputs, self.model.parameter_vector)
        return np.reshape(values, expression.shape, order="F")

    def input_for(self, poles: Sequence[complex], setpoint: Expression) -> Expression:
        """Return the unlimited input that takes the output to `setpoint` with these poles."""
        *lower, _ = self.chain.derivatives
        rising = np.poly(poles).real[::-1].tolist()
        wanted = rising[0] * setpoint - sum(c * y for c, y in zip(rising, lower, strict=False))
        return (wanted - self.drift) / self.gain

    def _straight(self, expression: Expression) -> Expression:
        if self.is_affine:
            return expression
        low, high = self.range
        first, last = (casadi.substitute(expression, self.u, end) for end in self.range)
        return first + (last - first) * (self.u - low) / (high - low)
