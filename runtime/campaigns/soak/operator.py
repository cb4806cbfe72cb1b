"""The operator of a soak test: follows the plan, resets trips, and shows each scan to a judge."""

import math
import random
from collections.abc import Callable, Iterable, Sequence

from ...operator import Operator
from ...rig.rig import Rig
from ...signals import Command, Event, Readings, Sample
from .planning.plan import Plan

Judge = Callable[[Readings, Sample, Sequence[Command], Event | None], None]
_REACTION = (2, 20)  # scans before each attempt at a reset
_RESUME = Command("recipe", value="resume")


class SoakOperator(Operator):
    """`judge` gets each scan after its write, with the commands that were obeyed, and any trip."""

    def __init__(self, rig: Rig, plan: Plan, seed: int, judge: Judge) -> None:
        super().__init__(plan.script)
        self._rig, self._judge = rig, judge
        self._by_step = dict(plan.by_step)
        self._random = random.Random(f"{seed}:operator")
        self._remedy_at = math.inf
        self._remedy: Sequence[Command] = ()
        self._given: list[Command] = []
        self._unjudged: tuple[Readings, Sample, Event | None] | None = None

    def take_commands(self, time: float) -> list[Command]:
        if time >= self._remedy_at:
            self._remedy_at = math.inf
            for command in self._remedy:
                self.send(command)
        given = self._given = super().take_commands(time)
        return given

    def show(
        self, readings: Readings, sample: Sample, scans: int, missed: int, trip: Event | None
    ) -> None:
        if sample.events:
            self.events.clear()  # nobody reads them
            if any(
                e.kind == "alarm-cleared" and e.source.endswith(".remote") for e in sample.events
            ):
                self.take_up()
        if trip:
            self._react(sample.time, Command("ack"), Command("reset"))
        if sample.step:
            self._attend_procedure(sample, trip)
        if self._given:
            self._unjudged = readings, sample, trip
        else:
            self._judge(readings, sample, (), trip)

    def answer(self, verdicts: Iterable[Event]) -> None:
        verdicts = list(verdicts)
        super().answer(verdicts)
        if not self._unjudged:
            return
        (readings, sample, trip), self._unjudged = self._unjudged, None
        outcomes = zip(self._given, verdicts, strict=True)
        obeyed = [command for command, verdict in outcomes if verdict.kind == "command"]
        if any(command.kind == "reset" for command in obeyed):
            self.take_up()
        self._judge(readings, sample, obeyed, trip)

    def take_up(self) -> None:
        """Go back to auto, and on with any procedure."""
        for loop in self._rig.loops:
            if loop not in self._rig.settings.loops_with_steps:
                self.send(Command("mode", loop, "auto"))
        if self._rig.settings.procedure:
            self.send(_RESUME)

    def _react(self, time: float, *remedy: Command) -> None:
        if self._remedy_at == math.inf:
            self._remedy_at = time + self._rig.period * self._random.randint(*_REACTION)
            self._remedy = remedy

    def _attend_procedure(self, sample: Sample, trip: Event | None) -> None:
        if script := self._by_step.pop(sample.step[0], None):
            self.follow((sample.time + after, command) for after, command in script)
        if not trip and any(a.active and a.source in ("dose", "procedure") for a in sample.alarms):
            self._react(sample.time, _RESUME)
