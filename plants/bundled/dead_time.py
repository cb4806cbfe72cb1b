"""The process of Laughlin, Rivera and Morari (1987), eq. 3."""

from collections.abc import Mapping

import numpy as np

from ...config.errors import InputError
from ..model import Formulas, Model, Names, Parameter, Variable


class DeadTime(Model):
    """A gain, a lag and a delay, times an optional stable rational part.

    y = offset + numerator(s)/denominator(s) · gain · exp(−delay s)/(time_constant s + 1) · u
    """

    inputs: Mapping[str, Variable] = {"u": Variable(0.0)}
    parameters: Mapping[str, Parameter] = {
        "gain": Parameter(1.0),
        "time_constant": Parameter(1.0, "s", above=0),
        "delay": Parameter(0.0, "s", at_least=0),
        "offset": Parameter(0.0),
        "numerator": Parameter((1.0,)),  # falling powers of s, in 1/s
        "denominator": Parameter((1.0,)),
    }
    delays: Mapping[str, str] = {"u": "delay"}

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        super().__init__(parameters)
        numerator, denominator = (
            np.trim_zeros(np.array(self.values[key]), "f") for key in ("numerator", "denominator")
        )
        _check_rational_part(numerator, denominator)
        # In rising powers, and scaled so that x_1 settles at the value of `lag`.
        self._numerator = (numerator[::-1] / denominator[-1]).tolist()
        self._denominator = (denominator[::-1] / denominator[-1]).tolist()
        self._chain = [f"x_{order}" for order in range(1, len(denominator))]
        self.states = dict.fromkeys(["lag", *self._chain], Variable(0.0))

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        lag = (p.gain * u.u - x.lag) / p.time_constant
        return {"lag": lag, **dict(zip(self._chain, self._filtered(x)[1:], strict=True))}

    def outputs(self, x: Names, p: Names) -> Formulas:
        terms = zip(self._numerator, self._filtered(x), strict=False)
        return {"y": p.offset + sum(coefficient * term for coefficient, term in terms)}

    def _filtered(self, x: Names) -> list[float]:
        """Return lag/denominator(s) and its derivatives, up to the denominator's order."""
        *lower, highest = self._denominator
        chain = [getattr(x, name) for name in self._chain]
        return [*chain, (x.lag - sum(a * z for a, z in zip(lower, chain, strict=True))) / highest]


def _check_rational_part(numerator: np.ndarray, denominator: np.ndarray) -> None:
    if not denominator.size or (np.roots(denominator).real > -1e-12).any():
        raise InputError(
            "the rational part is unstable or integrates",
            "Give a denominator whose roots all have negative real parts.",
            ("denominator",),
        )
    if not 0 < numerator.size <= denominator.size:
        raise InputError(
            "the numerator is zero, or of higher order than the denominator",
            "Give a proper rational part.",
            ("numerator",),
        )
