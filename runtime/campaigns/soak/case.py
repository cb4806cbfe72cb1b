"""One case of a soak test: up to a day of one run, or of batches, from one seed."""

import asyncio
import math
import random
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ....config.errors import InputError
from ....config.schema.rig import RigSettings
from ...execution.clocks import Clock, VirtualClock, WallClock
from ...execution.lifecycle import RunSummary, execute
from ...links.core.address import Address
from ...links.core.contract import Link, UnreachableError
from ...links.plc import PlcLink, reply_timeout
from ...records.run_file import RunFile
from ...rig.rig import Rig
from ...signals import Command, Event, Readings, Sample
from ...simulation.guarded_plant import GuardedPlant
from ...simulation.in_process import InProcessLink
from ...simulation.plant import truth_names
from ...simulation.plc.program import VirtualPlc
from ...simulation.plc.server import served
from ...simulation.stalls import stalling
from ...simulation.virtual_time import without_waiting
from .checker import OutputChecker, Violation
from .growth import Census
from .operator import SoakOperator
from .plan import Plan, draw_plan
from .recovery import ControlChecker
from .trends import episode_of, widen


@dataclass(frozen=True)
class Case:
    seed: int
    duration: float
    episode: float
    faults: int  # in each episode
    bands: Mapping[str, float]  # see `ControlChecker`
    over: str | None
    speed: float
    keep: str | None  # the folder for its run files
    detailed: bool  # whether the result holds its first episode, if it has no violation to show


def run_case(rig: Rig, case: Case) -> dict[str, Any]:
    """Return the case's counts, and its violation if it has one. It ends at the first."""
    trial = _Trial(rig, case)
    with tempfile.TemporaryDirectory() as scratch:
        work = trial.run(Path(case.keep or scratch))
        if case.over:
            asyncio.run(work)
        else:
            without_waiting(work)
    return trial.result()


