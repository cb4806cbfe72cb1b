"""One case of a soak test, from one seed: twin runs, then up to a day of one run or of batches."""

import asyncio
import random
import shutil
import tempfile
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from ....config.errors import InputError
from ...records.run_file import RunFile
from ...rig.rig import Rig
from ...signals import Readings, Sample
from ...simulation.guarded_plant import GuardedPlant
from ...simulation.virtual_time import without_waiting
from ..interruption import Interrupted, interruptions_to
from .checks.blips import check_blips, check_quiet
from .checks.growth import Census
from .checks.invariants import Violation
from .checks.procedure import check_finished, is_finished
from .excursions import ExcursionLog
from .kills import KilledBatch
from .planning.plan import Plan, draw_plan
from .planning.traits import is_batch
from .planning.twins import draw_twins
from .run import CheckedRun, with_events
from .trends import episode_of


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
    detailed: bool  # whether the result holds its first episode
    # Of a procedure that ends by itself without faults: the seconds that each step takes.
    steps: Mapping[str, float] = field(default_factory=dict)


def run_case(rig: Rig, case: Case) -> dict[str, Any]:
    """Return the case's counts and violations. Raises Interrupted, with those so far."""
    trial = _Trial(rig, case)
    with interruptions_to(trial.interrupt), tempfile.TemporaryDirectory() as scratch:
        if trial.run_twins(Path(scratch)):
            work = trial.run_episodes(Path(case.keep or scratch))
            if case.over:
                asyncio.run(work)
            else:
                without_waiting(work)
    if trial.interrupted:
        raise Interrupted(trial.result())
    return trial.result()


