"""From a recorded test to a model, a page that shows the fit, and a rig."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...config.durations import SECONDS_IN, to_seconds
from ...config.errors import InputError, unknown
from ...config.files import write_whole
from ...controllers.design.fitting.fit import Fit, fit_model
from ...controllers.design.fitting.selection import MODELS
from ..records.location import is_run_file
from .fitted_rig import FittedRig
from .recorded_test import RecordedTest, from_run, from_table
from .report import fit_report

_TIME_UNITS = (*SECONDS_IN, "hh:mm", "mm:ss")

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Identification:
    test: RecordedTest
    fit: Fit
    before: Mapping[str, float] = field(default_factory=dict)  # by input, as it was given

    @property
    def warnings(self) -> list[str]:
        return [*self.test.warnings, *self.fit.warnings]

    def write_report(self, out: PathLike) -> Path:
        """Write an offline page with the fit and its residuals. Raises InputError."""
        return fit_report(self.test, self.fit, self.warnings, Path(out))

    def write_rig(
        self, out: PathLike, *, overwrite: bool = False, controller: str | None = None
    ) -> list[str]:
        """Write a rig with one robust loop, and return what the user must confirm in it.

        `controller` is "smith" or "pid"; by default "smith", if the model allows it.
        Raises InputError.
        """
        path = Path(out)
        if os.path.lexists(path):
            if path.suffix.lower() != ".toml" or is_run_file(path):
                problem = "exists, and is no rig file"
                raise InputError(problem, "Choose another --out.", file=str(out))
            if not overwrite:
                remedy = "Choose another --out, or add --overwrite."
                raise InputError("exists already", remedy, file=str(out))
        rig = FittedRig(self.test, self.fit, self.before, controller)
        write_whole(path, rig.text())
        return rig.to_confirm()


def identify(
    data: PathLike,
    *,
    time: str | None = None,
    input: str | Sequence[str] | None = None,
    output: str | None = None,
    time_unit: str | None = None,
    model: str = "auto",
    input_before: float | Sequence[float] | None = None,
    period: float | str | None = None,
    sheet: str | None = None,
) -> Identification:
    """Fit lags or an integrator, with a gain and a delay for each input, to a table or a run file.

    A table's `time` is found if its name says so, and a run needs `input` and `output` only if
    it has several. `input_before` is what the process rested under until the first row, in the
    order of the inputs. Raises InputError, also for data that cannot support a fit.
    """
    path = Path(data)
    if time_unit and time_unit not in _TIME_UNITS:
        raise unknown("unit", time_unit, _TIME_UNITS, ("--time-unit",))
    if model not in MODELS:
        raise unknown("model", model, MODELS, ("--model",))
    seconds = None if period is None else _period(period, bool(time), time_unit)
    inputs = [input] if isinstance(input, str) else list(input or ())
    try:
        if not is_run_file(path):
            test = from_table(path, time, inputs, output, time_unit or "", sheet, seconds)
        elif seconds or sheet is not None:
            raise InputError("--period and --sheet are for tables", "This is a run file.")
        else:
            test = from_run(path, inputs, output)
        moved = {signal.name: signal.values for signal in test.inputs}
        before = _by_input(input_before, list(moved))
        fit = fit_model(test.times, moved, test.output.values, model, before, test.others)
        return Identification(test, fit, before)
    except InputError as error:
        error.file = error.file or str(path)
        raise


def _period(given: float | str, has_time: bool, time_unit: str | None) -> float:
    if has_time:
        raise InputError("does not go with --time", "Give one of them.", ("--period",))
    try:
        seconds = to_seconds(given, time_unit or "s")
    except ValueError as error:
        raise InputError(str(error), "", ("--period",)) from None
    if seconds < 1e-6:
        raise InputError(f"{given} is too short", "Give the time between rows.", ("--period",))
    return seconds


def _by_input(given: float | Sequence[float] | None, names: list[str]) -> dict[str, float]:
    values = [] if given is None else [given] if isinstance(given, int | float) else [*given]
    if len(values) > len(names) or not all(map(math.isfinite, values)):
        remedy = "Give a finite number for each --input, in their order."
        raise InputError("does not match the inputs", remedy, ("--input-before",))
    return dict(zip(names, map(float, values), strict=False))
