"""What the plant has felt of the actuators between two checks, and how well that is known."""

import math
from collections.abc import Sequence

import numpy as np

from .plan import MonitorPlan
from .structure import Structure

# How far a healthy actuator may be off. The last is of its range too.
_OF_RANGE, _OF_VALUE, _AT_MOST = 0.005, 0.05, 0.05
_BEND = 0.05  # of its moves between two checks, where the model is not linear in it


class Inputs:
    """Append a row to `rows` for each scan period, with NaN for a value that is not known."""

    def __init__(self, plan: MonitorPlan, structure: Structure) -> None:
        self._actuators, self._quickness = plan.actuators, structure.fastest * plan.period
        self._bends = [0.0 if linear else _BEND for linear in structure.linear]
        model = plan.model
        self._lags = []  # each actuator's shortest and longest dead time, in whole scans
        for actuator in plan.actuators:
            delay = model.delay(actuator.signal) / plan.period
            spread = plan.tolerances.get(model.delays.get(actuator.signal, ""), 0.0) / plan.period
            self._lags.append((max(math.floor(delay - spread), 0), math.ceil(delay + spread)))
        self.longest = max((longest for _, longest in self._lags), default=0)
        self.unknown = [math.nan] * len(plan.actuators)
        self.rows: list[Sequence[float]] = [self.unknown] * self.longest

    @property
    def scans(self) -> int:
        """How many have been appended since the last `take`."""
        return len(self.rows) - self.longest

    def take(self) -> list[float]:
        """Return each actuator's mean over those scans, and then how far each may be from it."""
        rows, scans = self.rows, len(self.rows) - self.longest
        means, slacks = [], []
        for index, (shortest, longest) in enumerate(self._lags):
            values = [row[index] for row in rows[self.longest - longest : len(rows) - shortest]]
            actuator, mean = self._actuators[index], sum(values) / scans
            # The mean hides when an input moved, which matters the more, the quicker the plant is.
            share = min(self._bends[index] + self._quickness * scans / 4, 1.0)
            if shortest == longest and mean == mean:
                doubt = share * (max(values) - min(values))
            else:
                mean, doubt = _over_all_lags(values, scans, actuator.range, share)
            means.append(mean)
            span = actuator.range[1] - actuator.range[0]
            slack = min(_OF_RANGE * span + _OF_VALUE * abs(mean), _AT_MOST * span)
            slacks.append(max(slack, actuator.follows_within) + doubt)
        del rows[:scans]
        return means + slacks


def _over_all_lags(
    values: list[float], scans: int, ends: tuple[float, float], share: float
) -> tuple[float, float]:
    """Return the middle of the means that any dead time gives, and the doubt about it."""
    if values.count(values[0]) == len(values) and values[0] == values[0]:
        return values[0], 0.0
    given = np.array(values)
    lowest, highest = (np.where(np.isnan(given), end, given) for end in ends)
    window = np.full(scans, 1 / scans)
    low, high = (
        np.convolve(lowest, window, "valid").min(),
        np.convolve(highest, window, "valid").max(),
    )
    return float(low + high) / 2, float((high - low) / 2 + share * np.ptp(lowest))
