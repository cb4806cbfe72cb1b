"""One control loop: its turns, its mode, and bumpless transfer."""

import math
from collections.abc import Sequence

from ...config.loading.user_code import UserCodeError
from ...controllers.contract import BRIEF_PAUSE, ControllerSettings, Known
from ..rig.rig import Rig
from ..signals import GOOD, Mode, picker
from .board import Board
from .feedforward import Feedforward
from .limiting.keeper import Keeper
from .outlets import CascadeOutlet, make_outlet

_BRIDGE_TURNS = 5  # over which the offset between the output and a new demand fades


class Loop:
    """Whatever the controller raises, and a demand that is not finite, ends up in `cause`."""

    def __init__(self, name: str, rig: Rig, board: Board) -> None:
        plan = rig.loops[name]
        self.name = name
        self.sensors = plan.sensors
        self.actuators = plan.actuators
        self.outlet = make_outlet(plan, board, [a.signal for a in rig.actuators.values()])
        self.mode: Mode = "manual"
        self.cause = ""
        self.waits_for = ""  # what has failed, and so has kept it from its latest scan
        self._board = board
        self._controller = rig.build_controller(name)
        fed = rig.settings.loops[name].feedforward
        self._feedforward = Feedforward(name, board) if fed else None
        self._preview = self._setpoints_ahead if plan.controller.needs_preview else None
        self._complaint = ""
        self._wants_estimates = plan.controller.needs_estimates or bool(plan.context.estimated)
        self._keepers: list[tuple[Keeper, int, int]] = []  # its rank there, and which demand
        self._watched = list(plan.sensors)
        self._own = picker(plan.sensors)
        self._width = len(plan.context.inputs)
        self._scans = plan.scans
        self._period_so_far: list[list[float]] = []
        self._due = True
        self._away: float | None = math.inf  # periods for which it has been out of control
        self._entering = False  # the bridge follows a change of mode, and not a blip
        self._demanded = False  # in the period that is running
        self._demand: Sequence[float] | None = None  # the controller's latest, unless it is held
        self._bridge_turns = _BRIDGE_TURNS
        self._bridging = False
        self._offsets: list[float] = []

    @property
    def acts_through(self) -> "Loop | None":
        """The loop that moves the actuators for it, or None if one on the way is out of auto."""
        if self.mode != "auto":
            return None
        return self.outlet.inner.acts_through if isinstance(self.outlet, CascadeOutlet) else self

    @property
    def pauses(self) -> bool:
        """Whether it will go on as it was, after a mere moment out of control."""
        return self._remembers(min(self._controller.remembers_for, BRIEF_PAUSE))

    @property
    def tuning(self) -> ControllerSettings | None:
        """What its controller runs with, if that can be retuned."""
        return self._controller.tuning

    def retune(self, settings: ControllerSettings) -> None:
        self._controller.retune(settings)
        if self.mode == "auto" and self._controller.remembers_for == math.inf:
            self.hold()  # no integral takes up the change, so it is bridged

    def guard_with(self, keeper: Keeper, rank: int) -> None:
        self._keepers.append((keeper, rank, keeper.kept.levers[rank].position))
        if not rank:
            self._watched.append(keeper.sensor)

    def switch(self, mode: Mode) -> None:
        if mode != self.mode:
            self.outlet.note_mode(self.mode, mode)
            self.mode = mode
            self._away = math.inf if mode == "safe" else self._away or 0
            self.hold()

    def wait(self, culprit: str) -> None:
        """Hold through a failure. What the controller has learnt stays."""
        self.waits_for, self._entering = culprit, False
        self.hold()

    def hold(self) -> None:
        """Keep the outputs where they are, and take up control from there without a bump."""
        self.outlet.hold()
        self._demand = None
        self._bridge_turns = _BRIDGE_TURNS

    def is_limited(self, applied: list[float]) -> bool:
        """Whether the controller has asked for something, and got something else."""
        return self._demand is not None and self.outlet.got(applied) != list(self._demand)

    def elapse(self, applied: list[float]) -> None:
        """Let one scan period pass, with all actuators at `applied`."""
        got = self.outlet.got(applied)
        if self._scans > 1:
            self._period_so_far.append(got)
            if len(self._period_so_far) < self._scans:
                return
            got = [_mean(values) for values in zip(*self._period_so_far, strict=True)]
            self._period_so_far.clear()
        own = self._feedforward.taken_off(got) if self._feedforward else got
        try:
            if self._demanded:
                self._controller.advance(own)
            else:
                self._controller.coast(own)
        except Exception as error:
            self._fail(error)
        if self._away is not None:
            self._away += 1
        self._due, self._demanded = True, False

    def control(self) -> None:
        """In auto: hold through a bad reading, or set new demands if it is this loop's turn."""
        board, outlet = self._board, self.outlet
        if not outlet.engaged:
            self._away = self._away or 0
            self.hold()
            return
        try:
            for index in self._watched:
                if board.qualities[index] != GOOD:
                    self._keep_bounds_without(list(board.rig.sensors)[index])
                    return
            if outlet.waits_for:
                self._keep_bounds_without(outlet.waits_for)
            elif self._due:
                self._due = False
                values = self._values_for(self._constrained_demand())
                self._demanded = True
                bridged = self._bridge_turns and self._controller.blends
                outlet.put(self._bridge(values) if bridged else values)
        except Exception as error:
            self._fail(error)

    def _keep_bounds_without(self, sensor: str) -> None:
        """The guard may still move an output that is held."""
        self.wait(sensor)
        if self._keepers and self._away is None:
            demand = self.outlet.holding()
            if self._guarded(demand):
                self.outlet.put(self._values_for(demand))

    def _guarded(self, demand: list[float]) -> bool:
        """Keep `demand` within the limits, in place. Return whether that has changed it."""
        wanted = demand[:]
        for keeper, rank, position in self._keepers:
            demand[position] = keeper.allowed(rank, demand[position])
        return demand != wanted

    def _values_for(self, demand: Sequence[float]) -> Sequence[float]:
        values = self.outlet.values_for(demand)
        # The controller's own demand has been checked already.
        if values is not self._demand and not math.isfinite(sum(values)):
            raise _BadDemand(f"its demand was split into {list(values)}")
        return values

    def _remembers(self, periods: float) -> bool:
        return not self.outlet.moved and (self._away or 0) <= periods

    def _constrained_demand(self) -> Sequence[float]:
        board, own = self._board, self._own
        known = Known(own(board.setpoints.values), own(board.setpoints.slopes), own(board.readings))
        if self._wants_estimates:
            known.estimates, known.inputs = self.outlet.model_view()
            known.parameters, known.preview = list(board.parameters), self._preview
        if feedforward := self._feedforward:
            feedforward.update()
        if self._away is not None:
            if not self._remembers(self._controller.remembers_for):
                got = self.outlet.got(board.actuators.written)
                self._controller.start(known, feedforward.taken_off(got) if feedforward else got)
            self._away, self._entering = None, True
            self._bridging = self.outlet.moved = False
        demand = self._demand = self._controller.demand(known)
        if len(demand) != self._width or not math.isfinite(sum(demand)):
            raise _BadDemand(self._controller.complaint or f"it demanded {list(demand)}")
        if self._controller.complaint != self._complaint:
            self._complaint = self._controller.complaint
            board.tell("warning", self.name, self._complaint or "its controller works again")
        if feedforward:
            demand = self._demand = feedforward.added_to(demand)
        if self._keepers:
            demand = list(demand)
            # A bound has waited long enough for a blip, and does not wait for its bridge too.
            if self._guarded(demand) and not self._entering:
                self._bridge_turns, self._bridging = 0, False
        return demand

    def _setpoints_ahead(self, seconds: Sequence[float]) -> list[list[float]]:
        return [self._board.setpoints.ahead(sensor, seconds) for sensor in self.sensors]

    def _bridge(self, values: Sequence[float]) -> list[float]:
        if self._bridge_turns == _BRIDGE_TURNS:
            standing = self.outlet.standing()
            self._offsets = [old - new for old, new in zip(standing, values, strict=True)]
            self._bridge_turns -= 1
            # A bridge that was cut short moves at once, or a flickering sensor would stop control.
            if not self._bridging:
                self._bridging = True
                return standing
        share = self._bridge_turns / _BRIDGE_TURNS
        self._bridge_turns -= 1
        self._bridging = self._bridge_turns > 0
        return [new + share * offset for new, offset in zip(values, self._offsets, strict=True)]

    def _fail(self, error: Exception) -> None:
        self._demand = None
        kind = "" if isinstance(error, UserCodeError | _BadDemand) else f"{type(error).__name__}: "
        self.cause = f"the controller of {self.name} failed: {kind}{error}"
        if not isinstance(error, _BadDemand):
            self._board.crash = self._board.crash or self.cause


class _BadDemand(Exception):
    """The controller has finished its turn, with nothing that could be written."""


def _mean(values: Sequence[float]) -> float:
    # Exact for equal values, so that rounding never looks like a limit.
    return values[0] + sum(value - values[0] for value in values) / len(values)
