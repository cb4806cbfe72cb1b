"""Moves a model through time with its inputs held, to a checked accuracy."""

from array import array
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi

from .equations import Compiled, Expression

_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-11
_EXPLICIT_STEPS = range(300)  # beyond this the problem is stiff, and an implicit solver is cheaper

# The Dormand-Prince 5(4) pair. The last row is the fifth-order solution.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# The midpoint rule, checked against Euler's: a third of the work, where little accuracy is needed.
_ROUGH = ((1 / 2,), (0, 1)), (-1, 1)
_ROUGH_SHARE = 0.25  # of a move, that Euler's rule may be off; the midpoint rule errs far less


class IntegrationError(ArithmeticError):
    """The equations have no finite solution over the step, or none that can be trusted."""


class Integrator:
    """Solves x' = rates(x, u, p). Change `state`, `inputs` and `parameters` in place.

    The steps are compiled here because a call into CasADi's or SciPy's own solvers costs more
    than a whole scan. Stiff stretches go to CVODES. `rough` holds an absolute tolerance for
    each state, and asks for a quick method of second order.
    """

    def __init__(
        self,
        x: Expression,
        u: Expression,
        p: Expression,
        rates: Expression,
        rough: Sequence[float] = (),
    ) -> None:
        self._problem = x, u, p, rates
        step = casadi.SX.sym("step")
        slopes = [rates]
        stages, errors = _ROUGH if rough else (_STAGES, _ERROR)
        for weights in stages:
            end = x + step * sum(w * slope for w, slope in zip(weights, slopes, strict=True))
            if len(slopes) < len(errors):
                slopes.append(casadi.substitute(rates, x, end))
        error = step * sum(w * slope for w, slope in zip(errors, slopes, strict=True))
        if rough:
            allowed = casadi.fabs(step * slopes[-1]) + casadi.DM(rough) / _ROUGH_SHARE
            shares = error / allowed
            # The sum is there because a maximum hides NaN.
            size = casadi.norm_inf(shares) / _ROUGH_SHARE + 1e-30 * casadi.sum1(shares)
        else:
            allowed = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * casadi.fabs(end)
            size = casadi.norm_2(error / allowed)
        self._trial = Compiled([x, u, p, step], [end, size])
        self.state, self.inputs, self.parameters, self._step = self._trial.arguments
        self._longest_step = float("inf")

    def load(
        self, state: Sequence[float], inputs: Sequence[float], parameters: Sequence[float]
    ) -> None:
        for buffer, values in zip(self._trial.arguments, (state, inputs, parameters), strict=False):
            for index, value in enumerate(values):
                buffer[index] = value

    def advance(self, seconds: float) -> None:
        """Move `state` on. Raises IntegrationError, and then leaves it at its last good value."""
        evaluate, result = self._trial.evaluate, self._trial.result
        for _ in _EXPLICIT_STEPS:
            step = self._step[0] = self._longest_step if self._longest_step < seconds else seconds
            evaluate()
            error = result[-1]
            if error <= 1.0:
                self.state[:] = result[:-1]
                if step == self._longest_step:
                    self._longest_step *= min(5.0, 0.9 * (error + 1e-9) ** -0.2)
                seconds -= step
                if seconds <= 0.0:
                    return
            else:
                self._longest_step = step * (0.9 * error**-0.2 if error < 2000.0 else 0.2)
        self._longest_step = float("inf")
        self._advance_stiff(seconds)

    def _advance_stiff(self, seconds: float) -> None:
        try:
            end = self._cvodes(x0=self.state.tolist(), p=[*self.inputs, *self.parameters, seconds])
        except RuntimeError:
            raise IntegrationError("the model's equations have no finite solution") from None
        self.state[:] = array("d", end["xf"].elements())

    @cached_property
    def _cvodes(self) -> Any:
        x, u, p, rates = self._problem
        span = casadi.SX.sym("span")
        problem = {"x": x, "p": casadi.vertcat(u, p, span), "ode": span * rates}
        options = {
            "reltol": _RELATIVE_TOLERANCE,
            "abstol": _ABSOLUTE_TOLERANCE,
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        return casadi.integrator("stiff", "cvodes", problem, 0.0, 1.0, options)
