"""One run from end to end: connect, record, scan, and sum up."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .clocks import Clock, VirtualClock
from .links.contract import Link, LinkError, UnreachableError
from .operator import Operator
from .records.location import check_free, claim
from .records.recorder import Recorder
from .records.run_file import RunFile
from .rig import Rig
from .runner import Runner
from .scan import Scan
from .signals import Event

Out = str | os.PathLike[str] | None


@dataclass(frozen=True)
class RunSummary:
    run: Path
    scans: int
    missed: int
    trips: list[Event]
    tripped: bool  # whether a trip was still latched at the end
    failure: str  # what ended the run early, or spoiled its end or its record
    signals: dict[str, dict[str, float]]  # see `RunFile.error_figures`

    @property
    def succeeded(self) -> bool:
        return not (self.tripped or self.failure)


async def execute(
    rig: Rig,
    link: Link,
    clock: Clock,
    *,
    about: Mapping[str, Any],
    auto: bool,
    duration: float | None,
    out: Out,
    overwrite: bool,
    operator: Operator | None,
    truth: Sequence[str] = (),
    plant_events: Callable[[], Iterable[Event]] = tuple,
) -> RunSummary:
    """Run a rig over any link and clock. Raises InputError or UnreachableError before any write."""
    operator = operator or Operator()
    check_free(out, overwrite)
    # Stalls of the host take wall time however fast the plant runs.
    watchdog = rig.watchdog * max(clock.speed, 1.0)
    try:
        await link.open()
        # What a replay needs to build the same scan.
        options: dict[str, Any] = {
            "auto": auto,
            "watchdog": watchdog,
            "resolutions": list(link.resolutions),
        }
        scan = Scan(rig, **options)
        try:
            first = await link.read()
        except LinkError as error:
            raise UnreachableError(f"the first read failed: {error}") from None
        path = claim(out, rig.name, overwrite)
        recorder = Recorder(
            path,
            rig,
            {**about, "scan": options, "duration": duration},
            truth,
            virtual_time=isinstance(clock, VirtualClock),
            warn=lambda message: runner.announce(
                [Event(clock.now(), "warning", "record", message)]
            ),
        )
        runner = Runner(scan, link, clock, recorder, operator)
        try:
            await runner.run(first, duration)
        finally:
            for event in plant_events():
                recorder.add_event(event)
            recorder.note(scans=runner.scans, missed=runner.missed)
            recorder.close()
    finally:
        await link.close()

    with RunFile(path) as run:
        return RunSummary(
            run=path,
            scans=runner.scans,
            missed=runner.missed,
            trips=[event for event in run.events() if event.kind == "trip"],
            tripped=scan.trip is not None,
            failure=runner.failure or recorder.failure,
            signals=run.error_figures(),
        )
