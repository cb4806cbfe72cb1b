"""Steady states and linear models, from a model's own equations. Time is in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import numpy as np
from numpy.typing import NDArray

from ..config.errors import InputError
from .equations import Compiled, Expression
from .model import Model

Matrix = NDArray[np.float64]


class SteadyStateSolver:
    """Newton's method on rates(x, given) = 0."""

    def __init__(self, x: Expression, given: Expression, rates: Expression) -> None:
        step = casadi.solve(casadi.jacobian(rates, x), rates)
        size = casadi.norm_2(step / (1.0 + casadi.fabs(x)))
        self._iterate = Compiled([x, given], [x - step, size])

    def __call__(self, guess: Sequence[float], given: Sequence[float]) -> list[float] | None:
        """Return the steady state near `guess`, or None if there is none."""
        for _ in range(50):
            *guess, size = self._iterate(guess, given)
            if size < 1e-12:
                return guess
        return None


def steady_state(
    model: Model, inputs: Sequence[float] | None = None, guess: Sequence[float] | None = None
) -> list[float]:
    """Return the state at rest for `inputs`, by default the model's own. Raises InputError."""
    equations = model.equations
    given = [*(model.start_input if inputs is None else inputs), *model.parameter_vector]
    try:
        solver = SteadyStateSolver(
            equations.x, casadi.vertcat(equations.u, equations.p), equations.rates
        )
        state = solver(guess or model.start_state, given)
    except RuntimeError:  # CasADi refuses a Jacobian that is singular by its structure
        state = None
    if state is None:
        raise InputError(
            "the model has no steady state near its start: it integrates or runs away",
            "Choose a controller that needs none, or check the plant's parameters.",
        )
    return state


def settled_state(model: Model) -> list[float]:
    """Return the steady state of the starting inputs, even if it is far away. Raises InputError."""
    try:
        return steady_state(model)
    except InputError:
        # Implicit steps that grow ever longer follow the plant, and end as Newton's method.
        x, u, p = model.equations.x, model.equations.u, model.equations.p
        old, step = casadi.SX.sym("old", x.numel()), casadi.SX.sym("step")
        lagging = (x - old) / step - model.equations.rates
        solver = SteadyStateSolver(x, casadi.vertcat(old, step, u, p), lagging)
        given, state, seconds = (
            [*model.start_input, *model.parameter_vector],
            model.start_state,
            1.0,
        )
        for _ in range(60):
            moved = solver(state, [*state, seconds, *given])
            state, seconds = (moved, 2 * seconds) if moved else (state, seconds / 4)
        return steady_state(model, guess=state)


def is_linear(model: Model, outputs: Sequence[str]) -> bool:
    """Whether a model, seen at these outputs, has the same dynamics at every operating point."""
    equations = model.equations
    used = casadi.vertcat(equations.rates, *(equations.outputs[name] for name in outputs))
    return bool(casadi.is_linear(used, casadi.vertcat(equations.x, equations.u)))


@dataclass(frozen=True)
class Linearization:
    """x' = A x + B u and y = C x, in deviations, without the inputs' dead times."""

    A: Matrix
    B: Matrix
    C: Matrix

    def transfer_function(self, output: int = 0, input: int = 0) -> tuple[Matrix, Matrix]:
        """Return numerator and denominator in falling powers of s; [0] if there is no path."""
        denominator = np.poly(self.A).real.astype(np.float64)
        # Markov parameters keep the leading zeros exact, and so the relative degree.
        markov = [
            self.C[output] @ np.linalg.matrix_power(self.A, power) @ self.B[:, input]
            for power in range(len(self.A))
        ]
        numerator = np.trim_zeros(np.convolve(denominator, markov)[: len(self.A)], "f")
        return (numerator if numerator.size else np.zeros(1)), denominator


def linearize(
    model: Model,
    state: Sequence[float] | None = None,
    inputs: Sequence[float] | None = None,
) -> Linearization:
    """Linearize all inputs and outputs, by default at the steady state of the starting inputs."""
    equations = model.equations
    inputs = model.start_input if inputs is None else inputs
    state = steady_state(model, inputs) if state is None else state
    outputs = casadi.vertcat(*equations.outputs.values())
    jacobians = casadi.Function(
        "jacobians",
        [equations.x, equations.u, equations.p],
        [
            casadi.jacobian(equations.rates, equations.x),
            casadi.jacobian(equations.rates, equations.u),
            casadi.jacobian(outputs, equations.x),
        ],
    )
    return Linearization(*(m.full() for m in jacobians(state, inputs, model.parameter_vector)))
