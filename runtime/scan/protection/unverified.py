"""Warns when a setpoint leaves the range that the design was verified for."""

from typing import TYPE_CHECKING

from .contract import Watch

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [UnverifiedWatch(board, loops)] if board.rig.verified_setpoints else []


class UnverifiedWatch:
    """It tells once each time, and sounds nothing: the plant may well be fine there."""

    def __init__(self, board: "Board", loops: "list[Loop]") -> None:
        self._board, names = board, list(board.rig.sensors)
        self._watched = [
            (index, names[index], loop)
            for loop in loops
            for index in loop.sensors
            if names[index] in board.rig.verified_setpoints
        ]
        self._judged: list[float] | None = None
        self._told: set[int] = set()

    def look(self) -> None:
        board = self._board
        if (values := board.setpoints.values) is self._judged:  # a change makes a new list
            return
        self._judged = values
        for index, name, loop in self._watched:
            if not (warning := board.rig.unverified(name, values[index])):
                self._told.discard(index)
            elif loop.mode != "auto":
                self._judged = None
            elif index not in self._told:
                self._told.add(index)
                board.tell("warning", name, warning)
