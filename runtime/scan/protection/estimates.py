"""Trips when the estimator's numerics fail."""

from typing import TYPE_CHECKING

from .contract import Finding, Watch

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [EstimatorWatch(board)] if board.estimator else []


class EstimatorWatch:
    def __init__(self, board: "Board") -> None:
        self._board = board

    def look(self) -> list[Finding] | None:
        # Cleared, so that the next scan tries again.
        failure, self._board.estimator_failure = self._board.estimator_failure, ""
        return (
            [Finding("trip", "estimator", f"the estimator failed: {failure}")] if failure else None
        )
