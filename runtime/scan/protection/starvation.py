"""Notices loops that lose their turns: to missed scans, or to several small failures in turn."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .contract import Finding, Watch
from .flicker import Flicker

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    # Faster than real time, a missed scan says nothing about the rig.
    missed = [MissedScans(board)] if board.watchdog <= board.rig.watchdog else []
    return [*missed, *(Starvation(loop, board) for loop in loops)]


class MissedScans:
    """Stalls and slow replies, each too short for the watchdog. Control goes on, so it alarms."""

    def __init__(self, board: "Board") -> None:
        self._board, self._late = board, 1.5 * board.rig.period
        self._flicker = Flicker(board.watchdog, board.rig.period)

    def look(self) -> list[Finding] | None:
        board, flicker = self._board, self._flicker
        if board.elapsed < self._late and flicker.calm:
            return None
        stood = flicker.often
        if self._late <= board.elapsed < board.watchdog:
            flicker.note(board.time - board.elapsed + board.rig.period, True)
        flicker.note(board.time, False)
        if flicker.often == stood:
            return None
        if stood:
            return [Finding("alarm-cleared", "scan", "scans are seldom missed now")]
        why = "the computer stalls, or the replies are too slow for the period"
        return [Finding("alarm", "scan", f"scans were missed for {flicker.how_often}: {why}")]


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
