"""A Smith predictor for a batch or an integrator, neither of which settles by itself.

The predictor needs a stable model, and rejects a load only as fast as that model settles. So its
slow poles are sped up to suit λ, and each λ is judged on the plant's own linearizations.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....config.durations import describe
from ...contract import LoopContext
from ...laws.smith import Smith, SmithSettings
from ...smith_process import Process
from ..operating.loop_check import LoopCheck, Worst
from ..operating.point import Point
from ..operating.wording import coverage
from ..result import DesignError, LoopDesign
from .regions import Weight
from .tolerances import process_at

_SETTLING = (4, 12, 50, 1000)  # the model's longest lag, in times the loop's own
_NOISE_SHARE = 0.05  # of the actuator's range, that the sensor's noise may move it
_RUNG = 1.12  # from one λ to the next


def design_unsettled(
    settings: SmithSettings, loop: LoopContext, paths: Sequence[Point], check: LoopCheck
) -> LoopDesign:
    """Return the shortest λ that meets the weight, or else the nearest miss. Raises DesignError."""
    loop.require_short(float(paths[0].delays[0]), loop.inputs[0])
    weight, typical = Weight(settings.max_peak, settings.bandwidth_time), _typical(paths, loop)
    misses = []
    for settling in _SETTLING:
        for time in _ladder(typical, loop):
            model = _sped_up(typical, 1 / (settling * _lag(typical, time, loop.period)))
            law = Smith(model, time, loop.period)
            if model.flaw or _is_noisy(law, loop):
                continue
            worst = check.highest(law, weight)
            if worst.peak <= 1 and not check.unstable(law):
                return _found(settings, loop, check, model, time, worst)
            misses.append((worst, model, time))
    for worst, model, time in sorted(misses, key=lambda miss: miss[0].peak)[:20]:
        if not check.unstable(Smith(model, time, loop.period)):
            return _found(settings, loop, check, model, time, worst)
    raise DesignError(
        "no Smith predictor is stable for every plant along the recipe. Narrow the tolerances, or "
        "choose `pid` with max_peak, which needs no stable model."
    )


def _typical(paths: Sequence[Point], loop: LoopContext) -> Process:
    """Return the nominal process whose quick response is in the middle of all nominal ones."""
    quick = np.array([0.1 / (loop.period + paths[0].delays[0])])
    nominal = [process_at(point) for point in paths if not point.place.parameters]
    typical = sorted(nominal, key=lambda each: abs(each.response(quick)[0]))[len(nominal) // 2]
    if not typical.numerator.any():
        raise DesignError("in the model, this actuator does not move this sensor.")
    return typical


def _ladder(process: Process, loop: LoopContext) -> list[float]:
    shortest, longest = max(loop.period, process.delay / 10), 300 * (loop.period + process.delay)
    return [shortest * _RUNG**rung for rung in range(int(math.log(longest / shortest, _RUNG)))]


def _lag(process: Process, filter_time: float, period: float) -> float:
    inverse = sum(2 / abs(zero) for zero in process.zeros if zero.real > 0)
    return float(process.delay + period + process.relative_degree * filter_time + inverse)


def _sped_up(process: Process, rate: float) -> Process:
    """Return the process with no pole slower than `rate`. Its quick response stays the same."""
    poles = np.minimum(process.poles.real, -rate) + 1j * process.poles.imag
    # A zero that slow would leave the model next to no steady gain.
    zeros = np.where(abs(process.zeros) < rate, -rate, process.zeros)
    numerator = process.numerator[0] * np.atleast_1d(np.poly(zeros).real)
    return Process(numerator, np.asarray(np.poly(poles).real, float), process.delay)


def _is_noisy(law: Smith, loop: LoopContext) -> bool:
    (low, high), noise = loop.ranges[0], loop.noise.get(loop.outputs[0], 0.0)
    return bool(abs(law.linear_form().D.item()) * noise > _NOISE_SHARE * (high - low))


def _found(
    settings: SmithSettings,
    loop: LoopContext,
    check: LoopCheck,
    model: Process,
    time: float,
    worst: Worst,
) -> LoopDesign:
    law, met = Smith(model, time, loop.period), worst.peak <= 1
    peak = check.highest(law).peak
    figures = {
        "method": "regions",
        "lambda": time,
        "stable": True,
        **dict.fromkeys(("peak", "sampled_peak"), peak),
        **dict.fromkeys(("weighted_peak", "sampled_weighted_peak"), worst.peak),
        **dict.fromkeys(("multiplicative_mu", "squared_error", "stability_limit")),
        "model": model.stored(),
    }
    verdict = [
        f"With lambda = {describe(time)} the specification {'holds' if met else 'is missed'}: the "
        f"worst sensitivity peak is {peak:.3f}, against a limit of {settings.max_peak:g}.",
        f"That is for {worst.point.place}.",
        *([] if met else ["Raise max_peak or bandwidth_time, or choose `pid` with max_peak."]),
        "The plant does not settle by itself, so the predictor runs a model that does, with a lag "
        f"of {describe(1 / abs(model.poles.real).min())}.",
        f"Verified for {coverage(check.operation)}.",
    ]
    unused = f'The method "{settings.method}" needs a steady state, so "regions" stands in for it.'
    warnings = [] if settings.method == "regions" else [unused]
    charts = [check.chart(law, settings.max_peak)]
    return LoopDesign(figures, met, verdict, warnings, charts, follows_recipe=True)
