"""Finds how much of a demand one limit allows."""

import math
from typing import Protocol

import numpy as np

from ...plants.linearization import Matrix
from ..clamping import clamp
from .forecast import Forecast
from .plan import KeptPlan, Timing

_TRIALS = 4  # in one search
_PAD = 0.1  # of the range: so much more than the demand is tried, to cover the next scans too
_FELT = 0.02  # of the lever's largest effect; a time at which it has less cannot be judged by it
_PROBE, _LONGEST_MOVE = 0.02, 0.25  # of the range
_DECISIONS_IN_HOLD = 6
_FAR_STEP = 8  # a demand that is harmless until this step needs no decision for a while


class Lever(Protocol):
    """The demand that gives way."""

    travel: float  # in a second
    switched: bool  # it has only its two ends

    def ends(self, demand: float) -> tuple[float, float]:
        """Return how far it can go just now."""

    def standing(self) -> float: ...

    def outputs(self, value: float | None = None) -> list[float]:
        """Return all the outputs with it at `value`, or as they stand."""


class PredictionError(ArithmeticError):
    """No move of the lever has a finite forecast."""


class Governor:
    """A demand passes if every plant can follow it for a hold, and then retreat in time.

    The retreat goes to the end of the range that predicts best. Unless the plant `must_stop` at
    some time, standing still counts too, since an inverse response would make a retreat look bad.
    """

    def __init__(
        self,
        forecast: Forecast,
        lever: Lever,
        timing: Timing,
        kept: KeptPlan,
        sign: int,
        bound: float,
        must_stop: bool,
    ) -> None:
        """It keeps `sign` times the value at or below `sign` times `bound`."""
        self._forecast, self._lever, self._timing, self._kept = forecast, lever, timing, kept
        self._sign, self._bound, self._must_stop = sign, sign * bound - timing.ripple, must_stop
        self._fading = np.exp(-forecast.times / kept.time) if kept.time else None
        self.harmful = sign * timing.direction  # the side of the lever; 1 is its high end
        self.shortfall = 0.0  # by how much the best that it can do passes the limit
        # From here on, the lever's values count times `harmful`, so that less is better.
        self._least, self._most, self._tried = -math.inf, math.inf, -math.inf
        self._until = self._far_again = self._sides_again = -math.inf
        self._alert_at = math.inf  # the reading that ends a rest

    def allowed(self, demand: float, time: float, reading: float) -> float:
        """Return `demand`, or the nearest value that keeps the limit. Raises PredictionError."""
        is_known = self.harmful * demand <= self._tried
        if time >= self._until or not is_known or self._sign * reading > self._alert_at:
            with np.errstate(all="ignore"):
                self._decide(demand, time, reading)
        return self.harmful * clamp(self.harmful * demand, self._least, self._most)

    def reconsider(self) -> None:
        self._until, self.shortfall = -math.inf, 0.0

    def _decide(self, demand: float, time: float, reading: float) -> None:
        lever, times, hold = self._lever, self._forecast.times, self._timing.hold
        self._forecast.begin(lever.outputs())
        best, worst = sorted(self.harmful * end for end in lever.ends(demand))
        standing, span = clamp(self.harmful * lever.standing(), best, worst), worst - best
        wanted = clamp(self.harmful * demand + _PAD * span, best, worst)
        if lever.switched:
            wanted = worst if wanted > best + span / 2 else best
        previous, self.shortfall, self._alert_at = self._most, 0.0, math.inf
        self._least, self._most = -math.inf, math.inf
        self._tried = wanted if wanted < worst or worst == self.harmful * demand else math.inf
        if time >= self._far_again:
            room = -self._excess(wanted, times[_FAR_STEP], best).max()
            self._far_again = time + times[_FAR_STEP] - hold
            if room > 0.1 * self._kept.scale:
                self._until, self._alert_at = self._far_again, self._sign * reading + room / 4
                return
        self._until = time + hold / _DECISIONS_IN_HOLD
        # A switch that is on may stay so until the last moment, which keeps it from chattering.
        seconds = times[0] if lever.switched and standing > best + span / 2 else hold
        reach = lever.travel * seconds
        far = min(wanted, standing + reach)
        beyond = self._excess(far, seconds, best)
        if beyond.max() <= 0:
            return
        retreat = self._excess(best, seconds, best, beyond.shape[1])
        if retreat.max() > 0 and time >= self._sides_again:
            self._sides_again = time + hold
            if self._harm(worst) < 0.9 * self._harm(best):
                self.harmful, self._most = -self.harmful, math.inf
                self._decide(demand, time, reading)
                return
        if np.isinf(retreat[:, 0]).any() or np.isinf(retreat).any(axis=1).all():
            raise PredictionError("the model's equations have no finite solution")
        near = max(best, standing - reach)
        most = best if lever.switched else self._search(near, retreat, far, beyond, previous, best)
        self._most, self._tried = (best if most <= near else most), math.inf
        turns = (beyond - retreat).min() < -_FELT * (beyond - retreat).max()
        if span and not (self._must_stop or lever.switched) and (self._timing.inverse or turns):
            self._allow_standing_still(self.harmful * demand, standing, best, worst)
        if self._most <= best:
            self.shortfall = max(float((retreat + self._envelope(retreat.shape[1])).max()), 0.0)

    def _search(
        self, low: float, under: Matrix, high: float, over: Matrix, guess: float, best: float
    ) -> float:
        """Return the most that keeps the limit. Each plant at each time is nearly a line in it."""
        slack = self._slack(under, over - under, _FELT)
        under, over = under - slack, over - slack
        close = 1e-3 * (high - low)
        trial = guess if low < guess < high else _crossing(low, under, high, over)
        for _ in range(_TRIALS):
            if not low < trial < high or under.max() >= 0:
                break
            found = self._excess(trial, self._timing.hold, best, under.shape[1]) - slack
            if np.nanmax(found) > 0:
                high, over = trial, found
            else:
                low, under = trial, found
            last, trial = trial, _crossing(low, under, high, over)
            if abs(trial - last) < close:
                return trial
        return _crossing(low, under, high, over) if np.isfinite(over.max()) else low

    def _slack(self, base: Matrix, effect: Matrix, felt: float) -> Matrix:
        """Return by how much each point may pass the limit.

        What is past already must come back, but only as fast as the lever takes effect. Else a
        little noise would throw the lever to its end.
        """
        largest = np.where(np.isfinite(effect), effect, 0.0).max(axis=1, keepdims=True)
        share = np.minimum(effect / np.maximum(largest, 1e-300), 1.0)
        first = np.maximum(self._sign * self._forecast.first - self._bound, 0.0)
        past = np.maximum.accumulate(np.maximum(base, first), axis=1)
        return np.where(share >= felt, past * (1 - share), 1e300)

    def _allow_standing_still(
        self, demand: float, standing: float, best: float, worst: float
    ) -> None:
        """Allow what could be held for good, and leave it as fast as the first swing allows."""
        points, span = len(self._forecast.times), worst - best
        probe = _PROBE * span * (1 if standing < best + span / 2 else -1)
        held = self._excess(standing, math.inf, standing, points)
        slopes = (self._excess(standing + probe, math.inf, standing, points) - held) / probe
        largest = slopes.max()
        if not (np.isfinite(slopes).all() and largest > 0):
            return
        room = self._slack(held, slopes, 10 * _FELT) - held
        move = (room / slopes)[slopes > 0].min()
        self._most = max(self._most, standing + min(move, _LONGEST_MOVE * span))
        if (back := slopes < -_FELT * largest).any():
            # On the limit itself, any move away swings past it. That must not trap the loop.
            creep = max(standing - demand, 0.0) * self._timing.hold / _DECISIONS_IN_HOLD
            move = max((held / slopes)[back].min(), creep / self._timing.horizon * 4)
            self._least = min(standing - move, self._most)

    def _harm(self, value: float) -> float:
        """Return the integral of the excess over the whole horizon, with the lever held."""
        times = self._forecast.times
        excess = self._excess(value, math.inf, value, len(times)) + self._envelope(len(times))
        worst = np.clip(excess.max(axis=0), 0.0, 100 * self._kept.scale)
        return float(worst @ np.diff(times, prepend=0.0))

    def _excess(self, first: float, seconds: float, then: float, points: int = 0) -> Matrix:
        """Return how far each plant passes the limit at each time. A failure is far beyond it."""
        outputs = self._lever.outputs
        course = outputs(self.harmful * first), seconds, outputs(self.harmful * then)
        values = self._forecast.values(*course, self._sign, points) - self._bound
        if not math.isfinite(values.sum()):
            values[~np.isfinite(values)] = math.inf
        return values - self._envelope(values.shape[1])

    def _envelope(self, points: int) -> Matrix | float:
        """Return how far `keep_time` draws the limit in."""
        if self._fading is None:
            return 0.0
        gap = np.minimum(self._sign * self._forecast.first - self._bound, 0.0)
        return gap * self._fading[:points]


def _crossing(low: float, under: Matrix, high: float, over: Matrix) -> float:
    """Return where the first point reaches zero, on straight lines from `under` to `over`."""
    passing = over > 0
    if not passing.any():
        return high
    before, after = under[passing], over[passing]
    if np.isinf(after).any() and before.max() < 0:
        return (low + high) / 2
    share = float((before / (before - after)).min())
    return low + (high - low) * share if share > 0 else low
