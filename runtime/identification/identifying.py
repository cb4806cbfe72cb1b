"""From a recorded test to a model, a page that shows the fit, and a rig."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...config.durations import SECONDS_IN
from ...config.errors import InputError, unknown
from ...config.files import write_whole
from ...controllers.design.fitting.fit import Fit, fit_dead_time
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

    @property
    def warnings(self) -> list[str]:
        return [*self.test.warnings, *self.fit.warnings]

    def write_report(self, out: PathLike) -> Path:
        """Write an offline page with the fit and its residuals. Raises InputError."""
        return fit_report(self.test, self.fit, self.warnings, Path(out))

    def write_rig(self, out: PathLike, *, overwrite: bool = False) -> list[str]:
        """Write a rig with a robust Smith loop, and return what the user must confirm in it.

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
        rig = FittedRig(self.test, self.fit)
        write_whole(path, rig.text())
        return rig.to_confirm()


def identify(
    data: PathLike,
    *,
    time: str | None = None,
    input: str | None = None,
    output: str | None = None,
    time_unit: str | None = None,
) -> Identification:
    """Fit a gain, a lag and a delay to a table or a run file.

    A table's `time` is found if its name says so, and a run needs `input` and `output` only if
    it has several. Raises InputError, also for data that cannot support a fit.
    """
    path = Path(data)
    if time_unit and time_unit not in _TIME_UNITS:
        raise unknown("unit", time_unit, _TIME_UNITS, ("--time-unit",))
    try:
        if is_run_file(path):
            test = from_run(path, input, output)
        else:
            test = from_table(path, time, input, output, time_unit or "")
        return Identification(
            test, fit_dead_time(test.times, test.input.values, test.output.values)
        )
    except InputError as error:
        error.file = error.file or str(path)
        raise
