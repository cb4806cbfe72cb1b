"""The linear process with dead time that a Smith predictor believes in. Time is in seconds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..plants.linearization import linearize, settled_state
from ..plants.model import Model
from .discretization import StateSpace

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Process:
    """numerator(s)/denominator(s) · exp(−delay s), in falling powers of s."""

    numerator: Real
    denominator: Real
    delay: float = 0.0

    @classmethod
    def first_order(cls, gain: float, lag: float, delay: float) -> Self:
        return cls(np.array([float(gain)]), np.array([lag, 1.0]), delay)

    @classmethod
    def of(cls, model: Model, output: str, input: str) -> Self:
        """Linearize one path of a model at its starting inputs. Raises InputError."""
        numerator, denominator = linearize(model, settled_state(model)).transfer_function(
            list(model.equations.outputs).index(output), list(model.inputs).index(input)
        )
        return cls(numerator, denominator, model.delay(input))

    def stored(self) -> dict[str, object]:
        """Return it as a design file holds it."""
        return {
            "numerator": (self.numerator / self.denominator[-1]).tolist(),
            "denominator": (self.denominator / self.denominator[-1]).tolist(),
            "delay": self.delay,
        }

    @property
    def flaw(self) -> str:
        """What keeps a Smith predictor from controlling this process, if anything."""
        if (self.poles.real >= 0).any():
            return "is unstable or integrates, and a Smith predictor needs a stable one"
        if not self.numerator[-1]:
            return "has no steady gain from this actuator to this sensor"
        if (np.abs(self.zeros.real) <= 1e-9 * np.abs(self.zeros)).any():
            return "has a zero on the imaginary axis, which cannot be inverted"
        return ""

    @property
    def gain(self) -> float:
        return float(self.numerator[-1] / self.denominator[-1])

    @property
    def relative_degree(self) -> int:
        return len(self.denominator) - len(self.numerator)

    @cached_property
    def poles(self) -> Complex:
        return np.roots(self.denominator).astype(np.complex128)

    @cached_property
    def zeros(self) -> Complex:
        return np.roots(self.numerator).astype(np.complex128)

    def placed_poles(self, filter_time: float) -> Complex:
        """Return the poles of the IMC controller q = p_M⁻¹/(λs + 1)ⁿ."""
        # A right-half-plane zero cannot be cancelled; its mirror image leaves the all-pass p_A.
        mirrored = -np.abs(self.zeros.real) + 1j * self.zeros.imag
        return np.append(mirrored, [-1 / filter_time] * self.relative_degree)

    def response(self, omega: Real) -> Complex:
        s = 1j * omega
        rational = np.polyval(self.numerator, s) / np.polyval(self.denominator, s)
        return np.asarray(rational * np.exp(-self.delay * s), np.complex128)

    def in_periods(self, period: float) -> StateSpace:
        """Return the rational part with time counted in periods, which keeps it well scaled."""
        powers = period ** np.arange(len(self.denominator))
        return StateSpace.from_transfer_function(
            self.numerator * powers[-len(self.numerator) :], self.denominator * powers
        )
