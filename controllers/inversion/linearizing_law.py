"""The inner loop of `io-linearizing`: it gives the output's derivative n what the outer asks."""

import math
from collections.abc import Sequence

from ...plants.equations import Compiled
from ..clamping import clamp
from ..contract import Controller, Known, Vector
from ..takeover import is_untouched
from .normal_form import NormalForm

_FAR = 100  # spans beyond its range, at which a demand near a singularity is cut off
_MOST_ITERATIONS = 40


class LinearizingLaw(Controller):
    """Solves y⁽ⁿ⁾(x, u) = r⁽ⁿ⁾ + Σ cₖ (r⁽ᵏ⁾ − y⁽ᵏ⁾(x)) + outer(r − y) for u, at the estimated x.

    `state_gains` holds c₁ to cₙ₋₁. A setpoint has only a slope: r″ is the change of that slope,
    spread over `smoothing` periods, and higher derivatives are zero. `followed` holds the positions
    of the parameters that are taken from the estimator.
    """

    def __init__(
        self,
        form: NormalForm,
        outer: Controller,
        state_gains: Sequence[float],
        period: float,
        smoothing: float,
        followed: Sequence[int] = (),
    ) -> None:
        equations, chain = form.model.equations, form.chain
        _, *lower, highest = chain.derivatives
        feedback = sum(c * y for c, y in zip(state_gains, lower, strict=True))
        self._model = Compiled(
            [equations.x, equations.u, equations.p], [highest + feedback, chain.gain]
        )
        self._model(form.state, form.inputs, form.model.parameter_vector)
        self._slope_gain, self._bend_gain, *_ = *state_gains, 1.0, 0.0
        self._outer, self._period, self._followed = outer, period, followed
        self._share = -math.expm1(-period / smoothing)
        self._position, self._is_affine = form.position, form.is_affine
        self._low, self._high = form.range
        self._left: Vector = ()

    def start(self, known: Known, applied: Vector) -> None:
        if not is_untouched(self._left, applied):
            self._outer.start(known, [0.0])
        self._smooth_slope: float | None = None

    def demand(self, known: Known) -> Vector:
        slope = known.slopes[0]
        earlier = slope if self._smooth_slope is None else self._smooth_slope
        change = self._share * (slope - earlier)
        self._smooth_slope = earlier + change
        self._feedforward = self._slope_gain * slope + self._bend_gain * change / self._period
        self._correction = self._outer.demand(known)
        wanted = self._feedforward + self._correction[0]

        standing = known.inputs[self._position]
        for position in self._followed:
            self._model.arguments[2][position] = known.parameters[position]
        reached, gain = self._model(known.estimates, known.inputs)
        if self._is_affine:
            demand = standing + (wanted - reached) / gain if gain else math.nan
        else:
            demand = self._searched(wanted)
        self._is_singular = math.isnan(demand)
        if self._is_singular:  # the input does nothing here, so it stays
            demand = standing
        far = _FAR * (self._high - self._low)
        self._demand = clamp(demand, self._low - far, self._high + far)
        return [self._demand]

    def advance(self, applied: Vector) -> None:
        self._left = applied
        if applied[0] == self._demand and not self._is_singular:
            self._outer.advance(self._correction)
        elif math.isfinite(reached := self._reached(applied[0])):
            self._outer.advance([reached - self._feedforward])

    def _reached(self, input: float) -> float:
        self._model.arguments[1][self._position] = input
        self._model.evaluate()
        return self._model.result[0]

    def _searched(self, wanted: float) -> float:
        """Find the input by false position. Beyond reach, follow the line through the two ends."""
        a, b = self._low, self._high
        miss_a, miss_b = self._reached(a) - wanted, self._reached(b) - wanted
        if miss_a == miss_b or not math.isfinite(miss_a - miss_b):
            return math.nan
        enough = 1e-9 * abs(miss_b - miss_a)
        for _ in range(_MOST_ITERATIONS):
            found = b - miss_b * (b - a) / (miss_b - miss_a)
            if miss_a * miss_b >= 0 or abs(miss := self._reached(found) - wanted) <= enough:
                break
            # The Illinois rule: halving the miss at an end that stays keeps the search fast.
            a, miss_a = (b, miss_b) if miss * miss_b < 0 else (a, miss_a / 2)
            b, miss_b = found, miss
        return found
