"""Gain-scheduling trajectory control (Klatt and Engell 1998, section 4.3)."""

import math

import casadi
import numpy as np
from pydantic import Field

from ...config.errors import InputError
from ...config.settings import Coefficients, Interval, Number
from ...plants.equations import Compiled
from ...plants.integrator import Integrator
from ...plants.lie import lie_derivative
from ..clamping import clamp
from ..contract import Controller, Known, LoopContext, Vector
from ..inversion.followed import Followed
from ..inversion.reduced_model import MovingSteadyStates, ReducedModel
from ..takeover import is_untouched
from .gain_scheduled import GainScheduledSettings, ScheduledPi


class GstcSettings(GainScheduledSettings):
    """Exactly linearizing feedforward on an on-line model, with a PI scheduled along it."""

    characteristic: Coefficients = Field(
        description="The polynomial whose roots are the poles of the nominal trajectory."
    )
    feedforward_range: Interval | None = Field(
        default=None, description="Leaves the PI room; by default the actuator's range."
    )
    held: dict[str, Number] = Field(
        default_factory=dict,
        description="States and inputs outside the on-line model; by default at their start.",
    )

    def build(self, loop: LoopContext) -> Controller:
        return Gstc(self, loop)


class Gstc(Controller):
    """u = ũ + u_δ. Eq. 30 steers the on-line model, and eq. 36 keeps the plant on its path."""

    def __init__(self, settings: GstcSettings, loop: LoopContext) -> None:
        self._pi = ScheduledPi(settings, loop)
        self._period = loop.period
        low, high = loop.ranges[0]
        self._low, self._high = settings.feedforward_range or (low, high)
        if self._low < low or self._high > high:
            remedy = f"Keep it within {low:g} to {high:g}."
            raise InputError("exceeds the actuator's range", remedy, ("feedforward_range",))
        followed = self._followed = Followed(loop.model, loop)
        model = ReducedModel(loop.model, loop.inputs[0], loop.outputs[0], settings.held, followed)
        self._steady = model.steady_states(self._low, self._high)
        self._moving = MovingSteadyStates(model, self._steady) if followed.positions else None
        self._law = _linearizing_law(model, settings)
        self._model = Integrator(model.x, model.u, model.p, model.rates)
        self._model.load([], [], followed.start)
        self._has_state = False
        self._left: Vector = ()
        self._setpoint = math.nan

    def start(self, known: Known, applied: Vector) -> None:
        self._ensure_state(applied[0])
        if not is_untouched(self._left, applied):
            self._pi.integral = 0.0

    def demand(self, known: Known) -> Vector:
        state, target, parameters = self._law.arguments
        if self._moving:
            self._model.load([], [], self._followed.values(known))
            parameters[:] = self._model.parameters
            self._steady, self._setpoint = self._moving.at(parameters), math.nan
        if known.setpoints[0] != self._setpoint:
            self._setpoint = known.setpoints[0]
            # Eq. 32: λ at the steady state that gives the setpoint.
            self._reachable, self._steady_input, target[0] = self._steady.for_output(self._setpoint)
        state[:] = self._model.state
        self._law.evaluate()
        feedforward, nominal_output = self._law.result.tolist()
        if not math.isfinite(feedforward):  # the law is singular, as in an empty reactor
            feedforward = self._steady_input
        self._feedforward = clamp(feedforward, self._low, self._high)
        # What the model cannot reach is left to the PI: the true plant may get there.
        reference = nominal_output + self._setpoint - self._reachable
        return [self._pi.demand(self._feedforward, reference - known.readings[0])]

    def advance(self, applied: Vector) -> None:
        self._left = applied
        self._pi.advance(applied[0])
        self._move_model(self._feedforward)

    def coast(self, applied: Vector) -> None:
        self._ensure_state(applied[0])
        # The correction stands for the plant's mismatch, which the model does not have.
        self._move_model(clamp(applied[0] - self._pi.integral, self._low, self._high))

    def _move_model(self, nominal_input: float) -> None:
        self._model.inputs[0] = nominal_input
        self._model.advance(self._period)

    def _ensure_state(self, applied: float) -> None:
        """Begin by assuming that the plant has settled at the input that it was found with."""
        if not self._has_state:
            self._model.load(self._steady.state_for_input(applied), [applied], [])
            self._has_state = True


def _linearizing_law(model: ReducedModel, settings: GstcSettings) -> Compiled:
    """Compile (x, λ at the target, followed parameters) → (ũ of eq. 30, the model's output)."""
    order = model.x.numel()
    given = np.array(settings.characteristic)
    if len(given) != order + 1 or not given[0] or (np.roots(given).real >= 0).any():
        remedy = f"Give {order + 1} coefficients whose roots have negative real parts."
        problem = f"is not a stable polynomial of order {order}"
        raise InputError(problem, remedy, ("characteristic",))
    rising = (given / given[0] / settings.unit_seconds ** np.arange(order + 1))[::-1].tolist()

    drift = casadi.substitute(model.rates, model.u, 0)
    steering = casadi.jacobian(model.rates, model.u)
    lie = [model.linearizing_output]
    for _ in range(order):
        lie.append(lie_derivative(lie[-1], model.x, drift))
    gains = [lie_derivative(derivative, model.x, steering) for derivative in lie[:-1]]
    at_start = Compiled([model.x, model.p, model.u], gains)(model.start, model.start_parameters)
    *early, last = np.abs(at_start)
    if casadi.depends_on(steering, model.u) or not last > 1e6 * max(early, default=0.0):
        raise InputError(
            "the model's linearizing output does not linearize it",
            f"The input must enter linearly, and first show in the output's derivative {order}.",
            ("type",),
        )
    target = casadi.SX.sym("target")
    wanted = rising[0] * target - sum(c * term for c, term in zip(rising, lie, strict=True))
    return Compiled([model.x, target, model.p], [wanted / gains[-1], model.output])
