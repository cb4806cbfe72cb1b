"""Fits y = offset + gain · exp(−delay s)/(time_constant s + 1) · u to a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import label, median_filter

from ....config.durations import describe
from ....config.errors import InputError
from .search import HeldInput, Problem, Reals
from .tolerances import half_widths

_FEWEST_SAMPLES = 10  # after the input first moves
_WIDEST_TOLERANCE = 0.75  # of the gain or the lag; beyond it no design is worth having


@dataclass(frozen=True)
class Fit:
    """Times are in seconds. `tolerances` are ± 95 % intervals, by the parameters' names."""

    gain: float
    time_constant: float
    delay: float
    offset: float
    rms: float
    tolerances: Mapping[str, float]
    warnings: Sequence[str]
    interval: float  # the median time between samples
    times: Reals  # of the samples that were fitted
    measured: Reals
    fitted: Reals


def fit_dead_time(times: Reals, inputs: Reals, outputs: Reals) -> Fit:
    """Fit samples in order of time. An input holds until the next; NaN is a missing value.

    Raises InputError if the data cannot support a fit.
    """
    problem = _problem(times, inputs, outputs)
    readings = len(problem.times)
    # The wildest spikes go first, or the search would fit them.
    smooth = median_filter(problem.output, 5, mode="mirror")
    problem = _without_spikes(problem, problem.output - smooth, np.ptp(smooth))
    lag, delay = problem.search()
    calmer = _without_spikes(problem, problem.solve(lag, delay)[1], np.ptp(smooth) / 4)
    if calmer is not problem:
        problem, (lag, delay) = calmer, calmer.search()
    warnings = []
    if dropped := readings - len(problem.times):
        warnings.append(f"Readings left out as spikes, far from all others: {dropped}.")
    # A transient is told from the response only by what comes before it, or by later moves.
    if len(problem.input.times) > 2 or np.sum(problem.times < problem.input.times[1]) >= 5:
        moving = replace(problem, at_rest=False)
        other = moving.search()
        better = _squared_error(moving, *other) < 0.5 * _squared_error(problem, lag, delay)
        if better and _transient_is_seen(moving, *other):
            problem, (lag, delay) = moving, other
    fit = _assess(problem, lag, delay)
    observed = float(problem.times[-1] - problem.input.times[1]) - delay
    _refuse_if_unsupported(problem, fit, observed)
    return replace(fit, warnings=warnings + _doubts(problem, fit, observed))


def _problem(times: Reals, inputs: Reals, outputs: Reals) -> Problem:
    known, read = np.isfinite(inputs), np.isfinite(outputs)
    for name, values in (("input", inputs[known]), ("output", outputs[read])):
        if not values.size:
            raise InputError(f"the {name} has no values", "Check the column.")
        if np.abs(values).max() > 1e30:
            problem = f"the {name} holds {values[np.abs(values).argmax()]:g}, which is no reading"
            raise InputError(problem, "Empty the cells that mark a fault.")
    held = HeldInput(times[known], inputs[known])
    if len(held.times) < 2:
        raise InputError(
            f"the input never changes from {held.first:g}, so its effect cannot be seen",
            "Step it during the test. If the step came just before the first row, add a row "
            "above it with the same time and the earlier input.",
        )
    if (count := len(np.unique(times[read & (times > held.times[1])]))) < _FEWEST_SAMPLES:
        raise InputError(
            f"the test is too short: {count} readings follow the input's first change",
            f"A fit needs {_FEWEST_SAMPLES} at least. Record until the output has settled.",
        )
    if not np.ptp(outputs[read]):
        problem = f"the output never changes from {outputs[read][0]:g}"
        raise InputError(problem, "Check the column and the sensor, or make a larger step.")
    return Problem(held, times[read], outputs[read])


def _without_spikes(problem: Problem, deviations: Reals, least: float) -> Problem:
    """Drop readings that are off by `least`, and by far more than the rest, if they are few."""
    distance = np.abs(deviations - np.median(deviations))
    limit = max(15 * float(np.median(distance)), least)
    far = distance > limit
    # A spike begins or ends with a jump. A gradual miss is the model's, and its readings stay.
    runs, jumps = label(far)[0], np.flatnonzero(np.abs(np.diff(deviations)) > limit / 2)
    far &= np.isin(runs, runs[np.r_[jumps, jumps + 1]])
    if not (least and 0 < far.sum() <= max(0.02 * len(far), 1)):
        return problem
    return replace(problem, times=problem.times[~far], output=problem.output[~far])


def _squared_error(problem: Problem, lag: float, delay: float) -> float:
    # The floor keeps rounding from choosing between two exact fits.
    return float(np.mean(problem.solve(lag, delay)[1] ** 2) + 1e-8 * np.var(problem.output))


