"""Runs one controller against many plants within the rig's uncertainty."""

import logging
import statistics
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...execution.options import simulated_duration
from ...rig.rig import Rig
from ...signals import Event
from ..campaign import run_cases
from .cases import as_overrides, command_for, corners, latin_hypercube, parameter_ranges
from .trial import Trial, read_outline, run_trial

_log = logging.getLogger("reactorloop")


@dataclass(frozen=True)
class SweepCase:
    number: int  # 0 is the nominal plant
    parameters: dict[str, float]
    signals: dict[str, dict[str, float]]  # as in `RunSummary`
    final: dict[str, float]  # the model's derived values at the last scan
    trips: list[Event]
    failure: str  # why the simulation ended early
    command: str | None  # repeats it; None if the rig holds what only Python can give
    outline: NDArray[np.float32] = field(repr=False, compare=False)  # see `read_outline`

    @property
    def overrides(self) -> dict[str, float]:
        """For `load_rig`, to repeat the case."""
        return as_overrides(self.parameters)

    @property
    def figures(self) -> dict[str, float]:
        """All figures, by names such as `T.iae` and `final.M_w`."""
        tables = [*self.signals.items(), ("final", self.final)]
        return {f"{name}.{key}": value for name, table in tables for key, value in table.items()}

    @property
    def outcome(self) -> str:
        if self.failure:
            return self.failure
        return f"trip at {self.trips[0].time:g} s: {self.trips[0].message}" if self.trips else ""


@dataclass(frozen=True)
class Sweep:
    rig: Rig
    method: str  # "corners" or "latin hypercube"
    seed: int
    duration: float
    cases: list[SweepCase] = field(repr=False)

    @property
    def abnormal(self) -> list[SweepCase]:
        """The cases that ended early, and then those that tripped, the earliest first."""
        tripped = [case for case in self.cases if case.trips and not case.failure]
        tripped.sort(key=lambda case: case.trips[0].time)
        return [*(case for case in self.cases if case.failure), *tripped]

    @property
    def spread(self) -> dict[str, dict[str, float]]:
        """The `min`, `median` and `max` of each figure, over the cases that ran to the end."""
        values = defaultdict(list)
        for case in self.cases:
            for name, value in () if case.failure else case.figures.items():
                values[name].append(value)
        return {
            name: {"min": min(found), "median": statistics.median(found), "max": max(found)}
            for name, found in values.items()
        }

    @property
    def reached(self) -> dict[str, list[float]]:
        """Each sensor's lowest and highest true value, over the cases that ran to the end."""
        outlines = np.array([case.outline for case in self.cases if not case.failure])
        return {
            name: [float(values.min()), float(values.max())]
            for name, column in zip(self.rig.sensors, outlines.T, strict=False)
            if (values := column[np.isfinite(column)]).size
        }

    @property
    def worst(self) -> dict[str, SweepCase]:
        """The case with the largest value of each error figure, of those that ran to the end."""
        worst: dict[str, SweepCase] = {}
        for case in self.cases:
            for sensor, figures in () if case.failure else case.signals.items():
                for key, value in figures.items():
                    if value > worst.setdefault(f"{sensor}.{key}", case).signals[sensor][key]:
                        worst[f"{sensor}.{key}"] = case
        return worst


def sweep(
    rig: Rig,
    *,
    samples: int | None = None,
    seed: int = 0,
    duration: float | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Sweep:
    """Simulate the nominal plant, and the corners of the uncertainty or so many `samples` in it.

    Every case gets the same noise. A trip or a divergence is a result, not an error.
    Raises InputError, DesignError or CampaignError.
    """
    seconds = simulated_duration(rig, duration)
    ranges = parameter_ranges(rig)
    if lacking := [n for n in rig.uncertainty if n not in rig.true_model.values]:
        _log.warning("Not swept, since simulation.model lacks them: %s.", ", ".join(lacking))
    drawn = corners(ranges) if samples is None else latin_hypercube(ranges, samples, seed)
    plants = [{name: rig.model.values[name] for name in ranges}, *drawn]
    trials = [Trial(parameters, seconds, seed) for parameters in plants]
    results = run_cases(
        rig, run_trial, trials, workers=workers, scheduler=scheduler, progress=progress
    )
    options = ["--seed", seed] * bool(seed) + ["--duration", seconds] * (duration is not None)
    cases = [
        SweepCase(
            number,
            parameters,
            result["signals"],
            result["final"],
            [Event(**trip) for trip in result["trips"]],
            result["failure"],
            command_for(rig, "sim", as_overrides(parameters), *options),
            read_outline(result["outline"], rig, seconds),
        )
        for number, (parameters, result) in enumerate(zip(plants, results, strict=True))
    ]
    return Sweep(rig, "corners" if samples is None else "latin hypercube", seed, seconds, cases)
