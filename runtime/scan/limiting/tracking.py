"""The guard's plants on the board. They follow in every mode, so it is never caught cold."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ....controllers.guard.plan import GuardPlan
from ....controllers.guard.tracker import Tracker
from ...signals import GOOD

if TYPE_CHECKING:
    from ..board import Board


class Tracking:
    def __init__(self, plan: GuardPlan, board: "Board") -> None:
        self._board = board
        self.trackers = [Tracker(plan, kept) for kept in plan.kept]
        self._filtered = board.rig.estimator is not None and board.rig.estimator.type == "ekf"
        board.memories["guard"] = lambda: {t.kept.name: t.progress() for t in self.trackers}
        self.restore()

    def restore(self) -> None:
        """Go on from the run before, or else from the estimates."""
        earlier = self._board.recalled("guard", {})
        for tracker in self.trackers:
            if not tracker.restore(earlier.get(tracker.kept.name, {})):
                tracker.restart(self._board.state)

    def advance(self, applied: Sequence[float]) -> None:
        for tracker in self.trackers:
            tracker.advance(applied)

    def correct(self) -> None:
        board = self._board
        good = [quality == GOOD for quality in board.qualities]
        for tracker in self.trackers:
            tracker.stand_at(board.actuators.written)  # as they were found, before any command
            if self._filtered and board.estimator and not board.estimator_failure:
                tracker.centre_on(board.state)
                tracker.estimate(board.parameters, board.estimator.deviations())
            tracker.correct(board.readings, good)
