"""Reads a run file, finished or live. Nothing in it is ever executed."""

import json
import logging
import math
import os
import re
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError, unknown
from ...config.schema.rig import RigSettings
from ..host.folders import sqlite_uri
from ..signals import GOOD, Command, Event, scan_time
from .damage import missing_bytes
from .layout import MOST_COLUMNS, RUN_FORMAT, WIDE_FORMAT, Column, sample_tables
from .location import is_run_file

_SENSORS_A_PASS = 400  # over the samples; each takes four of a query's 2000 columns
_log = logging.getLogger("reactorloop")

# Of a sensor's error: the scans that count, the sums of its size and square, and its largest.
ErrorSums = tuple[float, ...]


def figures_of(parts: Sequence[ErrorSums], period: float) -> dict[str, float]:
    weights, sizes, squares, largest = zip(*parts, strict=True)
    rms = math.sqrt(sum(squares) / sum(weights))
    return {"iae": sum(sizes) * period, "rms": rms, "max_error": max(largest)}


class RunFile:
    """An open run file. `run["T"]` is a column as an array. Raises InputError if it is damaged."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not is_run_file(self.path):
            problem = "is not a run file" if self.path.exists() else "does not exist"
            raise self._error(problem, "Give the file that sim, hil or run named at its end.")
        try:
            self._database = sqlite3.connect(sqlite_uri(self.path.resolve(), "ro"), uri=True)
        except sqlite3.Error as error:
            raise self._error(f"cannot be opened ({error})", "Check its permissions.") from None
        try:
            self._read_head()
        except BaseException:
            self.close()
            raise

    def _read_head(self) -> None:
        [(number,)] = self._query("PRAGMA user_version")
        if number not in (RUN_FORMAT, WIDE_FORMAT):
            problem = f"has format {number}, and this version reads up to format {WIDE_FORMAT}"
            raise self._error(problem, "Upgrade reactorloop.")
        [sizes] = self._query("SELECT * FROM pragma_page_size, pragma_page_count")
        if missing := missing_bytes(self.path, *sizes):
            raise self._damaged(f"at least {missing} bytes are missing at its end")
        try:
            self.about: dict[str, Any] = {
                key: json.loads(fact) for key, fact in self._query("SELECT key, json FROM about")
            }
            self.settings = RigSettings.parse(self.about["rig"])
            self.name: str = self.about["name"]
            self.period: float = self.about["period"]
            rows = list(self._query("SELECT * FROM columns"))  # an open cursor would keep a lock
            self.columns = {row[0]: Column(*row) for row in rows}
        except (ValueError, KeyError, TypeError, InputError) as error:
            raise self._damaged(error) from None
        if not all(re.fullmatch(r"[a-z_0-9]+", str(c.stored_as)) for c in self.columns.values()):
            raise self._damaged("a column's name is not valid")
        further = list(sample_tables(len(self.columns)))[1:]
        self._samples = "samples" + "".join(f" JOIN {table} USING (tick)" for table in further)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def verify(self) -> None:
        """Look through the whole file. Raises InputError, and warns if it lacks scans."""
        [(verdict,)] = self._query("PRAGMA quick_check(1)")
        if verdict != "ok":
            raise self._damaged(verdict.splitlines()[-1])
        if "scans" not in self.about:
            _log.warning(
                "%s: The record has no end, so its last scans may be missing: the run is live, was "
                "killed, ran out of disk, or was copied without its -wal file.",
                self.path,
            )
        elif isinstance(made := self.about["scans"], int) and (kept := len(self)) < made:
            _log.warning("%s: The record holds only %d of %d scans.", self.path, kept, made)

    def __len__(self) -> int:
        """The number of scans."""
        return int(next(self._query("SELECT count(*) FROM samples"))[0])

    def length(self) -> float:
        """Return the seconds from the first scan to the end of the last."""
        [(tick,)] = self._query("SELECT coalesce(max(tick), -1) FROM samples")
        return scan_time(tick + 1, self.period)

    def __getitem__(self, name: str) -> NDArray[Any]:
        values = [value for (value,) in self.rows([name])]
        return np.array(values, dtype=str if values and isinstance(values[0], str) else float)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the columns that `export` writes. A missing value is NaN."""
        return {name: self[name] for name, column in self.columns.items() if column.exported}

    def frame(self) -> Any:
        """Return the same as a pandas DataFrame, indexed by `time` in seconds."""
        try:
            import pandas
        except ImportError:
            raise InputError("this needs pandas", "Install it, or use `arrays()`.") from None
        return pandas.DataFrame(self.arrays()).set_index("time")

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """Yield these columns, a scan at a time, with None for a value that is missing."""
        stored = list(map(self._stored, names))
        parts = [
            self._query(f"SELECT {', '.join(some)} FROM {self._samples} ORDER BY tick")
            for some in (stored[n : n + MOST_COLUMNS] for n in range(0, len(stored), MOST_COLUMNS))
        ]
        return (sum(row, ()) for row in zip(*parts, strict=False)) if parts[1:] else parts[0]

    def events(self) -> Iterator[Event]:
        return (Event(*row) for row in self._query("SELECT * FROM events ORDER BY time, rowid"))

    def steps(self) -> list[dict[str, Any]]:
        """Return each step that began: `name`, `number`, `start`, `end`, `outcome`, any dose."""
        steps = [dict(fact) for key, fact in self.about.items() if key.startswith("step.")]
        latest = self.about.get("progress", {}).get("watches", {}).get("procedure", {})
        for step in steps:
            # A dose that is going on, or was when the run died, stands as it did at its start.
            if step["end"] is None and "amount" in step:
                step["amount"] = (
                    latest["amount"] if latest.get("number") == step["number"] else None
                )
        return sorted(steps, key=lambda step: step["number"])

    def commands(self) -> Iterator[tuple[int, Command]]:
        """Yield each command with the tick of the scan that took it."""
        return ((tick, Command(*rest)) for tick, *rest in self._query("SELECT * FROM commands"))

    def error_figures(self) -> dict[str, dict[str, float]]:
        """Return `iae` (unit·s), `rms` and `max_error` for each sensor that has a setpoint.

        They are of the true value where the plant was simulated, and else of the good readings.
        A scan counts for its own period, and for those missed before it.
        """
        return {name: figures_of([sums], self.period) for name, sums in self.error_sums().items()}

    def error_sums(self) -> dict[str, ErrorSums]:
        names, figures = [*self.settings.setpoints, *self.settings.stepped], {}
        for first in range(0, len(names), _SENSORS_A_PASS):
            some = names[first : first + _SENSORS_A_PASS]
            errors = ", ".join(f"{self._error_of(name)} AS e{n}" for n, name in enumerate(some))
            sums = ", ".join(
                f"sum(w * (e{n} IS NOT NULL)), sum(w * e{n}), sum(w * e{n} * e{n}), max(e{n})"
                for n in range(len(some))
            )
            # The LIMIT keeps SQLite from working out an error again for each use of it.
            [found] = self._query(
                f"SELECT {sums} FROM "
                f"(SELECT 1 + missed AS w, {errors} FROM {self._samples} LIMIT -1)"
            )
            for n, name in enumerate(some):
                if found[4 * n]:
                    figures[name] = found[4 * n : 4 * n + 4]
        return figures

    def travel(self, since: float = 0.0) -> dict[str, float]:
        """Return, by actuator, the ranges that it has moved in a minute, from `since` seconds."""
        ranges = {name: a.range[1] - a.range[0] for name, a in self.settings.actuators.items()}
        columns = list(map(self._stored, ["time", *ranges]))
        moves = f"(SELECT tick, missed, {', '.join(columns)} FROM {self._samples})"
        sums = ", ".join(f"total(abs(new.{column} - old.{column}))" for column in columns)
        [(seconds, *distances)] = self._query(
            f"SELECT {sums} FROM {moves} AS new JOIN {moves} AS old "
            f"ON old.tick = new.tick - 1 - new.missed WHERE old.time >= {float(since)}"
        )
        return {
            name: 60 * distance / span / seconds if seconds else 0.0
            for (name, span), distance in zip(ranges.items(), distances, strict=True)
        }

    def _error_of(self, sensor: str) -> str:
        """Return SQL for the size of a sensor's error, which is NULL where it is not known."""
        setpoint = self._stored(f"{sensor}.setpoint")
        if (true := f"true.{self.settings.sensors[sensor].signal}") in self.columns:
            return f"abs({setpoint} - {self._stored(true)})"
        good = f"{self._stored(f'{sensor}.quality')} = '{GOOD}'"
        return f"CASE WHEN {good} THEN abs({setpoint} - {self._stored(sensor)}) END"

    def _stored(self, name: str) -> str:
        if name not in self.columns:
            error = unknown("column", name, self.columns)
            raise self._error(error.problem, error.remedy)
        return self.columns[name].stored_as

    def _query(self, query: str) -> Iterator[tuple[Any, ...]]:
        try:
            # Not `yield from`, which would close the cursor after the file has been closed.
            for row in self._database.execute(query):  # noqa: UP028
                yield row
        except sqlite3.Error as error:
            raise self._damaged(error) from None

    def _damaged(self, cause: object) -> InputError:
        return self._error(f"is damaged ({cause})", "Copy it again, with any -wal file beside it.")

    def _error(self, problem: str, remedy: str) -> InputError:
        return InputError(problem, remedy, file=str(self.path))