def _transient_is_seen(problem: Problem, lag: float, delay: float) -> bool:
    """Whether the readings before the first move bear out a fitted transient.

    One that they do not show only stands in for a higher order, and spoils the gain. With several
    moves it is enough that they do not belie it.
    """
    before = problem.times < problem.input.times[1]
    if not before.any():
        return True
    residuals = problem.solve(lag, delay)[1]
    explained = before.sum() * (np.var(problem.output[before]) - np.var(residuals[before]))
    clear = 9 * _white_variance(residuals)  # three standard deviations
    return bool(explained > (-clear if len(problem.input.times) > 2 else clear))


def _white_variance(residuals: Reals) -> float:
    return float(np.mean(np.diff(residuals) ** 2) / 2)


def _began_moving(problem: Problem, fit: Fit) -> bool:
    """Whether a slope before the only step is clear, and enough to spoil the gain."""
    before = problem.times < problem.input.times[1]
    if len(problem.input.times) > 2 or len(np.unique(problem.times[before])) < 5:
        return False
    times, output = problem.times[before] - problem.times[before].mean(), problem.output[before]
    slope = times @ output / (times @ times)
    scatter = max(np.var(output - slope * times), _white_variance(fit.measured - fit.fitted))
    clear = slope**2 * (times @ times) > 25 * scatter
    return bool(clear and abs(slope) * fit.time_constant > 0.1 * np.ptp(fit.fitted))


def _assess(problem: Problem, lag: float, delay: float) -> Fit:
    coefficients, residuals = problem.solve(lag, delay)
    gain, level = map(float, coefficients[:2])

    def slope(by_lag: float, by_delay: float) -> Reals:
        ahead = problem.terms(lag + by_lag, delay + by_delay)
        behind = problem.terms(lag - by_lag, delay - by_delay)
        return (ahead - behind) @ coefficients / (2 * (by_lag + by_delay))

    terms = problem.terms(lag, delay)
    jacobian = np.c_[terms[:, 0], slope(1e-4 * lag, 0), slope(0, 1e-4 * lag), terms[:, 1:]]
    widths = half_widths(problem.times, jacobian, residuals, problem.interval)
    return Fit(
        gain=gain,
        time_constant=lag,
        delay=round(delay, 6),
        offset=level - gain * problem.input.first,
        rms=float(np.sqrt(np.mean(residuals**2))),
        tolerances=dict(zip(("gain", "time_constant", "delay"), widths.tolist(), strict=False)),
        warnings=(),
        interval=problem.interval,
        times=problem.times,
        measured=problem.output,
        fitted=problem.output - residuals,
    )


def _refuse_if_unsupported(problem: Problem, fit: Fit, observed: float) -> None:
    gain_share = fit.tolerances["gain"] / (abs(fit.gain) or np.nan)
    lag_share = fit.tolerances["time_constant"] / fit.time_constant
    known = gain_share < _WIDEST_TOLERANCE and lag_share < _WIDEST_TOLERANCE
    if not known and fit.rms > 0.7 * np.std(fit.measured):
        raise InputError(
            "the output shows no clear response to the input",
            "Check the two columns, or make a step that stands out from the noise.",
        )
    # An endless lag is an integrator. A logger may put the input one row late.
    delays = fit.delay - fit.interval * np.linspace(0, 1, 5)
    as_integrator = min(_squared_error(problem, 1000 * np.ptp(fit.times), d) for d in delays)
    if fit.time_constant > observed or as_integrator < fit.rms**2:
        raise InputError(
            f"the output does not level off in the {describe(observed)} that it responds for: "
            "the process is integrating or unstable, or the test is too short",
            "Record until the output settles. If it never does, a gain and a lag cannot "
            "describe it, and a Smith predictor cannot control it.",
        )
    if fit.time_constant < fit.interval / 3:
        raise InputError(
            f"the output settles within one sample, {describe(fit.interval)}, so no lag is seen",
            "Sample faster: ten times in a time constant.",
        )
    if not known:
        raise InputError(
            f"the test leaves the gain uncertain by {gain_share:.0%}, and the time constant by "
            f"{lag_share:.0%}: noise or drift hides the response, or the model does not suit it",
            "Make larger steps, and more of them, or record for longer.",
        )


def _doubts(problem: Problem, fit: Fit, observed: float) -> list[str]:
    doubts = []
    if not problem.at_rest:
        doubts.append("The process was not at rest at the start; that transient was fitted too.")
    elif _began_moving(problem, fit):
        doubts.append(
            "The output was still moving before the step, so the gain may be far outside its "
            "interval. Repeat the test from rest, or step back too."
        )
    if observed < 3 * fit.time_constant:
        doubts.append(
            f"The response was recorded for only {observed / fit.time_constant:.1f} time "
            "constants, so the gain is extrapolated. Record for four or more."
        )
    white = _white_variance(fit.measured - fit.fitted)
    if (misfit := np.sqrt(max(fit.rms**2 - white, 0)) / np.ptp(fit.fitted)) > 0.03:
        doubts.append(
            f"The residuals wander by {misfit:.0%} of the response. Look at them: the process may "
            "be disturbed, nonlinear or of higher order, and then needs wider tolerances."
        )
    return doubts
