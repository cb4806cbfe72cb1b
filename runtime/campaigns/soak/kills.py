"""Kills the run of a sound procedure once in each step, and resumes it from its record."""

import random
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

from ....config.durations import describe
from ....config.errors import InputError
from ....config.schema.events import SimulationEvent
from ...execution.clocks import VirtualClock
from ...execution.lifecycle import RunSummary, execute
from ...execution.resumption import Resumption
from ...links.plc import reply_timeout
from ...rig.rig import Rig
from ...signals import Command, Event, Readings, Sample
from ...simulation.guarded_plant import GuardedPlant
from ...simulation.in_process import InProcessLink
from ...simulation.plant import truth_names
from ...simulation.virtual_time import without_waiting
from .checks.invariants import Violation
from .checks.procedure import ProcedureChecker, Step, is_finished
from .operator import SoakOperator
from .planning.plan import Plan

_CUT = SimulationEvent.model_construct(at=0.0, fault="link-lost")
_LONGEST_GAP = 4  # watchdog times


class KilledBatch:
    """`rig` has no events, and `steps` holds the seconds that each takes without faults."""

    def __init__(
        self, rig: Rig, steps: Mapping[str, float], seed: int, checks: Counter[str]
    ) -> None:
        self.plant = GuardedPlant(rig, seed)
        self._rig, self._seed, self._checks = rig, seed, checks
        self._random = random.Random(f"{seed}:kills")
        self._kills = {name: self._random.uniform(0, seconds) for name, seconds in steps.items()}
        self._procedure = ProcedureChecker(rig, (), checks)
        self._step, self._step_began = "", 0.0
        self._violation: Violation | None = None

    def run(self, duration: float, stem: Path) -> None:
        """Record each part in a file whose name begins as `stem`. Raises Violation."""
        steps: list[Step] = []
        resumption = None
        for part in count(1):
            began, out = self.plant.time, Path(f"{stem}-{part}.sqlite")
            summary = self._run_part(max(duration - began, self._rig.period), out, resumption)
            for step in summary.steps:
                steps.append(step | {key: began + (step[key] or 0.0) for key in ("start", "end")})
            if not self._operator.stopping or is_finished(self._rig, steps):
                break
            try:
                resumption = Resumption(out, self._rig, None, rehearsed_gap=self._wait())
            except InputError as error:
                raise Violation("resume", f"it cannot be resumed: {error.problem}") from None
        self._procedure.conclude(steps)
        if not is_finished(self._rig, steps):
            stands = summary.failure or f"it stands in the step {self._step!r}"
            raise Violation("resume", f"after {describe(duration)} and {part - 1} kills, {stands}")

    def _run_part(self, duration: float, out: Path, resumption: Resumption | None) -> RunSummary:
        rig, clock = self._rig, VirtualClock()
        self._operator = SoakOperator(rig, Plan(), self._seed, self._judge)
        self._must_take_up = resumption is not None
        link = InProcessLink(self.plant, _Later(clock, self.plant.time), reply_timeout(rig))
        work = execute(
            rig,
            link,
            clock,
            about={"command": "soak", "seed": self._seed},
            auto=resumption is None,
            duration=duration,
            out=out,
            operator=self._operator,
            truth=truth_names(rig),
            listen=False,
            resume=resumption.catch_up if resumption else None,
            resumable=True,
        )
        summary = without_waiting(work)
        if self._violation:
            raise self._violation
        return summary

    def _judge(
        self, readings: Readings, sample: Sample, obeyed: Sequence[Command], trip: Event | None
    ) -> None:
        plant, (step,) = self.plant, sample.step
        if self._must_take_up:
            self._must_take_up = False
            self._operator.take_up()
        try:
            self._procedure.scan(plant, readings, obeyed, step)
        except Violation as violation:
            self._violation = violation
            self._operator.stop()
        if step != self._step:
            self._step, self._step_began = step, plant.time
        due = self._kills.get(step)
        if due is not None and plant.time + self._rig.period >= self._step_began + due:
            del self._kills[step]
            # As after `kill -9`, the plant gets no last write.
            self._killed_at, self._cut = plant.time, plant.faults.begin(_CUT, plant.time)
            self._operator.stop()

    def _wait(self) -> float:
        """Leave the plant to itself, and return for how long. The procedure is held from now."""
        rig, plant, hold = self._rig, self.plant, [Command("recipe", value="hold")]
        self._checks["resume"] += 1
        unseen = Readings.lost("killed", len(rig.sensors), len(rig.actuators))
        for _ in range(self._random.randint(1, round(_LONGEST_GAP * rig.watchdog / rig.period))):
            self._procedure.scan(plant, unseen, hold, self._step)
            plant.catch_up(plant.time + rig.period)
        plant.faults.end(self._cut)
        return plant.time - self._killed_at


class _Later:
    """A run's clock, in the time of a plant that has been running for longer."""

    speed = 1.0

    def __init__(self, clock: VirtualClock, offset: float) -> None:
        self._clock, self._offset = clock, offset

    def start(self) -> None:
        self._clock.start()

    def now(self) -> float:
        return self._clock.now() + self._offset

    async def approach(self, deadline: float) -> bool:
        return await self._clock.approach(deadline - self._offset)
