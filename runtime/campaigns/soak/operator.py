"""The operator of a soak test: follows the plan, resets trips, and shows each scan to a judge."""

import math
import random
from collections.abc import Callable, Iterable, Sequence

from ...operator import Operator
from ...rig.rig import Rig
from ...signals import Command, Event, Readings, Sample

Judge = Callable[[Readings, Sample, Sequence[Command], Event | None], None]
_REACTION = (2, 20)  # scans before each attempt at a reset


class SoakOperator(Operator):
    """`judge` gets each scan after its write, with the commands that were obeyed, and any trip."""

    def __init__(
        self, rig: Rig, script: Iterable[tuple[float, Command]], seed: int, judge: Judge
    ) -> None:
        super().__init__(script)
        self._rig, self._judge = rig, judge
        self._random = random.Random(f"{seed}:operator")
        self._reset_at = math.inf
        self._given: list[Command] = []
        self._unjudged: tuple[Readings, Sample, Event | None] | None = None

    def take_commands(self, time: float) -> list[Command]:
        if time >= self._reset_at:
            self._reset_at = math.inf
            self.send(Command("ack"))
            self.send(Command("reset"))
        self._given = super().take_commands(time)
        return self._given

    def show(
        self, readings: Readings, sample: Sample, scans: int, missed: int, trip: Event | None
    ) -> None:
        self.events.clear()  # nobody reads them
        if trip and self._reset_at == math.inf:
            self._reset_at = sample.time + self._rig.period * self._random.randint(*_REACTION)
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
            for loop in self._rig.loops:
                self.send(Command("mode", loop, "auto"))
        self._judge(readings, sample, obeyed, trip)
