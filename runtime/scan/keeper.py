"""An override in its loop."""

from collections.abc import Sequence

from ...controllers.override import Override
from ..rig.loop_plan import OverridePlan
from ..signals import GOOD
from .board import Board

_RELEASE_TURNS = 20  # without acting, before an override is reported as over; noise would chatter


class Keeper:
    """Gives the override one reading a period, in every mode, so that it is never caught cold.

    Through a blip the override goes by its prediction. The operator is told when it takes over,
    and when it hands back.
    """

    def __init__(self, plan: OverridePlan, period: float, board: Board) -> None:
        self._plan, self._board = plan, board
        self._override = Override(plan.response, plan.bounds, period, plan.time)
        self._idle_turns = _RELEASE_TURNS
        self._observed = False  # in the period that is running
        self._blind_turns = 0
        self._most_blind_turns = board.rig.settings.safety.hold_for / period + 1

    def observe(self, standing: Sequence[float]) -> None:
        board, plan = self._board, self._plan
        if not self._observed and board.qualities[plan.sensor] == GOOD:
            self._override.observe(board.readings[plan.sensor], standing[plan.position])
            self._observed = True

    def advance(self, applied: Sequence[float]) -> None:
        self._override.advance(applied[self._plan.position])
        self._blind_turns = 0 if self._observed else self._blind_turns + 1
        self._observed = False
        if self._blind_turns > self._most_blind_turns:
            self._override.forget()

    def clip(self, demand: list[float]) -> bool:
        """Keep `demand` within the bounds, in place. Return whether that changes an output."""
        position, (low, high) = self._plan.position, self._plan.range
        wanted = demand[position]
        allowed = demand[position] = self._override.nearest(wanted)
        return min(max(allowed, low), high) != min(max(wanted, low), high)

    def constrain(self, demand: list[float]) -> bool:
        """The same for the controller's own demand, with news for the operator."""
        name, tell = self._plan.name, self._board.tell
        if self.clip(demand):
            if self._idle_turns >= _RELEASE_TURNS:
                tell("override", name, f"the output is limited to keep {name} in bounds")
            self._idle_turns = 0
            return True
        self._idle_turns += 1
        if self._idle_turns == _RELEASE_TURNS:
            tell("override", name, "the controller has the output again")
        return False
