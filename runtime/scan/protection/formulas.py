"""Trips when a moving limit or a feedforward has been bad for too long."""

from typing import TYPE_CHECKING

from .contract import Finding, Watch
from .flicker import Flicker

if TYPE_CHECKING:
    from ..board import Board
    from ..formulas import HeldFormula
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [FormulaWatch(formula, board) for formula in board.formulas.held]


class FormulaWatch:
    def __init__(self, formula: "HeldFormula", board: "Board") -> None:
        self._formula, self._board = formula, board
        self._flicker = Flicker(board.rig.settings.safety.hold_for, board.rig.period)
        self._alarmed = False

    def look(self) -> list[Finding] | None:
        formula, flicker = self._formula, self._flicker
        if flicker.calm and not formula.is_bad:
            return None
        flicker.note(self._board.time, formula.is_bad)
        what, findings = f"{formula.key} of {formula.source}", []
        source = f"{formula.source}.{formula.key}"
        if flicker.often != self._alarmed:
            self._alarmed = flicker.often
            findings.append(
                Finding("alarm", source, f"{what} was bad for {flicker.how_often}")
                if flicker.often
                else Finding("alarm-cleared", source, f"{what} is seldom bad now")
            )
        if flicker.lasting or flicker.mostly:
            why = self._board.formulas.why(formula.text) if formula.is_bad else "it is mostly bad"
            findings.append(Finding("trip", formula.source, f"{what} cannot be computed: {why}"))
        return findings
