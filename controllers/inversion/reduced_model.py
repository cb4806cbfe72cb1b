"""The single-input part of a model on which GSTC plans, and its steady states."""

from collections.abc import Mapping

import casadi
import numpy as np

from ...config.errors import InputError, unknown
from ...plants.equations import Compiled, column
from ...plants.linearization import Matrix, SteadyStateSolver
from ...plants.model import Model

_GRID_POINTS = 1001  # interpolating between them errs by about 1e-6 of the output's span


class ReducedModel:
    """The states that the output and the linearizing output read. All else is held constant."""

    def __init__(self, model: Model, input: str, output: str, held: Mapping[str, float]) -> None:
        equations = model.equations
        if input not in equations.linearizing_outputs or model.delay(input):
            raise InputError(
                f"gstc needs a linearizing output for {input!r}, and no dead time",
                "Give the model `linearizing_outputs`, or choose another controller.",
                ("type",),
            )
        read = column([equations.linearizing_outputs[input], equations.outputs[output]])
        variables = {**model.states, **model.inputs}
        symbols = dict(zip(variables, [*equations.x.nz, *equations.u.nz], strict=True))
        kept = [name for name in model.states if casadi.depends_on(read, symbols[name])]
        constants = {n: v.start for n, v in variables.items() if n not in kept and n != input}
        for name in held:
            if name not in constants:
                raise unknown("state or input to hold", name, constants, ("held", name))
        constants |= held

        rates = column(equations.rates[list(model.states).index(name)] for name in kept)
        self.rates, self.linearizing_output, self.output = casadi.substitute(
            [rates, read[0], read[1]],
            [column(symbols[name] for name in constants), equations.p],
            [column(constants.values()), column(model.parameter_vector)],
        )
        self.x, self.u = column(symbols[name] for name in kept), symbols[input]
        self.start = [variables[name].start for name in kept]
        self._start_input = variables[input].start

    def steady_states(self, low: float, high: float) -> "SteadyStates":
        """Follow the steady states both ways from the operating point, until the gain turns."""
        solve = SteadyStateSolver(self.x, self.u, self.rates)
        observe = Compiled([self.x], [self.output, self.linearizing_output])
        inputs = np.linspace(low, high, _GRID_POINTS).tolist()
        middle = int(np.argmin(np.abs(np.subtract(inputs, self._start_input))))
        rows: dict[float, list[float]] = {}
        for stretch in (inputs[middle:], inputs[middle::-1]):
            state: list[float] | None = self.start
            for value in stretch:
                state = state and solve(state, [value])
                if state is None or not np.isfinite(row := observe(state)).all():
                    break
                rows[value] = [value, *row, *state]
        if len(rows) < 2 or inputs[middle] not in rows:
            remedy = "Check the plant's parameters and the actuator's range."
            raise InputError("the model has no steady states for gstc to aim at", remedy, ("type",))

        table = np.array(sorted(rows.values()))
        signs = np.sign(np.diff(table[:, 1]))
        home = min(int(np.searchsorted(table[:, 0], inputs[middle])), len(signs) - 1)
        turns = np.flatnonzero(signs != signs[home])
        first = turns[turns < home].max(initial=-1) + 1
        last = turns[turns > home].min(initial=len(signs))
        return SteadyStates(table[first : last + 1])


class SteadyStates:
    """Rows of input, output, linearizing output and state, over which the output is monotonic."""

    def __init__(self, table: Matrix) -> None:
        self._by_input = table.T.copy()
        self._by_output = table[np.argsort(table[:, 1])].T.copy()

    def for_output(self, wanted: float) -> tuple[float, float, float]:
        """Return the nearest reachable output, with its input and linearizing output."""
        inputs, outputs, linearizing = self._by_output[:3]
        return (
            min(max(wanted, float(outputs[0])), float(outputs[-1])),
            float(np.interp(wanted, outputs, inputs)),
            float(np.interp(wanted, outputs, linearizing)),
        )

    def state_for_input(self, value: float) -> list[float]:
        return [float(np.interp(value, self._by_input[0], state)) for state in self._by_input[3:]]
