"""A PI controller whose gains follow its own output (Klatt and Engell, eq. 13)."""

import numpy as np
from pydantic import Field

from ...config.errors import InputError
from ...config.settings import Coefficients
from ..clamping import clamp
from ..contract import Controller, ControllerSettings, Known, LoopContext, Vector


class GainScheduledSettings(ControllerSettings):
    """PI with gains that are polynomials in the steady actuator value."""

    gain: Coefficients = Field(
        description="K_P, in falling powers of the actuator's steady value. It must keep its sign."
    )
    reset_rate: Coefficients = Field(
        description="K_I/K_P per `time_unit`, likewise. It must not be negative."
    )

    def build(self, loop: LoopContext) -> Controller:
        return GainScheduled(ScheduledPi(self, loop))


class ScheduledPi:
    """u = base + z + K_P(β) e and z' = K_I(β) e, scheduled on β = base + z."""

    def __init__(self, settings: GainScheduledSettings, loop: LoopContext) -> None:
        loop.require_single(settings.type)
        self._low, self._high = loop.ranges[0]
        span = np.linspace(self._low, self._high, 101)
        if np.ptp(np.sign(np.polyval(settings.gain, span))) == 2:
            remedy = "Correct the polynomial, or narrow the range."
            raise InputError("changes sign within the actuator's range", remedy, ("gain",))
        if np.polyval(settings.reset_rate, span).min() < 0:
            remedy = "Correct the polynomial; the sign of the action belongs in `gain`."
            raise InputError("is negative within the actuator's range", remedy, ("reset_rate",))
        self._gain = settings.gain
        self._reset = [rate * loop.period / settings.unit_seconds for rate in settings.reset_rate]
        self.integral = 0.0

    def demand(self, base: float, error: float) -> float:
        steady = base + self.integral
        # The polynomials are fitted within the range only.
        scheduled = clamp(steady, self._low, self._high)
        proportional = _polynomial(self._gain, scheduled) * error
        self._increment = _polynomial(self._reset, scheduled) * proportional
        self._demand = steady + proportional
        return self._demand

    def advance(self, applied: float) -> None:
        """Integrate, unless that would push further into a limit."""
        if (applied - self._demand) * self._increment >= 0.0:
            self.integral += self._increment


def _polynomial(coefficients: Vector, at: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * at + coefficient
    return value


class GainScheduled(Controller):
    def __init__(self, pi: ScheduledPi) -> None:
        self._pi = pi

    def start(self, known: Known, applied: Vector) -> None:
        self._pi.integral = applied[0]

    def demand(self, known: Known) -> Vector:
        return [self._pi.demand(0.0, known.setpoints[0] - known.readings[0])]

    def advance(self, applied: Vector) -> None:
        self._pi.advance(applied[0])
