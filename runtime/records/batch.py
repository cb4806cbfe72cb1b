"""A batch: one run, or an interrupted run and those that resumed it, on one time axis."""

import logging
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path, PureWindowsPath
from typing import Any

from ...config.errors import InputError
from ..signals import Event
from .run_file import RunFile, figures_of

# Seconds from reading an earlier run to starting the record: at most, and as a rule.
_LONGEST_START, _USUAL_START = 600.0, 20.0
_log = logging.getLogger("reactorloop")


@dataclass(frozen=True)
class Part:
    """A run's place in its batch. `start` and `end` are the batch's seconds."""

    run: RunFile
    started: datetime
    start: float
    end: float


class Batch:
    """Reads like one run file, with the last run's rig and columns. Raises InputError."""

    def __init__(self, runs: Sequence[RunFile]) -> None:
        self.parts: list[Part] = []
        for run in runs:
            started, start = _started(run), 0.0
            if self.parts:
                before = self.parts[-1]
                # Never before the end of the last, even if the computer's clock was set back.
                start = max(before.start + (started - before.started).total_seconds(), before.end)
            self.parts.append(Part(run, started, start, start + run.length()))
        self.last = runs[-1]
        self.columns = self.last.columns
        # The run that came before these, if there was one.
        self.missing = str(_resumed(runs[0]).get("run", ""))

    @classmethod
    def ending_with(cls, run: RunFile, opened: ExitStack, known: Sequence[Path] = ()) -> "Batch":
        """Find the runs that `run` resumed: beside it, where they were made, or among `known`."""
        runs = [run]
        while _resumed(runs[0]) and (earlier := _find_earlier(runs, known)):
            runs.insert(0, opened.enter_context(earlier))
        return cls(runs)

    def verify(self) -> None:
        """Raise InputError for a damaged file, and warn of what the record lacks."""
        for part in self.parts:
            part.run.verify()
        if self.missing:
            _log.warning("The batch began in %s, which was not found.", self.missing)

    def clock(self, seconds: float) -> datetime:
        """Return the clock time, as at the plant. A simulation's counts the plant's seconds."""
        part = self.parts[max(bisect_right(self.parts, seconds, key=lambda p: p.start) - 1, 0)]
        moment = part.started + timedelta(seconds=seconds - part.start)
        # A record holds only an offset, so only a computer in its zone knows of summer time.
        with suppress(OSError, OverflowError):
            if part.started.astimezone().utcoffset() == part.started.utcoffset():
                return moment.astimezone()
        return moment

    def rows(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        for part in self.parts:
            if not part.start and part.run is self.last:
                yield from part.run.rows(names)
                continue
            own = [name for name in names if name in part.run.columns]
            for row in part.run.rows(own):
                cells = dict(zip(own, row, strict=True))
                if "time" in cells:
                    cells["time"] = _moved(cells["time"], part)
                yield tuple(map(cells.get, names))

    def events(self) -> Iterator[Event]:
        for part in self.parts:
            for event in part.run.events():
                yield replace(event, time=_moved(event.time, part)) if part.start else event

    def steps(self) -> list[dict[str, Any]]:
        """Return what `RunFile.steps` does. A step that was resumed is listed once."""
        steps: list[dict[str, Any]] = []
        for part in self.parts:
            for position, step in enumerate(part.run.steps()):
                times = {k: _moved(step[k], part) for k in ("start", "end") if step[k] is not None}
                if not position and steps and steps[-1]["number"] == step["number"]:
                    steps[-1] |= step | times | {"start": steps[-1]["start"]}
                else:
                    steps.append(step | times)
        return steps

    def error_figures(self) -> dict[str, dict[str, float]]:
        found = defaultdict(list)
        for part in self.parts:
            for name, sums in part.run.error_sums().items():
                found[name].append(sums)
        return {name: figures_of(sums, self.last.period) for name, sums in found.items()}


def batches_of(runs: Sequence[RunFile], opened: ExitStack) -> list[Batch]:
    """Return each run's batch, leaving out a run that a later one among them has resumed."""
    paths = [run.path for run in runs]
    batches = [Batch.ending_with(run, opened, paths) for run in runs]
    resumed = {part.run.path.resolve() for batch in batches for part in batch.parts[:-1]}
    return [batch for batch in batches if batch.last.path.resolve() not in resumed]


def _moved(seconds: float, part: Part) -> float:
    return round(seconds + part.start, 9) if part.start else seconds


def _started(run: RunFile) -> datetime:
    try:
        started = datetime.fromisoformat(run.about["started"])
    except (KeyError, TypeError, ValueError):
        problem = "is damaged (it does not say when it started)"
        raise InputError(problem, "Copy it again.", file=str(run.path)) from None
    return started if started.tzinfo else started.astimezone()


def _resumed(run: RunFile) -> dict[str, Any]:
    """Return the progress that a run took up, or nothing."""
    options = run.about.get("scan")
    progress = options.get("resume") if isinstance(options, dict) else None
    return progress if isinstance(progress, dict) else {}


def _find_earlier(runs: list[RunFile], known: Sequence[Path]) -> RunFile | None:
    """Files are moved, renamed and overwritten, so each must prove that it is the one."""
    later = runs[0]
    taken_up = _resumed(later)
    recorded = str(taken_up.get("run", ""))
    beside = later.path.parent / PureWindowsPath(recorded).name  # which knows both separators
    seen = {run.path.resolve() for run in runs}
    named = [(beside, _LONGEST_START), (Path(recorded), _LONGEST_START)]
    for path, within in named + [(other, _USUAL_START) for other in known]:
        try:
            run = RunFile(path)
        except InputError:
            continue
        progress = run.about.get("progress")
        if (
            isinstance(progress, dict)
            and path.resolve() not in seen
            and (run.name, progress.get("time")) == (later.name, taken_up.get("time"))
            and -1 < _start_up(progress, later) < within
        ):
            return run
        run.close()
    return None


def _start_up(progress: dict[str, Any], later: RunFile) -> float:
    """Return how long before its start a run measured its gap, if that was from `progress`."""
    try:
        return float(_started(later).timestamp() - progress["wall"] - _resumed(later)["gap"])
    except (KeyError, TypeError):
        return math.nan