class _Trial:
    def __init__(self, rig: Rig, case: Case) -> None:
        self.interrupted = False
        self._rig, self._case = rig, case
        self._census = Census(round(case.duration / rig.period), virtual_time=not case.over)
        self._checks: Counter[str] = Counter()
        self._totals: Counter[str] = Counter()
        self._counts: dict[str, Counter[str]] = {
            k: Counter() for k in ("faults", "patterns", "trips")
        }
        self._reached: dict[str, list[float]] = {}
        self._excursions: list[dict[str, Any]] = []
        self._violations: list[dict[str, Any]] = []
        self._episode: dict[str, Any] | None = None
        self._warnings: list[str] = []
        self._digest = self._scans = 0
        self._run: CheckedRun | None = None
        self._start = self._seconds = 0.0  # of the present run, and how far the case has come

    def interrupt(self) -> None:
        self.interrupted = True
        if self._run:
            self._run.operator.stop()

    def run_twins(self, scratch: Path) -> bool:
        """Return whether to go on: what only the twins can show does not end the case."""
        rig, case, checks = self._rig, self._case, self._checks
        length = min(case.episode, case.duration)
        busy = min(length, sum(case.steps.values()) or length)
        twins, summaries = draw_twins(rig, case.seed, busy), []
        for name, plan in (("sound", twins.sound), ("blips", twins.blipping)):
            if plan is None or self.interrupted:
                break
            self._run = run = CheckedRun(rig, plan, case.seed, Counter(), {})
            out = scratch / f"soak-{case.seed}-{name}.sqlite"
            try:
                summaries.append(without_waiting(run.run(length, out)))
                if name == "sound":
                    self._warnings = check_quiet(rig, summaries[0], twins.pushed_at, checks)
                elif not self.interrupted:
                    check_blips(rig, summaries[0], summaries[1], twins.pushed_at, checks)
            except Violation as violation:
                self._note(violation, run, out, twin=name)
                self._keep_twins(scratch)
                return violation.invariant in ("quiet", "keep", "blips")
        if case.steps and case.duration >= case.episode and not self.interrupted:
            batch = KilledBatch(with_events(rig, Plan()), case.steps, case.seed, checks)
            try:
                batch.run(case.episode, scratch / f"soak-{case.seed}-kills")
            except Violation as violation:
                violation.time = violation.time or batch.plant.time
                self._note(violation, run, None, twin="kills")
                self._keep_twins(scratch)
        return True

    def _keep_twins(self, scratch: Path) -> None:
        if folder := self._case.keep:
            Path(folder).mkdir(parents=True, exist_ok=True)
            for path in scratch.glob("*.sqlite"):
                shutil.copy(path, folder)

    async def run_episodes(self, folder: Path) -> None:
        rig, case = self._rig, self._case
        length = case.episode if is_batch(rig) else case.duration
        # Drawn and not counted up, or the soaks of seeds 0 and 1 would share their batches.
        seeds = random.Random(f"{case.seed}:batches")
        for batch in count():
            self._start = self._seconds
            if batch and case.duration - self._start < rig.period / 2:
                break
            seed = seeds.randrange(2**31) if batch else case.seed
            seconds = min(length, case.duration - self._start)
            plan = draw_plan(rig, seed, seconds, case.episode, case.faults, case.steps)
            self._log = ExcursionLog(rig, plan, case.episode, self._reached)
            self._run = run = CheckedRun(rig, plan, seed, self._checks, case.bands, self._observe)
            if self.interrupted:
                return
            out = folder / f"soak-{case.seed}-{batch + 1}.sqlite"
            try:
                summary = await run.run(seconds, out, case.over, case.speed)
                if is_finished(rig, summary.steps):
                    seconds = min(seconds, run.time + rig.period)
                if case.steps and case.duration - self._start >= length and not self.interrupted:
                    check_finished(rig, plan, summary, self._checks)
            except Violation as violation:
                self._note(violation, run, out)
                self._add_up(run, run.time)
                return
            self._add_up(run, run.time if self.interrupted else seconds)
            if case.detailed and not batch:
                self._episode = self._look_back(run, out, 0.0, min(case.episode, run.time))
            if not case.keep:
                out.unlink()
        if not self.interrupted:
            self._checks["growth"] += 1
            try:
                self._census.conclude()
            except Violation as violation:
                self._note(violation, run, None)

    def result(self) -> dict[str, Any]:
        return {
            **{
                key: self._totals[key]
                for key in ("scans", "missed", "in_auto", "tripped", "commands")
            },
            **self._counts,
            "seconds": self._seconds,
            "checks": self._checks,
            "digest": f"{self._digest % 2**64:016x}",
            "violations": self._violations,
            "warnings": self._warnings,
            "reached": self._reached,
            "excursions": self._excursions,
            "episode": self._episode,
        }

    def _observe(self, plant: GuardedPlant, readings: Readings, sample: Sample) -> None:
        self._log.scan(plant, readings, sample)
        self._scans += 1
        # A connection that is down holds fewer tasks and files, which is not to be compared.
        if not (self._scans % self._census.gap or readings.failure or plant.faults.link):
            self._census.count((self._start + sample.time) / self._case.duration)

    def _add_up(self, run: CheckedRun, seconds: float) -> None:
        summary, counts = run.summary, self._counts
        self._seconds = self._start + seconds
        self._totals.update(scans=run.scans, in_auto=run.in_auto, tripped=run.tripped)
        self._totals.update(commands=run.commands, missed=summary.missed if summary else 0)
        counts["faults"].update(fault.kind for fault in run.plan.faults if fault.start <= seconds)
        counts["patterns"].update(name for time, name in run.plan.patterns() if time <= seconds)
        counts["trips"].update(trip.source for trip in (summary.trips if summary else ()))
        self._digest = hash((self._digest, run.digest))
        found = self._log.excursions(self._case.seed, self._start, seconds)
        self._excursions += map(asdict, found)

    def _note(
        self, violation: Violation, run: CheckedRun, out: Path | None, twin: str = ""
    ) -> None:
        time, length = run.time if violation.time is None else violation.time, self._case.episode
        # Recovery is judged in the first scan after its episode, so look a little back.
        start, episode = max(time / length - 0.05, 0) // 1 * length, None
        with suppress(InputError):  # a crash may have left no run file
            episode = out and self._look_back(run, out, start, time) | {"violated": True}
        self._violations.append(
            {
                "invariant": violation.invariant,
                "time": self._start + time,
                "message": violation.message,
                "twin": twin,
                "episode": episode,
            }
        )

    def _look_back(self, run: CheckedRun, out: Path, start: float, end: float) -> dict[str, Any]:
        """Return a stretch of the run, for the report to draw."""
        with RunFile(out) as record:
            episode = episode_of(self._rig, record, start, end)
        marks = {
            "faults": [(f.start, f.kind + ", flickering" * f.flickers) for f in run.plan.faults],
            "trips": [(t.time, t.source) for t in (run.summary.trips if run.summary else ())],
        }
        for kind, found in marks.items():
            episode[kind] = [(time - start, name) for time, name in found if start <= time <= end]
        return episode | {"start": self._start + start, "length": end - start, "violated": False}
