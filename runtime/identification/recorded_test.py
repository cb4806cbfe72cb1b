"""The inputs and the output of a test, from a table or from a run file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...config.errors import InputError, unknown
from ...config.tables.columns import Column
from ...config.tables.reader import Table
from ...controllers.design.fitting.fit import OtherColumns
from ...controllers.design.fitting.responses import Reals
from ..records.run_file import RunFile
from ..signals import GOOD

_MOST_OTHERS = 50  # columns that are tried against the residuals


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    values: Reals  # NaN where there is none


@dataclass(frozen=True)
class RecordedTest:
    path: Path
    times: Reals  # seconds from the first row
    inputs: list[Signal]
    output: Signal
    warnings: list[str]
    others: OtherColumns = dict  # what else was recorded, read only on demand
    rig: Mapping[str, Any] = field(default_factory=dict)  # of a run file, as it holds it
    period: float | None = None  # of a run file's scan

    @property
    def input(self) -> Signal:
        """The first input, which a rig's loop drives."""
        return self.inputs[0]


def from_table(
    path: Path,
    time: str | None,
    inputs: Sequence[str],
    output: str | None,
    time_unit: str,
    sheet: str | None = None,
    period: float | None = None,
) -> RecordedTest:
    table = Table(path, [name for name in (time, *inputs, output) if name], sheet, period)
    clock = table.column(time) if time else table.time_column()
    if not ((clock or period) and inputs and output):
        given = {"--time (or --period)": clock or period, "--input": inputs, "--output": output}
        missing = " and ".join(option for option, column in given.items() if not column)
        raise table.error(
            f"a table needs {missing}", f"Its columns are: {', '.join(table.headings)}."
        )
    columns = [table.column(name) for name in (*inputs, output)]
    warnings = []
    if period:
        if clock and clock not in columns:
            warnings.append(f"--period stands in for the time column {clock.heading!r}.")
        clock = None
    if len({clock, *columns}) <= len(columns):
        raise table.error("one column is named twice", "Give different columns.")
    series = table.read(clock, columns, time_unit, skip_untimed=True)
    *moved, read = (
        Signal(name, unit, np.array(values))
        for name, unit, values in zip(_names(columns), series.units, series.values, strict=True)
    )
    spacers = sorted({*range(series.rows[0], series.rows[-1])} - {*series.rows}) if period else []
    for what, rows in (
        ("Rows that lack a value", series.incomplete),
        ("Rows left out for want of a time", series.untimed),
        ("Rows without data, which do not count as a period", spacers),
    ):
        if rows:
            warnings.append(f"{what}: {len(rows)}, from row {rows[0]}.")

    for column, values in zip(columns, series.values, strict=True):
        own = np.array(series.times)[np.isfinite(values)]
        if column.tag and len(np.unique(own)) < 0.6 * len(own):
            warnings.append(f"{column.name} has several values at a time. Do two sources share it?")

    def others() -> dict[str, tuple[Reals, Reals]]:
        spare = table.others([*columns, *filter(None, [clock])])[:_MOST_OTHERS]
        if not spare:
            return {}
        # The output's first reading ties the two readings of the table together.
        more = table.read(clock, [columns[-1], *spare], time_unit, skip_untimed=True, needed=1)
        own = np.array(more.times)
        own += times[np.isfinite(read.values)][0] - own[np.isfinite(more.values[0])][0]
        return {c.name: (own, np.array(x)) for c, x in zip(spare, more.values[1:], strict=True)}

    times = np.array(series.times) - series.times[0]
    return RecordedTest(path, times, moved, read, warnings, others)


def from_run(path: Path, inputs: Sequence[str], output: str | None) -> RecordedTest:
    with RunFile(path) as run:
        settings = run.settings
        wanted: Sequence[str | None] = inputs or [None]
        actuators = [_choose("actuator", "--input", name, settings.actuators) for name in wanted]
        if len(set(actuators)) < len(actuators):
            raise InputError("one actuator is named twice", "Give different ones.")
        sensor = _choose("sensor", "--output", output, settings.sensors)
        times, readings = run["time"], _good_readings(run, sensor)
        bad = int(np.isnan(readings).sum())
        applied = np.array([run[name] for name in actuators])
        # A step in the very first scan shows only against where the actuator was found.
        found = [_as_found(run, name) for name in actuators]
        if not np.array_equal(found, applied[:, 0], equal_nan=True):
            times, applied = np.r_[times[0], times], np.c_[found, applied]
            readings = np.r_[np.nan, readings]
        warnings = [
            f"{other} moved too, and its effect is put down to {' and '.join(actuators)}. "
            "Add it with --input."
            for other in settings.actuators
            if other not in actuators and len(np.unique(run[other])) > 1
        ]
        warnings += [
            f"The loop {name} was in auto. Feedback biases a fit unless its setpoint moved."
            for name, loop in settings.loops.items()
            if {*actuators} & {*loop.drives} and ("auto",) in run.rows([f"{name}.mode"])
        ]
        if bad:
            warnings.append(f"Bad readings left out: {bad}.")
        moved = [
            Signal(name, settings.actuators[name].unit, values)
            for name, values in zip(actuators, applied, strict=True)
        ]
        read = Signal(sensor, settings.sensors[sensor].unit, readings)
        return RecordedTest(path, times, moved, read, warnings, dict, run.about["rig"], run.period)


def _names(columns: Sequence[Column]) -> list[str]:
    """Return the names less their units, unless only those tell them apart."""
    names = [column.name for column in columns]
    return [c.name if names.count(c.name) == 1 else c.heading for c in columns]


def _good_readings(run: RunFile, sensor: str) -> Reals:
    good = np.array([quality == GOOD for (quality,) in run.rows([f"{sensor}.quality"])], bool)
    return np.where(good, run[sensor], np.nan)


def _as_found(run: RunFile, actuator: str) -> float:
    """Return an actuator's first read-back if that differs from what was applied, or else this."""
    found, applied = next(run.rows([f"{actuator}.readback", actuator]), (None, None))
    if applied is None:
        return np.nan
    low, high = run.settings.actuators[actuator].range
    differs = found is not None and 0.01 * (high - low) < abs(found - applied) < np.inf
    return float(found if differs else applied)


def _choose(what: str, option: str, given: str | None, known: Iterable[str]) -> str:
    names = list(known)
    if not names:
        raise InputError(f"the run has no {what}", "Export it, and name the table's columns.")
    if given is None and len(names) > 1:
        raise InputError(f"the run has several {what}s", f"Give {option}: {', '.join(names)}.")
    if given is None or given in names:
        return given or names[0]
    alike = [name for name in names if name.casefold() == given.casefold()]
    if len(alike) != 1:
        raise unknown(what, given, names, (option,))
    return alike[0]
