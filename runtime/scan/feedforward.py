"""Adds formulas to a law's demands, and hides them from the law."""

from collections.abc import Sequence

from ...controllers.contract import Vector
from .board import Board


class Feedforward:
    def __init__(self, loop: str, board: Board) -> None:
        wiring = board.rig.settings.loops[loop]
        given = wiring.feedforward
        by_position = (
            {wiring.drives.index(name): text for name, text in given.items()}
            if isinstance(given, dict)
            else {0: given or "0"}
        )
        self._formulas = {
            position: board.formulas.hold(loop, "feedforward", text)
            for position, text in by_position.items()
        }
        self._added = dict.fromkeys(self._formulas, 0.0)
        self._own: Vector = ()  # the law's latest demand
        self._total: list[float] = []

    def update(self) -> None:
        """Take the formulas' present values, which then stand for the loop's period."""
        self._added = {
            at: f.value if f.value == f.value else 0.0 for at, f in self._formulas.items()
        }
        self._total = []

    def added_to(self, demand: Vector) -> list[float]:
        self._own = demand
        self._total = [value + self._added.get(at, 0.0) for at, value in enumerate(demand)]
        return self._total

    def taken_off(self, applied: Sequence[float]) -> list[float]:
        # There and back would differ by rounding, and so look like a limit.
        return [
            self._own[at] if self._total[at : at + 1] == [value] else value - self._added.get(at, 0)
            for at, value in enumerate(applied)
        ]
