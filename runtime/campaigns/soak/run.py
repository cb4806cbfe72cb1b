"""One run of a soak test: the real runner, a plan, and the checkers beside the plant."""

import asyncio
import math
import pickle
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

from ....config.errors import InputError
from ....config.schema.rig import RigSettings
from ...execution.clocks import Clock, VirtualClock, WallClock
from ...execution.lifecycle import RunSummary, execute
from ...links.core.contract import Link, UnreachableError
from ...records.run_file import RunFile
from ...rig.rig import Rig
from ...signals import Command, Event, Readings, Sample
from ...simulation.guarded_plant import GuardedPlant
from ...simulation.in_process import InProcessLink
from ...simulation.plant import truth_names
from ...simulation.plc.process import HilLink
from ...simulation.plc.program import VirtualPlc
from ...simulation.plc.server import rehearsed
from ...simulation.stalls import stalling
from .checks.checker import OutputChecker
from .checks.handshake import check_ending
from .checks.invariants import Violation
from .checks.procedure import ProcedureChecker, is_finished
from .checks.recovery import ControlChecker
from .checks.silence import SilenceChecker
from .operator import SoakOperator
from .planning.plan import Plan

_MOST_EVENTS = 50  # that the plant holds as objects, or its flicker would look like a leak


class CheckedRun:
    """It ends at its first violation. `observe` is shown each scan, before it is judged."""

    def __init__(
        self,
        rig: Rig,
        plan: Plan,
        seed: int,
        checks: Counter[str],
        bands: Mapping[str, float],
        observe: Callable[[GuardedPlant, Readings, Sample], None] | None = None,
    ) -> None:
        self.rig, self.plan = with_events(rig, plan), plan
        self.operator = SoakOperator(rig, plan, seed, self._judge)
        self.time, self._tick = 0.0, 0
        self.scans = self.in_auto = self.tripped = self.commands = self.digest = 0
        self.summary: RunSummary | None = None  # unless it has crashed
        self._seed, self._checks, self._observe = seed, checks, observe
        self._outputs: OutputChecker | None = None
        self._control = ControlChecker(self.rig, plan.watches, bands, checks)
        self._silence = SilenceChecker(rig, checks)
        self._procedure = ProcedureChecker(rig, plan.faults, checks)
        self._violation: Violation | None = None
        self._packed_events: list[bytes] = []

    async def run(
        self, duration: float, out: Path, over: str | None = None, speed: float = 1.0
    ) -> RunSummary:
        """Raises Violation. A run that its `operator` has been told to stop is judged that far."""
        rig, seed = self.rig, self._seed
        self._watchdog = rig.watchdog * max(speed, 1.0)
        async with _connected(rig, seed, over, speed) as (self._plant, self._link, clock):
            try:
                self.summary = await execute(
                    rig,
                    stalling(self._link, rig, clock),
                    clock,
                    about={"command": "soak", "seed": seed, "over": over},
                    auto=True,
                    duration=duration,
                    out=out,
                    overwrite=True,
                    operator=self.operator,
                    truth=truth_names(rig),
                    plant_events=self._plant_events,
                    listen=False,
                )
            except (InputError, UnreachableError):
                raise
            except Exception as error:
                crash = Violation("completion", f"the run crashed: {type(error).__name__}: {error}")
                raise self._violation or crash from None
        if self._violation:
            raise self._violation
        if not self.operator.stopping:
            self._check_end(self.summary, duration)
            check_ending(self.rig, self._plant, self.summary, self._checks)
            self._control.conclude()
            self._procedure.conclude(self.summary.steps)
        return self.summary

    def _judge(
        self, readings: Readings, sample: Sample, obeyed: Sequence[Command], trip: Event | None
    ) -> None:
        plant = self._plant
        if not self._outputs:  # only an open link knows its resolutions
            resolutions = self._link.resolutions
            self._outputs = OutputChecker(
                self.rig, plant, self._watchdog, resolutions, self._checks
            )
        # Faster than real time, missed scans are to be expected.
        if sample.tick > self._tick + 1 and self._watchdog == self.rig.watchdog:
            self._silence.miss(self._tick, sample.tick)
        self.time, self._tick = sample.time, sample.tick
        self.scans += 1
        self.commands += len(obeyed)
        if trip:
            self.tripped += 1
        elif "manual" not in sample.modes:
            self.in_auto += 1
        if len(plant.events) > _MOST_EVENTS:
            self._packed_events.append(pickle.dumps(plant.events))
            plant.events.clear()
        if self._observe:
            self._observe(plant, readings, sample)
        try:
            failed = self._outputs.scan(readings, sample, obeyed, trip is not None)
            if failed or self._silence.failures:
                self._silence.scan(sample, failed, trip is not None)
            self._control.scan(readings, sample, trip)
            if sample.step:
                self._procedure.scan(plant, readings, obeyed, sample.step[0])
        except Violation as violation:
            self._violation = violation
            self.operator.stop()

    def _plant_events(self) -> Iterator[Event]:
        for packed in self._packed_events:
            yield from pickle.loads(packed)
        yield from self._plant.events

    def _check_end(self, summary: RunSummary, duration: float) -> None:
        self._checks["completion"] += 1
        due = max(math.ceil(duration / self.rig.period - 1e-9), 1)
        if is_finished(self.rig, summary.steps):
            due = self._tick + 1
        if self.scans + summary.missed < due and summary.failure:
            raise Violation("completion", summary.failure)
        rows, expected = 0, 0
        with RunFile(summary.run) as run:
            outputs = [f"{name}.output" for name in self.rig.actuators]
            for row in run.rows(["scan.tick", "scan.missed", *outputs]):
                if row[0] != expected + row[1]:
                    raise Violation("record", f"scan {expected} is neither recorded nor missed")
                rows, expected = rows + 1, row[0] + 1
                self.digest = hash((self.digest, row))
        self._checks["record"] += rows
        if not rows == self.scans == due - summary.missed:
            counts = f"{self.scans} ran, {rows} are recorded and {summary.missed} count as missed"
            raise Violation("record", f"of {due} scans, {counts}")


def with_events(rig: Rig, plan: Plan) -> Rig:
    """Return the rig with the plan's events in place of its own, so that its record holds them."""
    document = deepcopy(rig.document)
    document.override("simulation.events", plan.events)
    return replace(rig, document=document, settings=RigSettings.parse(document.table))


@asynccontextmanager
async def _connected(
    rig: Rig, seed: int, over: str | None, speed: float
) -> AsyncIterator[tuple[GuardedPlant, Link, Clock]]:
    if not over:
        plant, clock = GuardedPlant(rig, seed), VirtualClock()
        yield plant, InProcessLink(plant, clock), clock
        return
    # The PLC is in this process, so that the checker sees its plant.
    plc = VirtualPlc(rig, speed=speed, seed=seed, protocol=over)
    async with rehearsed(plc, over) as listening:
        cycling = asyncio.create_task(plc.run())
        try:
            yield plc.plant, HilLink(rig, listening, None, lockstep=False), WallClock(speed)
        finally:
            cycling.cancel()
            (ending,) = await asyncio.gather(cycling, return_exceptions=True)
        if isinstance(ending, Exception):
            raise Violation("completion", str(ending))
