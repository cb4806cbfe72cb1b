"""Feeds the monitor with what was commanded and read, and reports what it finds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ....controllers.monitor.causes import explain
from ....controllers.monitor.monitor import Monitor
from ....controllers.monitor.plan import MonitorPlan, memory
from ...signals import GOOD
from .contract import Finding, Watch

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop

SOURCE = "monitor"
_LONGEST_STALL = 10  # strides that are judged like any other; over a longer gap it coasts
_LONGEST_GAP = 24 * 3600.0  # seconds before a resumed run


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    plan, settings = board.rig.monitor, board.rig.settings.monitor
    return [MonitorWatch(board, plan, settings.action == "trip")] if plan and settings else []


class MonitorWatch:
    def __init__(self, board: "Board", plan: MonitorPlan, trips: bool) -> None:
        self._board, self._period = board, plan.period
        self._trips = trips
        self._sensors = [list(board.rig.sensors).index(sensor.name) for sensor in plan.sensors]
        self._monitor = _resumed(board, plan) if board.resumed else Monitor(plan)
        self._watched = list(zip(self._sensors, self._monitor.evidence, strict=True))
        self._rows, self._due = self._monitor.inputs.rows, 0
        self._next_by = -math.inf  # a later scan has missed one
        self._asleep = self._blind = False
        self._told: set[tuple[int, int]] = set()  # sensors and sides
        self._standing: list[Finding] | None = None  # the trip, while its cause stands
        self._found_at = math.inf
        board.memories[SOURCE] = self._monitor.progress

    def look(self) -> list[Finding] | None:
        board, rows = self._board, self._rows
        unusual = board.read.failure or board.write_failure or board.shadow or board.disturbed_by
        if unusual or self._blind or board.time > self._next_by or board.now >= board.expiry:
            self._catch_up()
        else:
            rows.append(board.actuators.written)
        self._next_by = board.time + 1.5 * self._period
        if len(rows) >= self._due:
            return self._check()
        for sensor, evidence in self._watched:
            if not evidence.calm_above < board.readings[sensor] < evidence.calm_below:
                return self._check()
        return self._standing

    def _catch_up(self) -> None:
        """Say what the plant has felt since the last scan, where that is not simply the write."""
        board, monitor = self._board, self._monitor
        felt: Sequence[float] = board.actuators.written
        if board.shadow:
            felt = [value if math.isfinite(value) else math.nan for value in board.read.readbacks]
        # While the link is down, the PLC may have got a write, or restarted.
        failed = bool(board.read.failure or board.write_failure)
        if failed or (self._blind and not board.shadow):
            felt = monitor.inputs.unknown
        self._blind = failed
        if self._next_by > -math.inf:
            last = self._next_by - 1.5 * self._period
            scans = round((board.time - last) / self._period)
            held = scans
            if board.now >= board.expiry:  # from when the PLC holds the safe values
                held = min(max(math.ceil((board.expiry - last) / self._period), 0), scans)
            for count, values in ((held, felt), (scans - held, board.actuators.safe)):
                if count > _LONGEST_STALL * monitor.structure.stride:
                    monitor.coast(count, values)
                else:
                    self._rows += [list(values)] * count
        self._due = monitor.inputs.longest + monitor.due
        if board.disturbed_by:
            self._asleep = True

    def _check(self) -> list[Finding] | None:
        board, monitor = self._board, self._monitor
        if self._asleep:
            monitor.forget()
            self._asleep = bool(board.disturbed_by)
        readings, qualities = board.readings, board.qualities
        monitor.check(
            [readings[i] if qualities[i] == GOOD else math.nan for i in self._sensors],
            board.parameters,
        )
        self._due = monitor.inputs.longest + monitor.due
        off = {(i, evidence.side) for i, evidence in enumerate(monitor.evidence) if evidence.side}
        return self._report(off) if off or self._told or monitor.failure else None

    def _report(self, off: set[tuple[int, int]]) -> list[Finding] | None:
        board, monitor = self._board, self._monitor
        if monitor.failure:
            off.add((-1, 0))
        new, self._told = off - self._told, off and off | self._told
        if not off:
            self._standing, self._found_at = None, math.inf
            return (
                None
                if self._trips
                else [Finding("alarm-cleared", SOURCE, "the model explains the readings again")]
            )
        if new:
            message = "; and ".join(self._message(sensor) for sensor, _ in sorted(new))
            if not self._trips:
                return [Finding("alarm", SOURCE, message)]
            self._standing = self._standing or [Finding("trip", SOURCE, message)]
            self._found_at = min(self._found_at, board.time)
        elif board.time - self._found_at > memory(self._period):
            # A model that is wrong at the safe values must not bar a reset for ever.
            self._standing = None
            if not board.trip:
                monitor.forget()
                self._told, self._found_at = set(), math.inf
        return self._standing

    def _message(self, sensor: int) -> str:
        board, monitor = self._board, self._monitor
        if sensor < 0:
            return f"the monitor cannot follow the plant: {monitor.failure}"
        unit = board.rig.sensors[monitor.plan.sensors[sensor].name].unit
        return explain(monitor, sensor, unit, board.actuators.written)


def _resumed(board: "Board", plan: MonitorPlan) -> Monitor:
    """Go on from the earlier run's plants. If they are others, doubt all that is not measured."""
    resumed: Mapping[str, Any] = board.resumed
    monitor = Monitor(plan)
    if not monitor.restore(resumed.get("watches", {}).get(SOURCE)):
        initial = {**plan.initial, **dict(zip(plan.model.states, board.state, strict=True))}
        return Monitor(replace(plan, initial=initial, charge_is_known=False))
    scans = round(min(max(resumed.get("gap", 0.0), 0.0), _LONGEST_GAP) / plan.period)
    unsure = min(scans, math.ceil(board.watchdog / plan.period))
    monitor.coast(unsure, monitor.inputs.unknown)
    monitor.coast(scans - unsure, board.actuators.safe)
    return monitor