class _Trial:
    def __init__(self, rig: Rig, case: Case) -> None:
        self._rig, self._case = rig, case
        self._census = Census(round(case.duration / rig.period), virtual_time=not case.over)
        self._checks: Counter[str] = Counter()
        self._scans = self._missed = self._in_auto = self._tripped = self._commands = 0
        self._faults: list[tuple[float, str]] = []
        self._trips: list[tuple[float, str]] = []
        self._reached: dict[str, list[float]] = {}
        self._episode: dict[str, Any] | None = None
        self._digest = 0
        self._violation: Violation | None = None
        self._start = self._time = 0.0  # of the present run, and within it

    async def run(self, folder: Path) -> None:
        case = self._case
        length = case.episode if self._rig.true_model.batch else case.duration
        # Drawn and not counted up, or the soaks of seeds 0 and 1 would share their batches.
        seeds = random.Random(f"{case.seed}:batches")
        try:
            for batch in range(math.ceil(case.duration / length - 1e-9)):
                self._start, self._time = batch * length, 0.0
                seed = seeds.randrange(2**31) if batch else case.seed
                out = folder / f"soak-{case.seed}-{batch + 1}.sqlite"
                try:
                    await self._run_once(seed, min(length, case.duration - self._start), out)
                except Violation:
                    with suppress(InputError):  # a crash may have left no run file
                        self._look_back(out, violated=True)
                    raise
                self._look_back(out, violated=False)
                if not case.keep:
                    out.unlink()
            self._checks["growth"] += 1
            self._census.conclude()
        except Violation as violation:
            self._violation = violation

    def result(self) -> dict[str, Any]:
        violation, now = self._violation, self._start + self._time
        faults = [fault for fault in self._faults if not violation or fault[0] <= now]
        return {
            "scans": self._scans,
            "missed": self._missed,
            "in_auto": self._in_auto,
            "tripped": self._tripped,
            "commands": self._commands,
            "faults": Counter(kind for _, kind in faults),
            "trips": Counter(source for _, source in self._trips),
            "checks": self._checks,
            "digest": f"{self._digest % 2**64:016x}",
            "violation": violation and [violation.invariant, now, violation.message],
            "reached": self._reached,
            "episode": self._episode,
        }

    def _look_back(self, out: Path, violated: bool) -> None:
        """Note how far the plant went, and the episode that the report is to draw."""
        length = self._case.episode
        with RunFile(out) as run:
            widen(self._reached, self._rig, run)
            if violated:
                # Recovery is judged in the first scan after its episode, so look a little back.
                start, end = max(self._time / length - 0.05, 0) // 1 * length, self._time
            elif self._case.detailed and not self._episode:
                start, end = 0.0, min(length, self._time)
            else:
                return
            self._episode = episode_of(self._rig, run, start, end)
        start, end = self._start + start, self._start + end
        self._episode |= {"start": start, "length": end - start, "violated": violated}
        for kind, marks in (("faults", self._faults), ("trips", self._trips)):
            self._episode[kind] = [(t - start, name) for t, name in marks if start <= t <= end]

    async def _run_once(self, seed: int, duration: float, out: Path) -> None:
        case = self._case
        plan = draw_plan(self._rig, seed, duration, case.episode, case.faults)
        self._faults += [(self._start + time, kind) for time, kind in plan.faults]
        rig, scans_before = _with_events(self._rig, plan), self._scans
        self._outputs: OutputChecker | None = None
        self._control = ControlChecker(rig, plan.watches, case.bands, self._checks)
        self._operator = SoakOperator(rig, plan.script, seed, self._judge)
        async with _connected(rig, seed, case) as (self._plant, self._link, clock):
            try:
                summary = await execute(
                    rig,
                    stalling(self._link, rig, clock),
                    clock,
                    about={"command": "soak", "seed": seed, "over": case.over},
                    auto=True,
                    duration=duration,
                    out=out,
                    overwrite=True,
                    operator=self._operator,
                    truth=truth_names(rig),
                    plant_events=lambda: self._plant.events,
                    listen=False,
                )
            except (InputError, UnreachableError):
                raise
            except Exception as error:
                crash = Violation("completion", f"the run crashed: {type(error).__name__}: {error}")
                raise self._violation or crash from None
        self._missed += summary.missed
        self._trips += [(self._start + t.time, t.source) for t in summary.trips]
        if self._violation:
            raise self._violation
        self._check_end(summary, duration, self._scans - scans_before)
        self._control.conclude()

    def _judge(
        self, readings: Readings, sample: Sample, obeyed: Sequence[Command], trip: Event | None
    ) -> None:
        if not self._outputs:  # only an open link knows its resolutions
            watchdog = self._rig.watchdog * max(self._case.speed, 1.0)
            self._outputs = OutputChecker(
                self._rig, self._plant, watchdog, self._link.resolutions, self._checks
            )
        self._time = sample.time
        self._scans += 1
        self._commands += len(obeyed)
        if trip:
            self._tripped += 1
        elif "manual" not in sample.modes:
            self._in_auto += 1
        # A connection that is down holds fewer tasks and files, which is not to be compared.
        if not (self._scans % self._census.gap or readings.failure or self._plant.faults.link):
            self._census.count((self._start + sample.time) / self._case.duration)
        try:
            self._outputs.scan(sample.time, readings, obeyed, trip is not None)
            self._control.scan(readings, sample, trip)
        except Violation as violation:
            self._violation = violation
            self._operator.stop()

    def _check_end(self, summary: RunSummary, duration: float, scans: int) -> None:
        self._checks["completion"] += 1
        due = max(math.ceil(duration / self._rig.period - 1e-9), 1)
        if scans + summary.missed < due and summary.failure:
            raise Violation("completion", summary.failure)
        rows, expected = 0, 0
        with RunFile(summary.run) as run:
            outputs = [f"{name}.output" for name in self._rig.actuators]
            for row in run.rows(["scan.tick", "scan.missed", *outputs]):
                if row[0] != expected + row[1]:
                    raise Violation("record", f"scan {expected} is neither recorded nor missed")
                rows, expected = rows + 1, row[0] + 1
                self._digest = hash((self._digest, row))
        self._checks["record"] += rows
        if not rows == scans == due - summary.missed:
            counts = f"{scans} ran, {rows} are recorded and {summary.missed} count as missed"
            raise Violation("record", f"of {due} scans, {counts}")


def _with_events(rig: Rig, plan: Plan) -> Rig:
    """Return the rig with the plan's events in place of its own, so that its record holds them."""
    document = deepcopy(rig.document)
    document.override("simulation.events", plan.events)
    return replace(rig, document=document, settings=RigSettings.parse(document.table))


@asynccontextmanager
async def _connected(
    rig: Rig, seed: int, case: Case
) -> AsyncIterator[tuple[GuardedPlant, Link, Clock]]:
    if not case.over:
        plant, clock = GuardedPlant(rig, seed), VirtualClock()
        yield plant, InProcessLink(plant, clock, reply_timeout(rig)), clock
        return
    # The PLC is in this process, so that the checker sees its plant.
    plc = VirtualPlc(rig, speed=case.speed, seed=seed)
    address = Address("modbus" if case.over == "modbus" else "opc.tcp", "127.0.0.1")
    async with served(plc, [address]) as (listening,):
        cycling = asyncio.create_task(plc.run())
        try:
            yield plc.plant, PlcLink(rig, listening, simulated=True), WallClock(case.speed)
        finally:
            cycling.cancel()
            (ending,) = await asyncio.gather(cycling, return_exceptions=True)
        if isinstance(ending, Exception):
            raise Violation("completion", str(ending))
