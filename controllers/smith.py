"""The Smith predictor, tuned as internal model control (Laughlin, Rivera and Morari 1987)."""

import math
from collections import deque

import numpy as np
from pydantic import Field

from ..config.errors import InputError
from ..plants.linearization import Matrix, linearize
from .contract import Controller, ControllerSettings, Known, LoopContext, PositiveTime, Vector
from .discretization import StateSpace


class SmithSettings(ControllerSettings):
    """A Smith predictor for a stable process with dead time."""

    filter_time: PositiveTime = Field(alias="lambda")

    def build(self, loop: LoopContext) -> Controller:
        loop.require_single("smith")
        model, (input,), (output,) = loop.model, loop.inputs, loop.outputs
        numerator, denominator = linearize(model).transfer_function(
            list(model.equations.outputs).index(output), list(model.inputs).index(input)
        )
        return Smith(numerator, denominator, model.delay(input), self.filter_time, loop.period)


class Smith(Controller):
    """Steers a delay-free model to the setpoint, less what the delayed model fails to explain.

    While nothing limits it, this is q = p_M⁻¹/(λs + 1)ⁿ. Written as feedback from the model's
    state, it also makes up at the speed of λ for what a limit withheld.
    """

    def __init__(
        self,
        numerator: Matrix,
        denominator: Matrix,
        delay: float,
        filter_time: float,
        period: float,
    ) -> None:
        _check_process(numerator, denominator)
        # Counting time in periods keeps the matrices well scaled.
        powers = period ** np.arange(len(denominator))
        model = StateSpace.from_transfer_function(
            numerator * powers[-len(numerator) :], denominator * powers
        )
        sampled = model.zero_order_hold(1.0)
        zeros = np.roots(numerator) * period
        filter_poles = [-period / filter_time] * (len(denominator) - len(numerator))
        # A right-half-plane zero cannot be cancelled; its mirror image leaves the all-pass p_A.
        feedback = _place(sampled, np.r_[-abs(zeros.real) + 1j * zeros.imag, filter_poles])

        self._at_rest = -np.linalg.solve(model.A, model.B[:, 0])
        self._process_gain = float(numerator[-1] / denominator[-1])
        self._feedforward = float(1 + feedback @ self._at_rest) / self._process_gain
        # The delayed output at a sample is the delay-free one part of the way through a period.
        self._lookback = math.floor(delay / period) + 1
        partial = model.zero_order_hold(self._lookback - delay / period)
        step = np.c_[sampled.A, sampled.B]
        self._step = np.vstack([step, feedback @ step, model.C @ np.c_[partial.A, partial.B]])
        self._feedback_at_rest = float(feedback @ self._at_rest)
        self._state: list[float] = []
        self._feedback = 0.0
        self._delayed: deque[float] = deque(maxlen=self._lookback)

    def start(self, known: Known, applied: Vector) -> None:
        self._ensure_state(applied[0])

    def demand(self, known: Known) -> Vector:
        unexplained = known.readings[0] - self._delayed[0]
        return [self._feedforward * (known.setpoints[0] - unexplained) - self._feedback]

    def advance(self, applied: Vector) -> None:
        *self._state, self._feedback, output = self._step.dot([*self._state, applied[0]]).tolist()
        self._delayed.append(output)

    def coast(self, applied: Vector) -> None:
        self._ensure_state(applied[0])
        self.advance(applied)

    def _ensure_state(self, applied: float) -> None:
        """Begin by assuming that the plant has settled at the input that it was found with."""
        if not self._delayed:
            self._state = (self._at_rest * applied).tolist()
            self._feedback = self._feedback_at_rest * applied
            self._delayed.extend([self._process_gain * applied] * self._lookback)


def _check_process(numerator: Matrix, denominator: Matrix) -> None:
    zeros = np.roots(numerator)
    if (np.roots(denominator).real >= 0).any():
        problem = "a Smith predictor needs a stable process, and this one is unstable or integrates"
    elif not numerator[-1]:
        problem = "the process has no steady gain from this actuator to this sensor"
    elif (abs(zeros.real) <= 1e-9 * abs(zeros)).any():
        problem = "the process has a zero on the imaginary axis, which cannot be inverted"
    else:
        return
    raise InputError(problem, "Check the plant, or choose another controller.", ("type",))


def _place(sampled: StateSpace, poles: Matrix) -> Matrix:
    """Return the state feedback for continuous `poles`, in 1/period, by Ackermann's formula.

    Working on A − I keeps the digits of modes that are slow beside the period.
    """
    identity = np.eye(len(sampled.A))
    change = sampled.A - identity
    reach = [np.linalg.matrix_power(change, power) @ sampled.B for power in range(len(change))]
    wanted = np.zeros_like(change)
    for coefficient in np.poly(np.expm1(poles)).real:
        wanted = wanted @ change + coefficient * identity
    return np.asarray(np.linalg.solve(np.hstack(reach), wanted)[-1], dtype=float)
