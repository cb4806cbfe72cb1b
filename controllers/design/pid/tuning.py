"""Finds the PID that rejects a load best, within bounds on the sensitivity and on noise."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..operating.closed_loop import Complex
from .plants import Plants

_MOST_DERIVATIVE = 0.5  # of the integral time
_WORTH_A_DERIVATIVE = 0.95  # it passes more noise, so it must cut the error to this share
_RIPPLE = 10  # radians of dead time, beyond which any phase is assumed


@dataclass(frozen=True)
class Tuning:
    gain: float
    integral_time: float
    derivative_time: float
    load_error: float = math.inf


@dataclass(frozen=True)
class Search:
    max_peak: float
    max_noise_gain: float
    derivative_filter: float
    derivative_time: float | None  # if it is given

    def best(self, plants: Plants) -> Tuning | None:
        """Tune for a few plants, and add the one that fares worst until none fares worse."""
        sizes = abs(plants.responses[:, len(plants.omega) * 2 // 3])
        rows = {0, int(sizes.argmin()), int(sizes.argmax())}
        while tuning := self._best_of_all_shapes(plants.some(sorted(rows))):
            controller = tuning.gain * self.shape(plants, tuning)
            peaks = 1 / abs(1 + plants.responses * controller).min(axis=1)
            peaks[~plants.are_stable(controller)] = math.inf
            errors = plants.load_errors(controller)
            worse = {int(peaks.argmax())} if peaks.max() > self.max_peak * (1 + 1e-9) else set()
            worse |= {int(errors.argmax())} if errors.max() > 1.01 * tuning.load_error else set()
            if worse <= rows:
                return tuning
            rows |= worse
        return None

    def shape(self, plants: Plants, tuning: Tuning) -> Complex:
        """Return the sampled law's response for a gain of 1."""
        period, change = plants.period, np.expm1(1j * plants.omega * plants.period)
        lag = tuning.derivative_time / self.derivative_filter
        derivative = tuning.derivative_time * change / ((lag + period) * change + period)
        return np.asarray(1 + period / tuning.integral_time / change + derivative, np.complex128)

    def noise_gain(self, tuning: Tuning, period: float) -> float:
        """Return the output's first move for a step of 1 in the reading."""
        lag = tuning.derivative_time / self.derivative_filter
        return abs(tuning.gain) * (1 + tuning.derivative_time / (lag + period))

    def _best_of_all_shapes(self, plants: Plants) -> Tuning | None:
        if self.derivative_time is not None:
            return self._refined(plants, [0.0])
        plain, full = self._refined(plants, [0.0]), self._refined(plants, [0.02, 0.08, 0.2, 0.35])
        if plain and full:
            return full if full.load_error < _WORTH_A_DERIVATIVE * plain.load_error else plain
        return plain or full

    def _refined(self, plants: Plants, ratios: Sequence[float]) -> Tuning | None:
        """Search a grid of integral times and of derivative over integral time, and close in."""
        shortest, longest = max(plants.period, plants.delay / 10), 1e-4 / plants.omega[0]
        times = np.exp(np.arange(math.log(shortest), math.log(longest), 0.4))
        grid = itertools.product(times.tolist(), ratios, (1.0, -1.0))
        if not (best := _least([self._highest(plants, *shape) for shape in grid])):
            return None
        sign, stride = math.copysign(1, best.gain), 0.3
        while stride > 0.004:
            ratio = best.derivative_time / best.integral_time if any(ratios) else 0.0
            factors = np.exp([-stride, -stride / 3, 0.0, stride / 3, stride])
            around = itertools.product(
                set(np.clip(best.integral_time * factors, shortest, longest).tolist()),
                set(np.minimum(ratio * factors**2, _MOST_DERIVATIVE).tolist()),
            )
            found = _least([self._highest(plants, *shape, sign) for shape in sorted(around)])
            if not found or found.load_error > 0.99 * best.load_error:
                stride /= 2.5
            best = _least([best, found]) or best
        return best

    def _highest(self, plants: Plants, time: float, ratio: float, sign: float) -> Tuning | None:
        """Return this shape with the highest gain that is stable, and keeps both bounds."""
        unit = Tuning(sign, time, self.derivative_time or ratio * time)
        shape = sign * self.shape(plants, unit)
        loop, radius = plants.responses * shape, 1 / self.max_peak
        rippling = abs(loop[:, plants.omega * plants.delay > _RIPPLE]).max(initial=1e-300)
        most = min(
            self.max_noise_gain / self.noise_gain(unit, plants.period), (1 - radius) / rippling
        )
        # |1 + k L| < radius between the roots of a quadratic in the gain k.
        squares = loop.real**2 + loop.imag**2
        room = loop.real**2 - squares * (1 - radius**2)
        near = (loop.real < 0) & (room > 0)
        roots = np.sqrt(room[near])
        lows, highs = ((side * roots - loop.real[near]) / squares[near] for side in (-1, 1))
        order = lows.argsort()
        ends, starts = np.r_[lows[order], math.inf], np.r_[0, np.maximum.accumulate(highs[order])]
        ends = np.minimum(ends, most)
        # Stability cannot change within a gap between those intervals.
        for gain in ends[ends > starts][:6][::-1].tolist():
            if plants.are_stable(gain * shape).all():
                error = float(plants.load_errors(gain * shape).max())
                return Tuning(sign * gain, time, unit.derivative_time, error)
        return None


def _least(tunings: Sequence[Tuning | None]) -> Tuning | None:
    return min(filter(None, tunings), key=lambda tuning: tuning.load_error, default=None)
