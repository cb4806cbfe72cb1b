"""The set of dead-time processes that tolerances allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...smith_process import Complex, Process, Real

# Samples of a single uncertain lag. The peak is usually set by an end of the range.
LAG_SAMPLES = 41
_LIGHT_DAMPING = 0.2


@dataclass(frozen=True, eq=False)
class Family:
    """Each of `members`, times any factor within `gains`, with its delay ± `delay_tolerance`.

    Gain and delay sweep an annular sector at each frequency, so they are never sampled.
    The members sample every other parameter, and share the nominal delay.
    """

    nominal: Process
    members: Sequence[Process]
    gains: tuple[float, float] = (1.0, 1.0)
    delay_tolerance: float = 0.0
    labels: Sequence[Mapping[str, float]] = ()  # the members' parameter values
    without_effect: Sequence[str] = ()  # uncertain parameters that change no process

    @classmethod
    def first_order(cls, gain: float, lag: float, delay: float, relative: Sequence[float]) -> Self:
        """Return the set of eq. 3, from the `relative` tolerances of gain, lag and delay."""
        of_gain, of_lag, of_delay = relative
        lags = lag * np.geomspace(1 - of_lag, 1 + of_lag, LAG_SAMPLES if of_lag else 1)
        return cls(
            Process.first_order(gain, lag, delay),
            [Process.first_order(gain, each, delay) for each in lags],
            (1 - of_gain, 1 + of_gain),
            delay * of_delay,
        )

    def responses(self, omega: Real) -> Complex:
        """Return a row for each member."""
        s = 1j * omega
        numerators, denominators = self._coefficients
        powers = np.vander(s, numerators.shape[1]).T
        delayed = powers * np.exp(-self.nominal.delay * s)
        return np.asarray((numerators @ delayed) / (denominators @ powers), np.complex128)

    def multiplicative_bound(self, omega: Real, model: Process | None = None) -> Real:
        """Return the smallest l(ω) with |p/model − 1| ≤ l for the whole family.

        This is the paper's Bound 1 for an uncertain pole, and its Bound 2 for a zero.
        """
        ratios = self.responses(omega) / (model or self.nominal).response(omega)
        turn = np.minimum(np.abs(np.angle(ratios)) + omega * self.delay_tolerance, np.pi)
        farthest = np.abs(ratios) * np.exp(1j * turn)
        return np.asarray(np.max([np.abs(k * farthest - 1) for k in self.gains], axis=(0, 1)))

    @cached_property
    def roots(self) -> Complex:
        """The poles and zeros of all members."""
        return np.concatenate([part for p in self.members for part in (p.poles, p.zeros)])

    @cached_property
    def resonant_frequencies(self) -> Real:
        """Frequencies that resolve every lightly damped pole and zero."""
        damping = np.abs(self.roots.real) / np.abs(self.roots)
        light = damping < _LIGHT_DAMPING
        roots, damping = self.roots[light, None], damping[light, None]
        offsets = damping * np.sinh(np.arcsinh(_LIGHT_DAMPING / damping) * np.linspace(-1, 1, 41))
        # Rounding merges the points of neighbouring members.
        step = float(damping.min(initial=1.0)) / 4
        rounded = np.unique(np.round((np.log(np.abs(roots)) + offsets) / step))
        return np.asarray(np.exp(step * rounded), np.float64)

    @cached_property
    def slowest_time(self) -> float:
        """The longest delay plus the longest time constant."""
        return self.nominal.delay + self.delay_tolerance + float(1 / np.abs(self.roots).min())

    @cached_property
    def _coefficients(self) -> tuple[Real, Real]:
        width = max(len(member.denominator) for member in self.members)

        def padded(polynomials: list[Real]) -> Real:
            return np.array([np.pad(p, (width - len(p), 0)) for p in polynomials])

        return (
            padded([member.numerator for member in self.members]),
            padded([member.denominator for member in self.members]),
        )
