"""One side of one kept sensor: who gives way to it, and what the operator is told."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ....config.durations import describe
from ....controllers.clamping import clamp
from ....controllers.guard.forecast import Forecast
from ....controllers.guard.governor import Governor, PredictionError
from ....controllers.guard.tracker import Tracker
from ...signals import GOOD
from ..protection.contract import Finding
from .levers import ActuatorLever, make_lever

if TYPE_CHECKING:
    from ..board import Board
    from .constraints import Constraint

_RELEASE_TURNS = 20  # without acting, before it is reported as over; noise would chatter
_LEAST_PATIENCE = 60.0  # seconds for which a limit may be out of reach without an alarm
_HELP_BEYOND = 0.002  # of the way to the limit; so the limit's own lever stays at its end


class Keeper:
    """Its own lever gives way first. While that is not enough, the others go towards safe."""

    def __init__(
        self, tracker: Tracker, sign: int, board: "Board", constraints: "Mapping[int, Constraint]"
    ) -> None:
        self._tracker, self._sign, self._board = tracker, sign, board
        self.kept, self._constraints = tracker.kept, constraints
        self.sensor = list(board.rig.sensors).index(self.kept.name)
        self._bound, self._side = self.kept.bounds[sign > 0], "below" if sign > 0 else "above"
        self._setpoints = [list(board.rig.sensors).index(n) for n in tracker.dynamics.setpoints]
        self._ranks: dict[int, tuple[ActuatorLever, Governor]] = {}
        self._governor = self._rank(0)[1]
        own = self.kept.levers[0]
        period = board.rig.loops[own.loop].context.period if own.loop else board.rig.period
        self._release = max(_RELEASE_TURNS * period, own.timing.hold)
        self._patience = max(_LEAST_PATIENCE, 2 * own.timing.hold)
        self._asked_at = self._acted_at = self._exhausted_at = -math.inf
        self._exhausted_since = math.inf
        self.acting = self._alarming = False
        self._failure = ""

    def allowed(self, rank: int, demand: float, is_dose: bool = False) -> float:
        """Return a lever's demand, or else what this limit leaves of it."""
        board, time = self._board, self._board.time
        if rank and time - self._exhausted_at > self._release:
            return demand
        lever, governor = self._ranks.get(rank) or self._rank(rank)
        lever.only_yields = is_dose or rank > 0
        for place, sensor in enumerate(self._setpoints):
            wanted = board.setpoints.values[sensor]
            self._tracker.setpoints[place] = wanted if wanted == wanted else board.readings[sensor]
        reading = board.readings[self.sensor] if board.qualities[self.sensor] == GOOD else math.nan
        try:
            allowed = governor.allowed(demand, time, reading)
        except PredictionError as error:
            self._failure = str(error)
            return lever.safe
        if not rank:
            self._asked_at = time
            if governor.shortfall > _HELP_BEYOND * self.kept.scale / 2:
                self._exhausted_at = time
        if allowed == demand:
            return demand
        ends = lever.ends(demand)
        if (allowed := clamp(allowed, *ends)) == clamp(demand, *ends):
            return demand
        self._acted_at = time
        if not self.acting:
            self.acting, name = True, self.kept.name
            board.tell("override", name, f"the output is limited to keep {name} in bounds")
        return allowed

    def yields_to_safe(self, rank: int) -> bool:
        """Whether a lever is expected to give way towards its safe value."""
        if rank:
            return True
        lever, governor = self._ranks[0]
        low, high = lever.range
        return governor.harmful * (lever.safe - (low + high) / 2) < 0

    def look(self) -> list[Finding] | None:
        board, name = self._board, self.kept.name
        if self.acting and board.time - self._acted_at > self._release:
            self.acting = False
            owner = "controller" if self.kept.levers[0].loop else "recipe"
            board.tell("override", name, f"the {owner} has the output again")
        if failure := self._failure:
            self._failure = ""
            self._governor.reconsider()
            return [Finding("trip", "guard", f"the guard of {name} failed: {failure}")]
        if board.time - self._exhausted_at > self._release:
            self._exhausted_since = math.inf
            if self._alarming:
                self._alarming = False
                asked = board.time - self._asked_at <= self._release
                news = "can be kept in bounds again" if asked else "is not guarded just now"
                return [Finding("alarm-cleared", self._source, f"{name} {news}")]
        elif not self._alarming:
            self._exhausted_since = min(self._exhausted_since, self._exhausted_at)
            if self._exhausted_at - self._exhausted_since >= self._patience:
                self._alarming = True
                limit = f"{self._bound:g} {board.rig.sensors[name].unit}".rstrip()
                message = (
                    f"{name} cannot be kept {self._side} {limit}, and that has lasted "
                    f"{describe(self._patience)}; the outputs stand where they do the least harm"
                )
                return [Finding("alarm", self._source, message)]
        return None

    @property
    def _source(self) -> str:
        return f"{self.kept.name}.keep_{self._side}"

    def _rank(self, rank: int) -> tuple[ActuatorLever, Governor]:
        plan, kept = self.kept.levers[rank], self.kept
        lever = make_lever(plan, self._board, self._constraints)
        bound = self._bound + self._sign * bool(rank) * _HELP_BEYOND * kept.scale
        must_stop = self._board.rig.model.batch or plan.loop is None
        forecast = Forecast(self._tracker, plan)
        governor = Governor(forecast, lever, plan.timing, kept, self._sign, bound, must_stop)
        self._ranks[rank] = lever, governor
        return lever, governor
