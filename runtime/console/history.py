"""Trends and events from the run file, in a size that does not grow with the run."""

import math
import sqlite3
import threading
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ..host.folders import sqlite_uri
from ..records.run_file import RunFile
from ..signals import GOOD, Event

SPANS = {"5 min": 300.0, "30 min": 1800.0, "2 h": 7200.0, "12 h": 43200.0, "all": math.inf}
MOST_GROUPS = 600  # of scans in a trend; each gives its lowest and its highest value
_MOST_EVENTS = 30
_LINES_A_PASS = 600  # over the samples; each takes three of a query's 2000 columns

Row = tuple[Any, ...]


@dataclass
class _Window:
    size: int = 1  # scans in a group
    groups: list[Row] = field(default_factory=list)  # see `_Record.groups`


class History:
    """Reads only the scans that are new. Any thread may use it. Raises InputError."""

    def __init__(self, run: Path) -> None:
        self._path = run
        self._windows = {span: _Window() for span in SPANS}
        self._reading = threading.Lock()

    def trends(self, span: str) -> dict[str, Any]:
        # Open only for a moment: the run needs the file to itself to close it.
        with self._reading, _Record(self._path) as record:
            last, window = record.last_tick(), self._windows[span]
            scans = int(min(SPANS[span] / record.period, max(last, 0))) + 1
            size = _group_size(scans)
            first = (last + 1 - scans) // size * size
            # The last group may have grown since.
            kept = [g for g in window.groups[:-1] if size == window.size and g[0] >= first]
            groups = kept + record.groups(kept[-1][1] + 1 if kept else first, last, size)
            window.size, window.groups = size, groups
            end = max(last, 0) * record.period
            return record.view(window, max(end - SPANS[span], 0.0), end)

    def between(self, start: float, end: float) -> dict[str, Any]:
        """Return the `trends` of a stretch that is zoomed into, in all the detail that fits."""
        with self._reading, _Record(self._path) as record:
            recorded = max(record.last_tick(), 0)
            first = math.floor(min(start / record.period, recorded))
            last = math.ceil(min(end / record.period, recorded))
            size = _group_size(last - first + 1)
            return record.view(_Window(size, record.groups(first, last, size)), start, end)

    def ending(self) -> Event | None:
        """Return the last word of a run that is over, or None if it was killed."""
        with self._reading:
            with _Record(self._path) as record:
                end = record.closing_event()
            if end and Path(f"{self._path}-wal").exists():
                # The run could not fold its log in while this process was reading.
                address = sqlite_uri(self._path.resolve(), "rw")
                with (
                    suppress(sqlite3.Error),
                    closing(sqlite3.connect(address, timeout=0, uri=True)) as database,
                ):
                    database.execute("PRAGMA journal_mode = DELETE")
            return end


def _group_size(scans: int) -> int:
    """A power of two, so that a growing run is seldom read anew."""
    return 1 << (math.ceil(scans / MOST_GROUPS) - 1).bit_length()


class _Record(RunFile):
    def view(self, window: _Window, start: float, end: float) -> dict[str, Any]:
        return {
            "start": start,
            "end": end,
            "recorded": max(self.last_tick(), 0) * self.period,
            "lines": {
                name: _line(window.groups, 2 + 3 * index, window.size, self.period)
                for index, name in enumerate(self.trended())
            },
            "trips": self.trip_times(start, end),
            "steps": self.steps(),
            "events": [asdict(event) for event in self.latest_events()],
        }

    def trended(self) -> dict[str, str]:
        """Return the expression for each line."""
        lines = {name: self._stored(name) for name in self.settings.actuators}
        pulsed = [f"{name}.demand" for name, one in self.settings.actuators.items() if one.cycle]
        lines |= {name: self._stored(name) for name in pulsed}
        for name in self.settings.sensors:
            good = f"{self._stored(f'{name}.quality')} = '{GOOD}'"
            lines[name] = f"CASE WHEN {good} THEN {self._stored(name)} END"
            lines[f"{name}.setpoint"] = self._stored(f"{name}.setpoint")
        return lines

    def last_tick(self) -> int:
        [(tick,)] = self._query("SELECT coalesce(max(tick), -1) FROM samples")
        return int(tick)

    def groups(self, first: int, last: int, size: int) -> list[Row]:
        """Return each group's first and last tick, then each line's low, high and gaps."""
        figures = [f"min({x}), max({x}), count(*) - count({x})" for x in self.trended().values()]
        figures.insert(0, "min(tick), max(tick)")
        passes = [
            list(
                self._query(
                    f"SELECT {', '.join(figures[start : start + _LINES_A_PASS])} "
                    f"FROM {self._samples} WHERE tick BETWEEN {first:d} AND {last:d} "
                    f"GROUP BY tick / {size:d} ORDER BY tick / {size:d}"
                )
            )
            for start in range(0, len(figures), _LINES_A_PASS)
        ]
        return [sum(parts, ()) for parts in zip(*passes, strict=True)]

    def trip_times(self, start: float, end: float) -> list[float]:
        within = f"time BETWEEN {start:f} AND {end + self.period:f}"
        trips = f"SELECT time FROM events WHERE kind = 'trip' AND {within}"
        return [time for (time,) in self._query(f"{trips} ORDER BY rowid DESC LIMIT 100")]

    def latest_events(self) -> list[Event]:
        query = f"SELECT * FROM events ORDER BY time DESC, rowid DESC LIMIT {_MOST_EVENTS}"
        return [Event(*row) for row in self._query(query)]

    def closing_event(self) -> Event | None:
        closing = "source = 'runtime' AND kind IN ('end', 'failure')"
        rows = list(self._query(f"SELECT * FROM events WHERE {closing} ORDER BY rowid"))
        return Event(*rows[-1]) if rows else None


def _line(groups: list[Row], column: int, size: int, period: float) -> dict[str, list[Any]]:
    """None is a gap: a bad reading, or a whole group of missed scans."""
    points: list[tuple[int, float | None]] = []
    expected, level = None, 0.0
    for group in groups:
        first, last, (low, high, gaps) = group[0], group[1], group[column : column + 3]
        drawn = low is not None and math.isfinite(high - low)
        broken = gaps or not drawn or first // size != expected
        if broken and points and points[-1][1] is not None:
            points.append((first, None))
        expected = first // size + 1
        if drawn:
            # Begin at the end that is nearer to where the line stands.
            begin, level = (low, high) if abs(low - level) <= abs(high - level) else (high, low)
            points += [(first, begin), (last, level)] if last > first else [(first, begin)]
    return {
        "x": [round(tick * period, 6) for tick, _ in points],
        "y": [value and float(f"{value:.7g}") for _, value in points],
    }
