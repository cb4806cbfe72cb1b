"""A record as tables, each a header and its rows, for CSV and workbooks alike."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple
from typing import Any

from .batch import Batch
from .run_file import RunFile

Table = tuple[list[str], Iterable[Iterable[Any]]]


class Sheets:
    """`clock` adds the clock time beside each time, and `units` puts them in the header."""

    def __init__(self, run: RunFile | Batch, clock: bool, units: bool) -> None:
        self._batch = run if isinstance(run, Batch) else Batch([run])
        self._clock, self._units = clock, units

    def samples(self) -> Table:
        columns = self._batch.columns
        units = {name: column.unit for name, column in columns.items() if column.exported}
        clock = "time.clock" if "clock" in units else "clock"  # a rig's own name wins
        return self._table(units, self._batch.rows(list(units)), {"time": clock})

    def events(self) -> Table:
        units = {"time": "s", "kind": "", "source": "", "message": ""}
        return self._table(units, map(astuple, self._batch.events()), {"time": "clock"})

    def steps(self) -> Table:
        units = dict.fromkeys(("name", "number", "start", "end", "outcome", "amount", "unit"), "")
        units |= {"start": "s", "end": "s"}
        rows = [tuple(map(step.get, units)) for step in self._batch.steps()]
        return self._table(units, rows, {"start": "start.clock", "end": "end.clock"})

    def _table(
        self, units: dict[str, str], rows: Iterable[tuple[Any, ...]], clocks: dict[str, str]
    ) -> Table:
        """`clocks` names the clock column that goes with each column of seconds."""
        header = [f"{n} ({unit})" if unit and self._units else n for n, unit in units.items()]
        if not self._clock:
            return header, rows
        places = [list(units).index(name) for name in clocks]
        after = places[-1] + 1
        header[after:after] = clocks.values()

        def stamped() -> Iterator[tuple[Any, ...]]:
            for row in rows:
                yield *row[:after], *(self._stamp(row[place]) for place in places), *row[after:]

        return header, stamped()

    def _stamp(self, seconds: float | None) -> str | None:
        if seconds is None:
            return None
        return self._batch.clock(seconds).isoformat(timespec="milliseconds")
