"""What the report of a soak test takes from a run file before that is removed."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ...records.run_file import RunFile
from ...reports.thinning import Reals, Series, group_size, thinned
from ...rig.rig import Rig
from ..sweeps.trial import trend_columns

_CHUNK = 10_000  # scans in memory at a time
_MOST_POINTS = 2_000  # of a trend
_MOST_EVENTS = 300


def episode_of(rig: Rig, run: RunFile, start: float, end: float) -> dict[str, Any]:
    """Return the `trends` and the last `events` of a stretch, with times counted from `start`."""
    columns = [*trend_columns(rig), *rig.sensors]
    group = group_size(math.ceil((end - start) / rig.period), _MOST_POINTS)
    parts: dict[str, list[Series]] = {name: [] for name in columns}
    for chunk in _chunks(run, ["time", *parts]):
        if chunk[0, 0] > end:
            break
        times, *others = chunk[(start <= chunk[:, 0]) & (chunk[:, 0] <= end)].T
        for name, values in zip(parts, others, strict=True) if times.size else ():
            parts[name].append(thinned(times - start, values, group))
    trends = {name: Series.joined(found) for name, found in parts.items()}
    events = [event for event in run.events() if start <= event.time <= end]
    return {
        "trends": {name: [s.times.tolist(), s.values.tolist()] for name, s in trends.items()},
        "events": [(e.time - start, e.kind, e.source, e.message) for e in events[-_MOST_EVENTS:]],
    }


def _chunks(run: RunFile, columns: Sequence[str]) -> Iterator[Reals]:
    rows = run.rows(columns)
    while chunk := list(islice(rows, _CHUNK)):
        yield np.array(chunk, float)
