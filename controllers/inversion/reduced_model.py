"""The single-input part of a model on which GSTC plans, and its steady states."""

from collections.abc import Mapping, Sequence

import casadi
import numpy as np

from ...config.errors import InputError, unknown
from ...plants.equations import Compiled, column
from ...plants.linearization import Matrix, SteadyStateSolver
from ...plants.model import Model
from .followed import Followed

_GRID_POINTS = 1001  # interpolating between them errs by about 1e-6 of the output's span
_MOVING_POINTS = 101  # of those, where they are solved again in every period


class ReducedModel:
    """The states that the output and the linearizing output read. All else is held constant."""

    def __init__(
        self, model: Model, input: str, output: str, held: Mapping[str, float], followed: Followed
    ) -> None:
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
            [column(constants.values()), followed.filled],
        )
        self.p, self.start_parameters = followed.symbols, followed.start
        self.x, self.u = column(symbols[name] for name in kept), symbols[input]
        self.start = [variables[name].start for name in kept]
        self._start_input = variables[input].start

    def steady_states(self, low: float, high: float) -> "SteadyStates":
        """Follow the steady states both ways from the operating point, until the gain turns."""
        solve = SteadyStateSolver(self.x, column([self.u, self.p]), self.rates)
        observe = Compiled([self.x, self.p], [self.output, self.linearizing_output])
        observe(self.start, self.start_parameters)
        inputs = np.linspace(low, high, _GRID_POINTS).tolist()
        middle = int(np.argmin(np.abs(np.subtract(inputs, self._start_input))))
        rows: dict[float, list[float]] = {}
        for stretch in (inputs[middle:], inputs[middle::-1]):
            state: list[float] | None = self.start
            for value in stretch:
                state = state and solve(state, [value, *self.start_parameters])
                if state is None or not np.isfinite(row := observe(state)).all():
                    break
                rows[value] = [value, *row, *state]
        if len(rows) < 2 or inputs[middle] not in rows:
            remedy = "Check the plant's parameters and the actuator's range."
            raise InputError("the model has no steady states for gstc to aim at", remedy, ("type",))

        return SteadyStates(np.array(sorted(rows.values())), inputs[middle])


class SteadyStates:
    """Rows of input, output, linearizing output and state.

    It uses those about the input `operating` over which the output is monotonic.
    """

    def __init__(self, rows: Matrix, operating: float) -> None:
        self.rows, self.operating = rows, operating
        signs = np.sign(np.diff(rows[:, 1]))
        home = min(int(np.searchsorted(rows[:, 0], operating)), len(signs) - 1)
        turns = np.flatnonzero(signs != signs[home])
        first = turns[turns < home].max(initial=-1) + 1
        last = turns[turns > home].min(initial=len(signs))
        table = rows[first : last + 1]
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


class MovingSteadyStates:
    """Keeps the steady states up with estimated parameters, by one step of Newton's a period."""

    def __init__(self, model: ReducedModel, start: SteadyStates) -> None:
        kept = np.unique(np.linspace(0, len(start.rows) - 1, _MOVING_POINTS).round().astype(int))
        self._rows, self._operating = start.rows[kept], start.operating
        state = model.x - casadi.solve(casadi.jacobian(model.rates, model.x), model.rates)
        read = casadi.substitute(column([model.output, model.linearizing_output]), model.x, state)
        step = casadi.Function(
            "step", [model.x, model.u, model.p], [column([model.u, read, state])]
        )
        states = casadi.SX.sym("states", model.x.numel(), len(kept))
        rows = step.map(len(kept))(states, self._rows[:, :1].T, model.p)
        self._step = Compiled([casadi.vec(states), model.p], [casadi.vec(rows)])

    def at(self, parameters: Sequence[float]) -> SteadyStates:
        rows = np.reshape(
            self._step(self._rows[:, 3:].ravel().tolist(), parameters), self._rows.shape
        )
        self._rows = np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, self._rows)
        return SteadyStates(self._rows, self._operating)
