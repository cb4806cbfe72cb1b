"""One case of a sweep: a simulation, boiled down to figures and an outline of its trends."""

import base64
import math
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.errors import InputError
from ...records.run_file import RunFile
from ...rig.rig import Rig
from ...rungs.ladder import simulate

_SLICES = 400  # of the duration; an outline holds the lowest and highest value in each


@dataclass(frozen=True)
class Trial:
    parameters: dict[str, float]
    duration: float
    seed: int


def run_trial(rig: Rig, trial: Trial) -> dict[str, Any]:
    result: dict[str, Any] = {"signals": {}, "final": {}, "trips": [], "outline": ""}
    try:
        rig = replace(rig, true_model=rig.true_model.changed(trial.parameters))
    except InputError as error:
        return result | {"failure": f"the model refuses these values: {error}"}
    with tempfile.TemporaryDirectory() as folder:
        summary = simulate(rig, duration=trial.duration, seed=trial.seed, out=Path(folder, "case"))
        with RunFile(summary.run) as run:
            names, derived = trend_columns(rig), _derived(rig)
            columns = [*names, *(f"true.{name}" for name in derived)]
            rows = np.array(list(run.rows(columns)), float).reshape(-1, len(columns))
    outline = _outline(
        rows[:, : len(names)],
        len(slice_times(rig, trial.duration)),
        _scans_in_a_slice(rig, trial.duration),
    )
    return {
        "signals": {name: _finite(figures) for name, figures in summary.signals.items()},
        "final": _finite(
            dict(zip(derived, rows[-1:, len(names) :].ravel().tolist(), strict=False))
        ),
        "trips": [asdict(trip) for trip in summary.trips],
        "failure": summary.failure,
        "outline": base64.b64encode(outline.tobytes()).decode(),
    }


def trend_columns(rig: Rig) -> list[str]:
    """Return each sensor's true value, then each one's setpoint, then the actuators."""
    true = [rig.true_column(name) for name in rig.sensors]
    return [*true, *(f"{name}.setpoint" for name in rig.sensors), *rig.actuators]


def slice_times(rig: Rig, duration: float) -> NDArray[np.float64]:
    """Return the middle of each slice."""
    size = _scans_in_a_slice(rig, duration)
    starts = np.arange(0, _scans(rig, duration), size, dtype=np.float64)
    return (starts + (size - 1) / 2) * rig.period


def read_outline(packed: str, rig: Rig, duration: float) -> NDArray[np.float32]:
    """Return values by (lowest or highest, slice, trend column), with NaN after an early end."""
    shape = 2, len(slice_times(rig, duration)), len(trend_columns(rig))
    if not packed:
        return np.full(shape, np.nan, np.float32)
    return np.frombuffer(base64.b64decode(packed), "<f4").reshape(shape)


def _outline(rows: NDArray[np.float64], slices: int, size: int) -> NDArray[np.float32]:
    padded = np.full((slices * size, rows.shape[1]), np.nan)
    padded[: len(rows)] = np.clip(rows, -1e30, 1e30)
    sliced = padded.reshape(slices, size, -1)
    return np.array([np.fmin.reduce(sliced, axis=1), np.fmax.reduce(sliced, axis=1)], "<f4")


def _scans(rig: Rig, duration: float) -> int:
    return max(math.ceil(duration / rig.period - 1e-9), 1)


def _scans_in_a_slice(rig: Rig, duration: float) -> int:
    return math.ceil(_scans(rig, duration) / _SLICES)


def _derived(rig: Rig) -> list[str]:
    model = rig.true_model
    equations = model.equations
    return [n for n in equations.observable if n not in model.states and n not in equations.outputs]


def _finite(figures: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in figures.items() if math.isfinite(value)}
