"""Works out the smallest faults that the monitor can see, along a healthy run."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .monitor import Monitor
from .plan import MonitorPlan


@dataclass(frozen=True)
class Smallest:
    """Sizes of a lasting fault, either way. Infinite where the tolerances hide any size."""

    usual: float  # the median over the run
    hidden: float  # the share of the run in which no fault of this kind can be seen


@dataclass(frozen=True)
class Sensitivity:
    jumps: dict[str, Smallest]  # of each reading
    drifts: dict[str, Smallest]  # of each reading that the model follows, per second
    offsets: dict[str, Smallest]  # of each actuator from its command


def sensitivity(
    plan: MonitorPlan, scans: Iterable[tuple[Sequence[float], Sequence[float]]]
) -> Sensitivity | None:
    """`scans` has the readings, and the outputs that followed. None if nothing was judged."""
    monitor, parameters, rows = Monitor(plan), plan.model.parameter_vector, []
    for readings, outputs in scans:
        if monitor.inputs.scans >= monitor.due:
            count = monitor.inputs.scans
            monitor.check(readings, parameters)
            if count == monitor.structure.stride and not monitor.failure:
                rows.append(_at_this_check(monitor, count * plan.period))
        monitor.inputs.rows.append(outputs)
    if not rows:
        return None
    jumps, drifts, offsets = (np.array(part).T for part in zip(*rows, strict=True))
    judged = [(index, s.name) for index, s in enumerate(plan.sensors) if s.judged]
    return Sensitivity(
        {name: _summary(jumps[index]) for index, name in judged},
        {n: _summary(drifts[index]) for index, n in judged if monitor.structure.carried[index]},
        {a.name: _summary(offsets[index]) for index, a in enumerate(plan.actuators)},
    )


def _at_this_check(monitor: Monitor, seconds: float) -> tuple[list[float], ...]:
    jumps, drifts, offsets = [], [], [math.inf] * len(monitor.plan.actuators)
    for evidence, band in zip(monitor.evidence, monitor.bands, strict=True):
        explained = max(band.above, band.below) + evidence.allowance
        # What a check must miss by, for the fading sum to settle at its limit.
        lasting = explained + evidence.mean_limit * (1 - evidence.kept)
        jumps.append(explained + evidence.limit)
        drifts.append(lasting / seconds)
        for index, slack in enumerate(monitor.ensemble.slacks):
            low, high = monitor.plan.actuators[index].range
            effect = abs(band.effects[index])
            if evidence.sensed.judged and slack * lasting < effect * (high - low):
                offsets[index] = min(offsets[index], slack * lasting / effect)
    return jumps, drifts, offsets


def _summary(sizes: np.ndarray) -> Smallest:
    return Smallest(float(np.sort(sizes)[len(sizes) // 2]), float(np.mean(~np.isfinite(sizes))))
