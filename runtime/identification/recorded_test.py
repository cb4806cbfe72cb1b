"""The input and the output of a test, from a table or from a run file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError, unknown
from ...config.tables.reader import Table
from ..records.run_file import RunFile
from ..signals import GOOD


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    values: NDArray[np.float64]  # NaN where there is none


@dataclass(frozen=True)
class RecordedTest:
    path: Path
    times: NDArray[np.float64]  # seconds from the first row
    input: Signal
    output: Signal
    warnings: list[str]
    rig: Mapping[str, Any] = field(default_factory=dict)  # of a run file, as it holds it
    period: float | None = None  # of a run file's scan


def from_table(
    path: Path, time: str | None, input: str | None, output: str | None, time_unit: str
) -> RecordedTest:
    table = Table(path, [name for name in (time, input, output) if name])
    clock = table.column(time) if time else table.time_column()
    if not (clock and input and output):
        given = {"--time": clock, "--input": input, "--output": output}
        missing = " and ".join(option for option, column in given.items() if not column)
        headings = ", ".join(column.heading for column in table.columns if column.heading)
        raise table.error(f"a table needs {missing}", f"Its columns are: {headings}.")
    columns = [table.column(input), table.column(output)]
    if len({clock, *columns}) < 3:
        raise table.error("one column is named twice", "Give three different columns.")
    series = table.read(clock, columns, time_unit)
    moved, read = (
        Signal(column.name, unit, np.array(values))
        for column, unit, values in zip(columns, series.units, series.values, strict=True)
    )
    warnings = []
    if gaps := np.flatnonzero(np.isnan(moved.values) | np.isnan(read.values)).tolist():
        warnings.append(f"Rows that lack a value: {len(gaps)}, from row {series.rows[gaps[0]]}.")
    return RecordedTest(path, np.array(series.times) - series.times[0], moved, read, warnings)


def from_run(path: Path, input: str | None, output: str | None) -> RecordedTest:
    with RunFile(path) as run:
        settings = run.settings
        actuator = _choose("actuator", "--input", input, settings.actuators)
        sensor = _choose("sensor", "--output", output, settings.sensors)
        times, applied = run["time"], run[actuator]
        good = np.array([quality == GOOD for (quality,) in run.rows([f"{sensor}.quality"])], bool)
        readings = np.where(good, run[sensor], np.nan)
        # A step in the very first scan shows only against where the actuator was found.
        [found] = next(run.rows([f"{actuator}.readback"]), [None])
        low, high = settings.actuators[actuator].range
        if found is not None and 0.01 * (high - low) < abs(found - applied[0]) < np.inf:
            times, applied = np.r_[times[0], times], np.r_[found, applied]
            readings = np.r_[np.nan, readings]
        warnings = [
            f"{other} moved too, and its effect is put down to {actuator}."
            for other in settings.actuators
            if other != actuator and len(np.unique(run[other])) > 1
        ]
        warnings += [
            f"The loop {name} was in auto. Feedback biases a fit unless its setpoint moved."
            for name, loop in settings.loops.items()
            if actuator in loop.drives and ("auto",) in run.rows([f"{name}.mode"])
        ]
        if not good.all():
            warnings.append(f"Bad readings left out: {np.sum(~good)}.")
        moved = Signal(actuator, settings.actuators[actuator].unit, applied)
        read = Signal(sensor, settings.sensors[sensor].unit, readings)
        return RecordedTest(path, times, moved, read, warnings, run.about["rig"], run.period)


def _choose(what: str, option: str, given: str | None, known: Iterable[str]) -> str:
    names = list(known)
    if given is None and len(names) > 1:
        raise InputError(f"the run has several {what}s", f"Give {option}: {', '.join(names)}.")
    if given is None or given in names:
        return given or names[0]
    alike = [name for name in names if name.casefold() == given.casefold()]
    if len(alike) != 1:
        raise unknown(what, given, names, (option,))
    return alike[0]
