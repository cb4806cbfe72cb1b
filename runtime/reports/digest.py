"""Reads a batch of any length once, and keeps what a report shows."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...config.errors import InputError
from ..records.batch import Batch
from ..records.run_file import RunFile
from ..signals import GOOD, Event
from .logbook import Logbook
from .thinning import Reals, Series, group_size, thinned

MODES = ("auto", "manual", "safe")
# An earlier run of the batch may have had other loops.
_MODE_CODES = {None: np.nan} | {mode: float(code) for code, mode in enumerate(MODES)}
STATES = ("true.", "estimate.")  # how their columns' names begin
_CHUNK = 5_000  # scans in memory at once
_LATENESS_STEPS = np.geomspace(1e-6, 1e4, 2400)  # seconds, 1 % apart
_URGENCY = {"trip": 0, "failure": 1, "end": 1, "alarm": 2}  # other kinds come after these


class Digest:
    """`series` holds thinned columns by name. Bad readings and scans that never ran are
    gaps, and a mode is its position in MODES. `SENSOR.quality` is 1 where the reading is bad, and
    a demand is a gap where it was applied as it was.
    """

    def __init__(
        self, record: RunFile | Batch, label: str, most_points: int, most_events: int
    ) -> None:
        batch = self.batch = record if isinstance(record, Batch) else Batch([record])
        run = batch.last
        self.label, self.path, self.about = label, run.path, run.about
        self.settings, self.period = run.settings, run.period
        self.units = {name: column.unit for name, column in run.columns.items()}
        self.scans = sum(len(part.run) for part in batch.parts)
        self.group = group_size(self.scans, most_points)
        self.end = 0.0
        self.counts: Counter[str] = Counter()  # of scans, by the column that was abnormal
        self._lateness = np.zeros(len(_LATENESS_STEPS) + 1)
        parts: dict[str, list[Series]] = defaultdict(list)
        try:
            for chunk in self._chunks():
                times = np.array(chunk["time"], float)
                due = np.r_[self.end, times[:-1] + self.period]
                gaps = np.flatnonzero(times - due > self.period / 2)
                self.end = float(times[-1]) + self.period
                times = np.insert(times, gaps, due[gaps])
                self._count(chunk)
                for name, values in self._signals(chunk):
                    parts[name].append(thinned(times, np.insert(values, gaps, np.nan), self.group))
            self.steps = batch.steps()
        except (ValueError, TypeError, KeyError) as error:
            problem = f"is damaged ({type(error).__name__}: {error})"
            raise InputError(problem, "Copy it again.", file=str(run.path)) from None
        self.series = {name: Series.joined(pieces) for name, pieces in parts.items()}
        # Scans that were missed at the very end have no row to count them.
        missed = sum(part.run.about.get("missed", 0) for part in batch.parts)
        self.counts["scan.missed"] = max(self.counts["scan.missed"], missed)
        self.figures = batch.error_figures()
        self.logbook = Logbook()
        self.event_counts: Counter[str] = Counter()
        self.events = self._most_urgent(most_events)

    def lateness_within(self, share: float) -> float:
        """Return the lateness that this share of the scans kept to, rounded up by 1 % at most."""
        step = int(np.searchsorted(np.cumsum(self._lateness), share * self._lateness.sum()))
        largest = float(self.series["lateness"].finite.max(initial=0))
        return min(float(np.r_[_LATENESS_STEPS, np.inf][step]), largest)

    def _chunks(self) -> Iterator[dict[str, tuple[Any, ...]]]:
        names = [name for name, column in self.batch.columns.items() if column.exported]
        names += ["scan.missed", "scan.read_failure", "scan.write_failure"]
        rows = islice(self.batch.rows(names), self.scans)  # a live run goes on growing
        while chunk := list(islice(rows, self.group * max(_CHUNK // self.group, 1))):
            yield dict(zip(names, zip(*chunk, strict=True), strict=True))

    def _count(self, chunk: dict[str, tuple[Any, ...]]) -> None:
        self.counts["scan.missed"] += sum(chunk["scan.missed"])
        for name in ("scan.read_failure", "scan.write_failure"):
            self.counts[name] += sum(map(bool, chunk[name]))
        for sensor in self.settings.sensors:
            qualities = chunk[f"{sensor}.quality"]
            self.counts[f"{sensor}.quality"] += len(qualities) - qualities.count(GOOD)
        steps = np.searchsorted(_LATENESS_STEPS, np.array(chunk["lateness"], float))
        self._lateness += np.bincount(steps, minlength=len(self._lateness))

    def _signals(self, chunk: dict[str, tuple[Any, ...]]) -> Iterator[tuple[str, Reals]]:
        def numbers(name: str) -> Reals:
            return np.array(chunk[name], float)

        for name in self.settings.sensors:
            bad = np.array(chunk[f"{name}.quality"], object) != GOOD
            yield name, np.where(bad, np.nan, numbers(name))
            yield f"{name}.quality", np.where(bad, 1.0, np.nan)
            yield f"{name}.setpoint", numbers(f"{name}.setpoint")
        for name, actuator in self.settings.actuators.items():
            applied, demand = numbers(name), numbers(f"{name}.demand")
            differs = abs(demand - applied) > 1e-4 * (actuator.range[1] - actuator.range[0])
            # A demand holds until the next scan, so its line needs that scan too.
            differs[1:] |= differs[:-1].copy()
            yield name, applied
            yield f"{name}.demand", np.where(differs, demand, np.nan)
        for name in self.settings.loops:
            yield (
                f"{name}.mode",
                np.array(list(map(_MODE_CODES.__getitem__, chunk[f"{name}.mode"]))),
            )
        yield "lateness", numbers("lateness")
        yield "scan.missed", np.where(numbers("scan.missed") > 0, numbers("scan.missed"), np.nan)
        yield from ((name, numbers(name)) for name in chunk if name.startswith(STATES))

    def _most_urgent(self, most: int) -> list[Event]:
        ranked: dict[int, list[tuple[int, Event]]] = defaultdict(list)
        for position, event in enumerate(self.batch.events()):
            self.logbook.add(event)
            self.event_counts[event.kind] += 1
            rank = ranked[_URGENCY.get(event.kind, len(_URGENCY))]
            if len(rank) < most:
                rank.append((position, event))
        kept = [entry for rank in sorted(ranked) for entry in ranked[rank]][:most]
        return [event for _, event in sorted(kept)]
