"""Notices a loop that is kept waiting by several failures, of which none is bad enough alone."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .contract import Finding, Watch
from .flicker import Flicker

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [Starvation(loop, board) for loop in loops]


class Starvation:
    """One culprit alone is left to its own watch, so that it raises one alarm."""

    def __init__(self, loop: "Loop", board: "Board") -> None:
        self._loop, self._board = loop, board
        # Two failures in a row may each last for `hold_for`.
        hold_for, period = board.rig.settings.safety.hold_for, board.rig.period
        self._flicker = Flicker(2 * (hold_for + period), period)
        self._culprits: dict[str, float] = {}  # when each last kept the loop waiting
        self._alarmed = False

    def look(self) -> list[Finding] | None:
        if self._loop.waits_for or not self._flicker.calm:
            return list(self._judge())
        return None

    def _judge(self) -> Iterator[Finding]:
        loop, flicker, time = self._loop, self._flicker, self._board.time
        culprit, loop.waits_for = loop.waits_for, ""
        flicker.note(time, bool(culprit))
        if culprit:
            self._culprits[culprit] = time
        names = [name for name, last in self._culprits.items() if time - last <= flicker.span]
        waited = f"{loop.name} keeps waiting for {' or '.join(names)}"
        if len(names) > 1 and (flicker.lasting or flicker.mostly) and culprit:
            yield Finding("trip", loop.name, f"{waited}: {flicker.how_often}")
        if len(names) > 1 and flicker.often and not self._alarmed:
            self._alarmed = True
            yield Finding("alarm", f"{loop.name}.flicker", f"{waited}: {flicker.how_often}")
        elif self._alarmed and not flicker.often:
            self._alarmed = False
            yield Finding(
                "alarm-cleared", f"{loop.name}.flicker", f"{loop.name} has its turns again"
            )
