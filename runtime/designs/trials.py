"""Runs a rig's own laws on the nonlinear model, and tells whether they lose the plant."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...config.durations import describe
from ...config.loading.rig_limits import plain_copy
from ...plants.linearization import Matrix
from ..links.core.contract import SimulationError
from ..rig.rig import Rig, resolve_rig
from ..scan.scan import Scan
from ..signals import scan_time
from ..simulation.plant import SimulatedPlant

MOST_SCANS = 12_000  # of one trial
# A trial is of the control alone: no trip may end it, and no switch may look like hunting.
_TABLES = ("plant", "loops", "setpoints", "procedure", "estimator", "scan")
_KEYS = {
    "sensors": ("signal", "unit", "formula", "setpoint_range", "noise"),
    "actuators": ("signal", "unit", "range", "rate", "safe", "at_least", "at_most"),
}
_NUDGE = 0.005  # of a range, so that no plant starts balanced on an unstable steady state
_SWING = 0.02  # of a range; smaller moves are no hunting
_SWINGS = 6
_DECAY = 0.85  # over two cycles; less is as good as none


@dataclass(frozen=True)
class Trial:
    """Each array has a row for each scan."""

    rig: Rig
    setpoints: Matrix  # of `sensors`; NaN while a loop is out of auto
    readings: Matrix
    shares: Matrix  # of the ranges of `actuators`
    sensors: Sequence[str]  # those that follow the recipe
    actuators: Sequence[str]  # those that the loops drive
    breakdown: str  # why it ended early
    is_complete: bool  # whether a procedure came to its end
    all_readings: Matrix
    all_outputs: Matrix

    @classmethod
    def of(cls, rig: Rig, parameters: Mapping[str, float], seconds: float) -> "Trial":
        """Run a `bare` rig on the plant with these parameters."""
        rig = replace(rig, true_model=rig.model.changed(parameters))
        plant, scan = SimulatedPlant(rig), Scan(rig, auto=True, confirms=True)
        rows, breakdown = [], ""
        for tick in range(round(seconds / rig.period) + 1):
            try:
                plant.advance(time := scan_time(tick, rig.period))
            except SimulationError as error:
                breakdown = str(error)
                break
            sample = scan.step(tick, time, readings := plant.measure())
            if scan.trip or scan.board.complete:
                breakdown = scan.trip.message if scan.trip else ""
                break
            plant.actuate(sample.outputs)
            scan.written(sample)
            is_auto = sample.modes.count("auto") == len(sample.modes)
            rows.append([is_auto, *sample.setpoints, *readings.values, *sample.outputs])

        count, plans = len(rig.sensors), rig.loops.values()
        table = np.reshape(rows, (-1, 1 + 2 * count + len(rig.actuators)))
        auto, setpoints, values, outputs = np.split(table, [1, 1 + count, 1 + 2 * count], axis=1)
        inner = {plan.inner_sensor for plan in plans}
        held = [index for plan in plans for index in plan.sensors if index not in inner]
        driven = [index for plan in plans for index in plan.actuators]
        low, high = np.array([actuator.range for actuator in rig.actuators.values()]).T
        return cls(
            rig,
            np.where(auto, setpoints, np.nan)[:, held],
            values[:, held],
            ((outputs - low) / (high - low))[:, driven],
            [list(rig.sensors)[index] for index in held],
            [list(rig.actuators)[index] for index in driven],
            breakdown,
            scan.board.complete,
            values,
            outputs,
        )

    def hunting(self, even_if_it_passes: bool) -> str:
        """Tell of an actuator that swings on and on, while the setpoints keep their course."""
        for (start, end), (column, name) in itertools.product(
            self._stretches(), enumerate(self.actuators)
        ):
            shares = self.shares[start:end, column]
            turns = _turning_points(shares)
            swings = abs(np.diff(shares[turns]))
            for last in range(len(swings), _SWINGS - 1, -1):
                first, times = last - _SWINGS, turns[last - _SWINGS : last + 1]
                cycle = (times[-1] - times[0]) * 2 / _SWINGS
                goes_on = even_if_it_passes or len(shares) - times[-1] < cycle
                if goes_on and swings[last - 2 : last].min() > _DECAY * swings[first:last].max():
                    return (
                        f"{name} swings through {100 * swings[last - 1]:.0f} % of its range every "
                        f"{describe(cycle * self.rig.period)}"
                    )
        return ""

    def lost(self) -> str:
        """Tell of a reading that has not come back, and will not, at the last setpoints."""
        start, end = [(0, 0), *self._stretches()][-1]
        if end < len(self.shares) or end - start < 40:
            return ""
        marks = [(start + end) // 2, (start + 3 * end) // 4, end - 1]
        errors, late = abs(self.setpoints - self.readings)[marks], self.shares[marks[1] :]
        pinned = np.all(late < 1e-9, axis=0) | np.all(late > 1 - 1e-9, axis=0)
        early_move, late_move = np.diff(self.shares[marks], axis=0)
        drifts = (early_move * late_move > 0) & (abs(late_move) > 1.5 * abs(early_move) + _NUDGE)
        for column, (before, then, now) in enumerate(errors.T):
            if now < 1e-4 * abs(self.readings[:, column]).max():
                continue
            # A slow plant at full power still makes steady headway.
            stalls = then - now <= min(0.02 * now, max(0.5 * (before - then), 1e-9 * now))
            if (pinned.any() and stalls) or (drifts.any() and now > then > before):
                name = self.actuators[int((pinned if pinned.any() else drifts).argmax())]
                return (
                    f"{self.sensors[column]} ends at {self.readings[-1, column]:.4g} for a "
                    f"setpoint of {self.setpoints[-1, column]:.4g}, with {name} "
                    f"{'at its limit' if pinned.any() else 'drifting off'}"
                )
        return ""

    def _stretches(self) -> Iterator[tuple[int, int]]:
        """Yield the scans between which every setpoint keeps its direction, in auto."""
        directions = np.nan_to_num(np.sign(np.diff(self.setpoints, axis=0)), nan=2.0)
        changes = np.flatnonzero(np.diff(directions, axis=0).any(axis=1)) + 2
        for start, end in itertools.pairwise([0, *changes.tolist(), len(self.setpoints)]):
            if end - start > _SWINGS and not np.isnan(self.setpoints[start:end]).any():
                yield start, end


def _turning_points(shares: Matrix) -> list[int]:
    """Return the scans at which an output turns round, and then moves by a whole swing."""
    values, turns = shares.tolist(), []
    extreme, direction = 0, 1.0
    for scan, value in enumerate(values):
        moved = direction * (value - values[extreme])
        if moved > 0:
            extreme = scan
        elif moved < -_SWING:
            turns.append(extreme)
            extreme, direction = scan, -direction
    return turns


def bare(rig: Rig) -> Rig:
    """Return the rig with its control alone, on its own model. Raises InputError."""
    given = rig.document.table
    table: dict[str, Any] = {name: given[name] for name in _TABLES if name in given}
    for part, keys in _KEYS.items():
        table[part] = {
            name: {key: value for key, value in signal.items() if key in keys}
            for name, signal in given[part].items()
        }
    simulation = rig.settings.simulation
    initial = {} if simulation.model else dict(simulation.initial)
    for index in (index for plan in rig.loops.values() for index in plan.actuators):
        name, actuator = list(rig.actuators.items())[index]
        low, high = actuator.range
        start = min(max(initial.get(name, rig.model.inputs[actuator.signal].start), low), high)
        initial[name] = start + _NUDGE * (high - low) * (1 if start < (low + high) / 2 else -1)
    table["simulation"] = {"initial": initial}
    return resolve_rig(replace(rig.document, table=plain_copy(table)), rig.design)
