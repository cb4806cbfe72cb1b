"""The least-squares fit of a gain, a lag and a delay to a held input, at any sample times."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import least_squares

Reals = NDArray[np.float64]

_MOST_BINS = 2**15
_STARTS = 3


class HeldInput:
    """An input that keeps each value until the next, and had its first one all along."""

    def __init__(self, times: Reals, values: Reals) -> None:
        changes = np.r_[True, np.diff(values) != 0]
        self.first = float(values[0])
        self.times, self._moves = times[changes], values[changes] - self.first

    def through_lag(self, lag: float, times: Reals) -> Reals:
        """Return the exact response of 1/(lag s + 1) to the moves away from the first value."""
        # What the response still lacks decays, and jumps at each change: a bidiagonal system.
        bands = np.ones((2, len(self.times)))
        bands[1, :-1] = -np.exp(-np.diff(self.times) / lag)
        lacking = dtbtrs(bands, np.diff(self._moves, prepend=0), uplo="L")[0].ravel()
        last = np.maximum(np.searchsorted(self.times, times, "right") - 1, 0)
        since = np.maximum(times - self.times[last], 0)
        response: Reals = self._moves[last] - lacking[last] * np.exp(-since / lag)
        return response


@dataclass(frozen=True)
class Problem:
    """Unless the process was `at_rest`, a transient from before the test is fitted too."""

    input: HeldInput
    times: Reals
    output: Reals
    at_rest: bool = True

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(np.unique(self.times))))

    def terms(self, lag: float, delay: float) -> Reals:
        """Return the columns that the gain, the first level and the transient multiply."""
        response = self.input.through_lag(lag, self.times - delay)
        return np.column_stack([response, self._background(lag)])

    def solve(self, lag: float, delay: float) -> tuple[Reals, Reals]:
        """Return the best coefficients of `terms`, and the residuals."""
        terms = self.terms(lag, delay)
        sizes = np.maximum(np.abs(terms).max(axis=0), 1e-300)
        coefficients = np.linalg.lstsq(terms / sizes, self.output)[0] / sizes
        return coefficients, self.output - terms @ coefficients

    def search(self) -> tuple[float, float]:
        """Return the best lag and delay: over a grid first, since the delay has many minima."""
        interval, span = self.interval, float(self.times[-1] - self.times[0])
        longest_delay = float(self.times[-1] - self.input.times[1])
        shortest, longest = interval / 20, 1000 * span
        scale = float(np.std(self.output))

        def residuals(point: Reals) -> Reals:
            return self.solve(math.exp(point[0]) * interval, (point[1] - 1) * interval)[1] / scale

        # The delay counts from −1 interval, so that a relative step never vanishes.
        bounds = (
            [math.log(shortest / interval), 1],
            [math.log(longest / interval), 1 + longest_delay / interval],
        )
        lags = np.geomspace(interval / 2, 10 * span, round(6 * math.log10(20 * span / interval)))
        fits = []
        for _, lag, delay in sorted(self._on_grid(lag, longest_delay) for lag in lags)[:_STARTS]:
            start = [math.log(lag / interval), 1 + delay / interval]
            fits.append(least_squares(residuals, start, bounds=bounds, x_scale="jac", gtol=1e-12))
        best = min(fits, key=lambda fit: fit.cost).x
        return math.exp(best[0]) * interval, float(best[1] - 1) * interval

    def _background(self, lag: float) -> Reals:
        level = np.ones((len(self.times), 1))
        return level if self.at_rest else np.c_[level, np.exp((self.times[0] - self.times) / lag)]

    def _on_grid(self, lag: float, longest_delay: float) -> tuple[float, float, float]:
        """Return the least squared error for a lag, the lag, and its delay, trying all by FFT."""
        start = min(self.times[0], self.input.times[0])
        step = max(self.interval, (self.times[-1] - start) / _MOST_BINS)
        bins = np.rint((self.times - start) / step).astype(int)
        size = next_fast_len(2 * bins[-1] + 2)
        delays = max(int(longest_delay / step), 1)

        def at_each_delay(weights: Reals, signal: Reals) -> Reals:
            product = rfft(np.bincount(bins, weights), size) * rfft(signal, size).conj()
            return np.asarray(irfft(product, size)[:delays], float)

        response = self.input.through_lag(lag, start + step * np.arange(bins[-1] + 1))
        basis = np.linalg.qr(self._background(lag))[0]
        rest = self.output - basis @ (basis.T @ self.output)
        energy = at_each_delay(np.ones(len(bins)), response**2)
        free = energy - sum(at_each_delay(column, response) ** 2 for column in basis.T)
        explained = at_each_delay(rest, response) ** 2 / np.maximum(free, 1e-9 * energy.max())
        best = int(explained.argmax())
        return float(rest @ rest - explained[best]), lag, best * step
