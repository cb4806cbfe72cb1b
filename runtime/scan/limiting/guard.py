"""The guard in the scan. It is the weakest limit, and acts in auto and on what a recipe sets."""

import math
from typing import TYPE_CHECKING

from ..protection.contract import Finding
from .keeper import Keeper

if TYPE_CHECKING:
    from ..controls import Controls
    from .tracking import Tracking


class Guard:
    """Where two limits ask for opposite moves, the one that asks for the safe side wins."""

    def __init__(self, tracking: "Tracking", controls: "Controls") -> None:
        board = self._board = controls.board
        self._procedure, self._trackers = controls.procedure, tracking.trackers
        self._keepers = [
            Keeper(tracker, sign, board, controls.constraints)
            for tracker in self._trackers
            for sign, bound in zip((-1, 1), tracker.kept.bounds, strict=True)
            if math.isfinite(bound)
        ]
        turns = [(k, rank) for k in self._keepers for rank in range(len(k.kept.levers))]
        turns.sort(key=lambda turn: turn[0].yields_to_safe(turn[1]))
        self._free: dict[int, list[tuple[Keeper, int]]] = {}  # by actuator outside any loop
        loops = {loop.name: loop for loop in controls.loops}
        for keeper, rank in turns:
            lever = keeper.kept.levers[rank]
            if lever.loop:
                loops[lever.loop].guard_with(keeper, rank)
            else:
                self._free.setdefault(lever.actuators[0], []).append((keeper, rank))

    def look(self) -> list[Finding] | None:
        board, findings = self._board, []
        for tracker in self._trackers:
            if tracker.has_failed:
                # Afresh, so that a reset can succeed.
                tracker.restart(board.state)
                cause = f"the guard of {tracker.kept.name} failed: its model has no finite solution"
                findings.append(Finding("trip", "guard", cause))
        for keeper in self._keepers:
            findings += keeper.look() or ()
        return findings

    def reasons(self) -> dict[int, str]:
        """Return, by actuator, the sensor to whose limit it has given way of late."""
        acting = [keeper.kept for keeper in self._keepers if keeper.acting]
        return {index: kept.name for kept in acting for index in kept.levers[0].actuators}

    def hold_back(self) -> dict[int, float]:
        """Limit a recipe's demands in place. Return what it had asked for, by actuator."""
        asked, actuators = {}, self._board.actuators
        for index, turns in self._free.items():
            if index in actuators.scripted and not self._board.trip:
                dose = self._procedure.step.dose if self._procedure else None
                is_dose, value = dose is not None and dose.pump == index, actuators.demands[index]
                for keeper, rank in turns:
                    value = keeper.allowed(rank, value, is_dose)
                if value != actuators.demands[index]:
                    asked[index], actuators.demands[index] = actuators.demands[index], value
        return asked
