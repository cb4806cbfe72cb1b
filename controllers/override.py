"""An override: the limit on an input that keeps a measured variable inside its bounds."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..plants.linearization import linearize
from ..plants.model import Model
from .discretization import StateSpace


@dataclass(frozen=True)
class Response:
    """y' = −decay · y + slope · u(t − delay): the steepest tangent to a step response.

    Where the variable does not settle by itself, as in a batch, u also passes through `lag`.
    """

    slope: float  # output per second, per unit of input; 0 if the input does nothing
    decay: float  # 1/s
    delay: float  # s
    lag: float = 0.0  # s; only without decay

    @classmethod
    def of(cls, model: Model, input: str, output: str, period: float) -> "Response":
        """Fit the model as linearized where it starts, which need not be at rest."""
        linear = linearize(model, model.start_state)
        B = linear.B[:, [list(model.inputs).index(input)]]
        C = linear.C[list(model.equations.outputs).index(output)]
        growth = np.linalg.eigvals(linear.A).real.max()
        A = linear.A - max(growth, 0.0) * np.eye(len(B))
        times = np.r_[0.0, np.geomspace(period / 10, period * 1e5, 150)]
        steps = [StateSpace(A, B, C, C).zero_order_hold(time) for time in times]
        slopes = np.array([(C @ step.A @ B).item() for step in steps])
        gain = -(C @ np.linalg.solve(A, B)).item() if growth < -1e-12 else 0.0
        # The steady gain gives the direction, so that an inverse response counts as delay.
        along = slopes * np.sign(gain) if gain else abs(slopes)
        steepest = int(np.argmax(along >= 0.98 * along.max()))
        slope = float(slopes[steepest])
        if not slope:
            return cls(0.0, 0.0, 0.0)
        late = max(float(times[steepest] - (C @ steps[steepest].B).item() / slope), 0.0)
        bends = np.array([(C @ step.A @ A @ B).item() for step in steps[: steepest + 1]])
        sharpest = int(np.argmax(bends * slope))
        if gain or bends[sharpest] * slope <= 0:
            return cls(slope, slope / gain if gain else 0.0, late + model.delay(input))
        # Counted as dead time, a jacket's lag would slow the observer until a batch outruns it.
        dead = float(np.clip(times[sharpest] - slopes[sharpest] / bends[sharpest], 0.0, late))
        return cls(slope, 0.0, dead + model.delay(input), late - dead)


class Override:
    """Limits the input so that the variable, predicted past its delay, closes in on a bound no
    faster than a lag of `time` seconds.

    An observer takes up all that the simple response leaves out, so a bound is held without
    offset. The limit is continuous and always present, so taking over and handing back never bump.
    """

    def __init__(
        self, response: Response, bounds: tuple[float, float], period: float, time: float | None
    ) -> None:
        self._bounds = bounds
        time = time or max(4 * period, response.delay + response.lag / 16)
        self._approach = -math.expm1(-period / time)
        self._pole = math.exp(-response.decay * period)
        self._gain = response.slope * (
            (1 - self._pole) / response.decay if response.decay else period
        )
        observer_pole = math.exp(-1.5 * period / time)
        self._value_gain = max(1 - observer_pole**2 / max(self._pole, 1e-9), 0.0)
        self._drift_gain = (1 - observer_pole) ** 2

        turns = round(response.delay / period)
        self._carry = self._pole**turns
        self._lag_turns = response.lag / period
        self._drift_ahead = sum(self._pole**turn for turn in range(turns)) + self._lag_turns
        self._on_the_way: deque[float] = deque(maxlen=turns + 1)
        self._coming = 0.0  # what the inputs on their way will add to the variable
        self._value = self._drift = self._arrived = 0.0
        self._tracking = False

    def limit(self, demand: float, reading: float, applied: float) -> float:
        """Take in this period's reading, and return the `nearest` value to `demand`."""
        self.observe(reading, applied)
        return self.nearest(demand)

    def observe(self, reading: float, applied: float) -> None:
        """At most once in a period. Without it, the prediction stands in for the reading."""
        self._ensure_history(applied)
        if not self._tracking:
            self._value = reading
            self._drift = (1 - self._pole) * reading - self._gain * self._arrived
        surprise = reading - self._value
        self._value += self._value_gain * surprise
        self._drift += self._drift_gain * surprise
        self._tracking = True

    def forget(self) -> None:
        """Start afresh from the next reading."""
        self._tracking = False

    def nearest(self, demand: float) -> float:
        """Return `demand`, or the nearest value that keeps the bounds."""
        if not self._tracking:
            return demand
        ahead = self._carry * self._value + self._coming + self._drift_ahead * self._drift
        holding = (1 - self._pole) * ahead - self._drift
        low, high = sorted(
            (holding + self._approach * (bound - ahead)) / self._gain for bound in self._bounds
        )
        return min(max(demand, low), high)

    def advance(self, applied: float) -> None:
        """Move one period on, in every mode."""
        self._ensure_history(applied)
        self._on_the_way.append(applied)
        lag = self._lag_turns
        arrived = self._arrived = (self._on_the_way[0] + lag * self._arrived) / (1 + lag)
        self._coming = self._pole * self._coming + self._gain * (applied - self._carry * arrived)
        self._value = self._pole * self._value + self._gain * arrived + self._drift

    def _ensure_history(self, applied: float) -> None:
        if not self._on_the_way:
            self._on_the_way.extend([applied] * (self._on_the_way.maxlen or 1))
            self._coming = self._gain * applied * self._drift_ahead
            self._arrived = applied
