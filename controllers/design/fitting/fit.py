"""Fits lags or an integrator, with a gain and a delay for each input, to a test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ....config.errors import InputError
from .doubts import doubts, refuse_if_unsupported
from .problem import Candidate
from .responses import Reals
from .screening import possible_inputs, problem_of, without_spikes
from .search import search
from .selection import choose, suspects
from .tolerances import intervals

OtherColumns = Callable[[], Mapping[str, tuple[Reals, Reals]]]  # each as times and values


@dataclass(frozen=True, kw_only=True)
class Effect:
    """What one input does to the output. Times are in seconds, and a lag that is absent is 0.

    `tolerances` are ± 95 % intervals, by the parameters' names.
    """

    gain: float  # per second, for an integrator
    time_constant: float
    time_constant_2: float
    delay: float
    tolerances: Mapping[str, float]

    def figures(self) -> dict[str, object]:
        named = {name: getattr(self, name) for name in self.tolerances}
        return named | {"tolerances": self.tolerances}


@dataclass(frozen=True, kw_only=True)
class Fit(Effect):
    """A model of the output. Its own gain, lags and delay are those of the first input."""

    model: str  # "dead-time", "two-lag" or "integrating"
    inputs: Mapping[str, Effect]
    offset: float  # the output with all inputs at 0; an integrator's at the start
    balance: float | None  # the first input that holds an integrator still, with the rest unmoved
    rms: float
    warnings: Sequence[str]
    interval: float  # the median time between samples
    times: Reals  # of the samples that were fitted
    measured: Reals
    fitted: Reals


def fit_dead_time(times: Reals, inputs: Reals, outputs: Reals) -> Fit:
    """Fit one lag to one input. Raises InputError if the data cannot support that."""
    return fit_model(times, {"u": inputs}, outputs, "dead-time")


def fit_model(
    times: Reals,
    inputs: Mapping[str, Reals],
    outputs: Reals,
    model: str = "auto",
    before: Mapping[str, float] | None = None,
    others: OtherColumns = dict,
) -> Fit:
    """Fit samples in order of time. An input holds until the next; NaN is a missing value.

    `before` gives the inputs under which the process rested until the first sample. `others` is
    called if the residuals need explaining. Raises InputError if the data cannot support a fit.
    """
    problem = problem_of(times, inputs, outputs, before or {})
    readings = len(problem.times)
    # The wildest spikes go first, or the search would fit them.
    smooth = median_filter(problem.output, 5, mode="mirror")
    found = search(without_spikes(problem, problem.output - smooth, np.ptp(smooth)))
    calmer = without_spikes(found.problem, found.residuals, np.ptp(smooth) / 4)
    if calmer is not found.problem:
        found = search(calmer)
    found = choose(found, model, rested=bool(before))
    warnings = []
    if dropped := readings - len(found.problem.times):
        warnings.append(f"Readings left out as spikes, far from all others: {dropped}.")
    tolerances, lacking = intervals(found), _lacking_inputs(found, others)
    try:
        refuse_if_unsupported(found, tolerances)
    except InputError as error:
        error.remedy = " ".join([*lacking, error.remedy])
        raise
    warnings += lacking + doubts(found, tolerances, list(inputs), rested=bool(before))
    return _described(found, list(inputs), tolerances, warnings)


def _lacking_inputs(found: Candidate, others: OtherColumns) -> list[str]:
    if not found.leaves_a_pattern or not (columns := possible_inputs(found.problem, others())):
        return []
    return [
        f"{name} moves with the residuals. If it acts on the output, the fit is biased: "
        "add it with --input."
        for name in suspects(found, columns)
    ]


def _described(
    found: Candidate, names: list[str], tolerances: list[dict[str, float]], warnings: list[str]
) -> Fit:
    problem, count = found.problem, len(names)
    gains, (level, *start) = found.coefficients[:count], found.coefficients[count:].tolist()
    effects = {
        name: Effect(
            gain=float(gain),
            time_constant=max(shape.lags, default=0.0),
            time_constant_2=sum(shape.lags[1:], 0.0),
            delay=round(shape.delay, 6),
            tolerances=widths,
        )
        for name, gain, shape, widths in zip(names, gains, found.shapes, tolerances, strict=True)
    }
    firsts = [held.first for held in problem.inputs]
    if found.integrates:
        model, offset, balance = "integrating", level, float(firsts[0] - sum(start) / gains[0])
    else:
        model = "two-lag" if any(shape.lags[1:] for shape in found.shapes) else "dead-time"
        offset, balance = level - float(gains @ firsts), None
    return Fit(
        **vars(effects[names[0]]),
        model=model,
        inputs=effects,
        offset=offset,
        balance=balance,
        rms=found.mean_square**0.5,
        warnings=warnings,
        interval=problem.interval,
        times=problem.times,
        measured=problem.output,
        fitted=problem.output - found.residuals,
    )
