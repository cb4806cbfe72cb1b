"""Makes a long signal short enough to draw, and keeps its spikes, steps and gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
KEPT_OF_A_GROUP = 5


@dataclass(frozen=True)
class Series:
    times: Reals
    values: Reals  # NaN is a gap

    @classmethod
    def joined(cls, parts: "list[Series]") -> "Series":
        """Return the parts end to end, without the points inside a level stretch or a gap."""
        times = np.concatenate([np.empty(0), *(part.times for part in parts)])
        values = np.concatenate([np.empty(0), *(part.values for part in parts)])
        same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        needed = np.ones(len(values), bool)
        needed[1:-1] = ~(same[1:] & same[:-1])
        return cls(times[needed], values[needed])

    @property
    def finite(self) -> Reals:
        return self.values[np.isfinite(self.values)]


def group_size(samples: int, most_points: int) -> int:
    """Return the size of the groups with which `thinned` keeps about `most_points` at most."""
    return 1 if samples <= most_points else -(-samples * KEPT_OF_A_GROUP // most_points)


def thinned(times: Reals, values: Reals, group: int) -> Series:
    """Keep the first, lowest, highest and last value of each `group` samples, and its first gap.

    A line through them covers the same pixels as one through all (M4, Jugel et al. 2014).
    """
    values = np.where(np.isfinite(values), values, np.nan)
    if group == 1:
        return Series(times.copy(), values)
    groups = np.pad(values, (0, -len(values) % group), "edge").reshape(-1, group)
    gaps = np.isnan(groups)
    picks = [
        gaps.argmin(axis=1),
        np.where(gaps, np.inf, groups).argmin(axis=1),
        np.where(gaps, -np.inf, groups).argmax(axis=1),
        group - 1 - gaps[:, ::-1].argmin(axis=1),
        gaps.argmax(axis=1),
    ]
    kept = np.unique(np.minimum(np.array(picks) + group * np.arange(len(groups)), len(values) - 1))
    return Series(times[kept], values[kept])
