"""Simulates a contender on its nominal plant, and at every corner of its rig's uncertainty."""

import itertools
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from quality_cases import Case, Contender

from reactorloop.plants.tolerances import read_tolerances
from reactorloop.runtime import RunFile, load_rig, simulate
from reactorloop.runtime.designs.store import designed

SEED = 0


@dataclass(frozen=True)
class Trial:
    shifts: Mapping[str, float]  # of the true parameters from the model's
    minutes: NDArray[np.float64]
    setpoint: NDArray[np.float64]
    value: NDArray[np.float64]  # the true one
    output: NDArray[np.float64]
    error: float  # mean absolute
    travel: Mapping[str, float]  # by actuator, in ranges a minute
    figure: float
    tripped: bool


@dataclass(frozen=True)
class Result:
    contender: Contender
    nominal: Trial
    corners: list[Trial]
    others: Mapping[str, Trial]
    units: Mapping[str, str]  # by sensor and actuator

    @property
    def worst(self) -> Trial:
        """A trip is worse than any error."""
        return max(self.corners, key=lambda trial: (trial.tripped, trial.error))


def assess(case: Case, contender: Contender) -> Result:
    rig = designed(load_rig(contender.rig, contender.overrides))
    values = rig.model.values
    tolerances = read_tolerances(rig.model, rig.settings.plant.uncertainty)

    def trial(shifts: Mapping[str, float]) -> Trial:
        true = {name: values[name] + shift for name, shift in shifts.items()}
        varied = load_rig(contender.rig, {**contender.overrides, "simulation.parameters": true})
        varied = replace(varied, design=rig.design)
        with tempfile.TemporaryDirectory() as folder:
            summary = simulate(varied, seed=SEED, out=Path(folder, "run.sqlite"))
            if summary.failure:
                raise SystemExit(f"{contender.rig} with {true}: {summary.failure}")
            with RunFile(summary.run) as run:
                return _read(case, run, shifts, bool(summary.trips))

    ends = itertools.product(*((-size, size) for size in tolerances.values()))
    corners = [trial(dict(zip(tolerances, each, strict=True))) for each in ends]
    others = {
        label: trial({name: (factor - 1) * values[name] for name, factor in factors.items()})
        for label, factors in case.others.items()
    }
    units = {name: signal.unit for name, signal in {**rig.sensors, **rig.actuators}.items()}
    return Result(contender, trial({}), corners, others, units)


def _read(case: Case, run: RunFile, shifts: Mapping[str, float], tripped: bool) -> Trial:
    true = f"true.{run.settings.sensors[case.sensor].signal}"
    rows = run.rows(["time", f"{case.sensor}.setpoint", true, case.actuator])
    columns = np.array(list(rows), float).T
    time, setpoint, value, output = columns[:, columns[0] >= case.since]
    return Trial(
        shifts,
        time / 60,
        setpoint,
        value,
        output,
        error=float(np.mean(abs(setpoint - value))),
        travel=run.travel(case.since),
        figure=case.measure(run),
        tripped=tripped,
    )
