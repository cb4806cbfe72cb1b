"""The predictor as it runs: sampled, behind a hold, with the exact fraction of each delay."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

from ...smith_process import Complex, Process, Real
from .regions import UNWEIGHTED, Regions, Weight

SAMPLING_ALLOWANCE = 1.05  # by how much sampling may raise a peak without a warning
_DELAY_SAMPLES = 9


class SampledLoop:
    """The discrete counterpart of `loop`, up to the Nyquist frequency.

    A sampled delay changes the size of the response too, so the delays form no sector and are
    searched one by one.
    """

    def __init__(self, loop: Regions, period: float) -> None:
        self._loop = loop
        self._period = period
        self._members = _Held(loop.family.members, period)
        self._model = _Held([loop.model], period)
        self._by_delay: dict[float, Regions] = {}

    def peak(self, weight: Weight = UNWEIGHTED) -> float:
        """Return the highest weighted sensitivity of any process; infinite if one is unstable."""
        nominal, tolerance = self._loop.family.nominal.delay, self._loop.family.delay_tolerance
        delays = np.unique(nominal + tolerance * np.linspace(-1, 1, _DELAY_SAMPLES))
        peaks = np.array([self.at_delay(delay).peak(weight) for delay in delays])
        worst = int(peaks.argmax())
        if len(delays) == 1 or math.isinf(peaks[worst]):
            return float(peaks[worst])
        refined = minimize_scalar(
            lambda delay: 1 / self.at_delay(delay).peak(weight),
            bounds=(delays[max(worst - 1, 0)], delays[min(worst + 1, len(delays) - 1)]),
            method="bounded",
            options={"xatol": tolerance / 50},
        )
        return max(float(peaks[worst]), self.at_delay(refined.x).peak(weight))

    def at_delay(self, delay: float) -> Regions:
        """Return the sampled loops of those processes that have one given delay."""
        if delay not in self._by_delay:
            self._by_delay[delay] = _AtOneDelay(
                self._loop, self._period, self._model, self._members, delay
            )
        return self._by_delay[delay]


class _Held:
    """Delay-free processes of one order, whose input holds through each period."""

    def __init__(self, processes: Sequence[Process], period: float) -> None:
        systems = [process.in_periods(period) for process in processes]
        self._period = period
        self._order = len(systems[0].A)
        # The held input is one more state, which stands still.
        self._rates = np.array([np.pad(np.c_[s.A, s.B], ((0, 1), (0, 0))) for s in systems])
        self._outputs = np.array([np.c_[s.C, 0.0] for s in systems])
        self._step = expm(self._rates)[:, None, :-1]
        self._remembered: tuple[Real, Complex] = np.empty(0), np.empty(0, np.complex128)

    def responses(self, omega: Real, delay: float) -> Complex:
        """Return the modified z-transform: a sample sees the state part of a period on."""
        lookback = math.floor(delay / self._period) + 1
        readout = self._outputs @ expm(self._rates * (lookback - delay / self._period))
        undelayed = (readout[..., :-1] @ self._states(omega))[:, 0] + readout[..., -1]
        return np.asarray(undelayed * np.exp(-1j * omega * self._period * lookback))

    def _states(self, omega: Real) -> Complex:
        """Return (zI − A)⁻¹B. Every delay asks for the same long grid, so that one is kept."""
        if np.array_equal(omega, self._remembered[0]):
            return self._remembered[1]
        z = np.exp(1j * omega * self._period)[:, None, None] * np.eye(self._order)
        solved = np.linalg.solve(z - self._step[..., :-1], self._step[..., -1:])
        states = np.asarray(solved[..., 0].swapaxes(1, 2), np.complex128)
        if len(omega) > len(self._remembered[0]):
            self._remembered = omega, states
        return states


class _AtOneDelay(Regions):
    def __init__(
        self, loop: Regions, period: float, model: _Held, members: _Held, delay: float
    ) -> None:
        super().__init__(loop.family, loop.filter_time, loop.model)
        self._delay_tolerance = 0.0
        self._period, self._delay = period, delay
        self._held_model, self._held_members = model, members

    def paths(self, omega: Real) -> tuple[Complex, Complex]:
        model, placed = self.model, self.model.placed_poles(self.filter_time)
        # The law's state feedback moves the model's poles, and its feedforward keeps the gain.
        q = self._factors(omega, model.poles) / self._factors(omega, placed) / model.gain
        h = q * self._held_model.responses(omega, model.delay)[0]
        return 1 - h, q * self._held_members.responses(omega, self._delay)

    def _factors(self, omega: Real, roots: Complex) -> Complex:
        """Return the product of z − exp(root·period), scaled to one at z = 1."""
        ratios = np.expm1(1j * omega * self._period) / np.expm1(roots[:, None] * self._period)
        return np.asarray(np.prod(1 - ratios, axis=0), np.complex128)

    def _highest_frequency(self) -> float:
        return min(super()._highest_frequency(), math.pi / self._period)
