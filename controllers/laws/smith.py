"""The Smith predictor, tuned as internal model control (Laughlin, Rivera and Morari 1987)."""

import math
from collections import deque
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from ...config.errors import InputError
from ...config.settings import Number
from ...plants.linearization import is_linear, steady_state
from ..contract import Controller, ControllerSettings, Known, LoopContext, PositiveTime, Vector
from ..discretization import StateSpace
from ..smith_process import Complex, Process, Real


def _reachable(peak: float) -> float:
    if peak <= 1:
        raise ValueError(
            f"no controller keeps the peak at {peak:g}: sensitivity tends to 1 at high frequency, "
            "and a delay lifts it above that. Give more than 1; 2 is usual"
        )
    return peak


class SmithSettings(ControllerSettings):
    """A Smith predictor for a stable process with dead time."""

    filter_time: PositiveTime | None = Field(
        None,
        alias="lambda",
        description="A given time constant of the response. It needs no design.",
    )
    method: Literal["regions", "multiplicative", "quick", "optimized"] = Field(
        default="regions", description="How lambda is found."
    )
    max_peak: Annotated[Number, AfterValidator(_reachable)] = Field(
        default=2.0, description="The most that an upset is amplified. Lower is calmer and slower."
    )
    bandwidth_time: PositiveTime | None = Field(
        default=None, description="`a` of eq. 18: slow upsets must be rejected too."
    )

    @property
    def needs_design(self) -> bool:
        return self.filter_time is None

    def check(self, loop: LoopContext) -> None:
        loop.require_single("smith")
        if not self.needs_design or has_one_process(loop):
            _nominal_process(loop)

    def build(self, loop: LoopContext) -> Controller:
        if self.filter_time is not None:
            return Smith(_nominal_process(loop), self.filter_time, loop.period)
        # Method D moves the model, so the design's own is the one to run.
        stored, filter_time = loop.design["model"], float(loop.design["lambda"])
        numerator, denominator = (
            np.array(stored[key], float) for key in ("numerator", "denominator")
        )
        process = Process(numerator, denominator, float(stored["delay"]))
        if process.flaw or not (0 < filter_time < math.inf and 0 <= process.delay < math.inf):
            raise ValueError("its lambda or its model cannot be run")
        return Smith(process, filter_time, loop.period)


def has_one_process(loop: LoopContext) -> bool:
    """Whether the model is linear and settles. Otherwise only a design can tell what to believe."""
    try:
        return is_linear(loop.model, loop.outputs) and bool(steady_state(loop.model))
    except InputError:
        return False


def _nominal_process(loop: LoopContext) -> Process:
    loop.require_single("smith")
    process = Process.of(loop.model, loop.outputs[0], loop.inputs[0])
    if process.flaw:
        remedy = "Check the plant, or choose another controller."
        raise InputError(f"the process {process.flaw}", remedy, ("type",))
    return process


class Smith(Controller):
    """Steers a delay-free model to the setpoint, less what the delayed model fails to explain.

    While nothing limits it, this is q = p_M⁻¹/(λs + 1)ⁿ. Written as feedback from the model's
    state, it also makes up at the speed of λ for what a limit withheld.
    """

    def __init__(self, process: Process, filter_time: float, period: float) -> None:
        model = process.in_periods(period)
        sampled = model.zero_order_hold(1.0)
        feedback = _place(sampled, process.placed_poles(filter_time) * period)

        self._at_rest = -np.linalg.solve(model.A, model.B[:, 0])
        self._process_gain = process.gain
        self._feedforward = float(1 + feedback @ self._at_rest) / self._process_gain
        # The delayed output at a sample is the delay-free one part of the way through a period.
        self._lookback = math.floor(process.delay / period) + 1
        partial = model.zero_order_hold(self._lookback - process.delay / period)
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

    def linear_form(self) -> StateSpace:
        # The states are the model's, the feedback, and the delay line from its oldest entry on.
        order = len(self._at_rest)
        size = order + 1 + self._lookback
        stepped = [*range(order + 1), size - 1]
        A, B, C = np.eye(size, k=1), np.zeros((size, 1)), np.zeros((1, size))
        A[stepped] = 0.0
        A[stepped, :order], B[stepped] = self._step[:, :order], self._step[:, order:]
        C[0, order : order + 2] = -1.0, self._feedforward
        return StateSpace(A + B @ C, B * self._feedforward, C, np.array([[self._feedforward]]))

    def _ensure_state(self, applied: float) -> None:
        """Begin by assuming that the plant has settled at the input that it was found with."""
        if not self._delayed:
            self._state = (self._at_rest * applied).tolist()
            self._feedback = self._feedback_at_rest * applied
            self._delayed.extend([self._process_gain * applied] * self._lookback)


def _place(sampled: StateSpace, poles: Complex) -> Real:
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
