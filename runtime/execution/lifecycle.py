"""One run from end to end: connect, record, scan, and sum up."""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ...config.durations import describe
from ...config.errors import InputError
from ..host.awake import held_awake
from ..host.folders import is_on_network
from ..links.core.contract import Link, LinkError, UnreachableError, in_one_line
from ..operator import Operator
from ..records.location import check_free, claim
from ..records.recorder import Recorder
from ..records.run_file import RunFile
from ..rig.rig import Rig
from ..scan.scan import Scan
from ..signals import Command, Event
from .alarm_command import AlarmCommand, alarm_command_of
from .clocks import Clock, VirtualClock
from .punctuality import punctual
from .runner import Runner

Out = str | os.PathLike[str] | None
_log = logging.getLogger("reactorloop")


@dataclass(frozen=True)
class RunSummary:
    run: Path
    scans: int
    missed: int
    trips: list[Event]
    tripped: bool  # whether a trip was still latched at the end
    failure: str  # what ended the run early, or spoiled its end or its record
    signals: dict[str, dict[str, float]]  # see `RunFile.error_figures`
    alarms: list[Event] = field(default_factory=list)  # each time that one sounded
    # By actuator: its `travel`, in ranges a minute.
    actuators: dict[str, dict[str, float]] = field(default_factory=dict)

    steps: list[dict[str, Any]] = field(default_factory=list)  # see `RunFile.steps`
    # Whether each device acknowledged its safe values at the end, and the read-backs show them.
    safe_confirmed: bool = False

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
    overwrite: bool = False,
    operator: Operator | None = None,
    truth: Sequence[str] = (),
    plant_events: Callable[[], Iterable[Event]] = tuple,
    script: Iterable[tuple[float, Command]] = (),
    listen: bool = True,
    shadow: bool = False,
    resume: Callable[[], Mapping[str, Any]] | None = None,
    resumable: bool = False,
) -> RunSummary:
    """Run a rig over any link and clock. Raises InputError or UnreachableError before any write.

    `script` holds a rehearsal's commands, in the order of their times.
    `listen` opens the channel for `ctl`. `resume` gives an earlier run's progress as of now.
    `resumable` records the progress even of a run that has no real plant.
    """
    operator = operator or Operator()
    check_free(out, overwrite)
    # Only a run that is in charge of a real plant calls anyone, or has a batch to resume.
    in_charge = about.get("command") == "run" and not shadow
    alarm_command = alarm_command_of(rig) if in_charge else []
    async with AsyncExitStack() as opened:
        # Left last, so that a run counts as live until its record and its link are closed.
        channel = await opened.enter_async_context(AsyncExitStack())
        opened.push_async_callback(link.close)
        await link.open()
        if about.get("command") == "run":
            _warn_of_network(Path(out or "runs"))
        # What a replay needs to build the same scan.
        options: dict[str, Any] = {
            "auto": auto,
            # Stalls of the host take wall time however fast the plant runs.
            "watchdog": rig.watchdog * max(clock.speed, 1.0),
            "resolutions": list(link.resolutions),
            "shadow": shadow,
            "resume": resume() if resume else None,
        }
        if rig.settings.procedure:
            options["confirms"] = about.get("command") != "run"
        scan = Scan(rig, **options)
        try:
            first = await link.read()
        except LinkError as error:
            raise UnreachableError(f"the first read failed: {error}") from None
        lost = [state.failure for state in first.devices]
        if any(lost) and about.get("command") == "run":  # no output can be taken over blind
            raise UnreachableError(f"the first read failed: {in_one_line(lost, rig)}")

        def warn(source: str, message: str) -> None:
            runner.announce([Event(clock.now(), "warning", source, message)])

        def disk_failed(message: str) -> None:
            warn("record", message)
            # As a command, so that it is recorded like every other input to the scan.
            operator.send(Command("alarm", "run file", message))

        path = claim(out, rig.name, overwrite)
        recorder = Recorder(
            path,
            rig,
            {**about, "scan": options, "duration": duration},
            truth,
            virtual_time=isinstance(clock, VirtualClock),
            warn=disk_failed,
            recovered=lambda: operator.send(Command("alarm", "run file")),
        )
        opened.callback(recorder.close)
        runner = Runner(scan, link, clock, recorder, operator, resumable=in_charge or resumable)
        if alarm_command:
            caller = AlarmCommand(rig, alarm_command, path, partial(warn, "alarm command"))
            opened.callback(caller.close)
            runner.listeners.append(lambda event: caller.hear(event, operator.stopped_by))
        if resumed := options["resume"]:
            since = f"which had come to {describe(resumed['time'])}, {describe(resumed['gap'])} ago"
            runner.announce([Event(0.0, "resume", "runtime", f"from {resumed['run']}, {since}")])
        runner.announce(Event(0.0, "warning", *remark) for remark in first.remarks)
        if about.get("command") == "run":
            opened.enter_context(held_awake(partial(warn, "computer")))
        operator.follow(script)
        if listen:
            _listen(path, runner, channel)
        try:
            # Last, so that the other threads inherit neither a priority nor a core.
            with punctual(clock, rig.settings.scan, warn):
                await runner.run(first, duration)
        finally:
            for event in plant_events():
                recorder.add_event(event)
            recorder.note(
                scans=runner.scans, missed=runner.missed, safe_confirmed=runner.safe_confirmed
            )

    with RunFile(path) as run:
        told = [event for event in run.events() if event.kind in ("trip", "alarm")]
        return RunSummary(
            run=path,
            scans=runner.scans,
            missed=runner.missed,
            trips=[event for event in told if event.kind == "trip"],
            tripped=scan.trip is not None,
            safe_confirmed=runner.safe_confirmed,
            failure=runner.failure or recorder.failure,
            signals=run.error_figures(),
            alarms=[event for event in told if event.kind == "alarm"],
            actuators={name: {"travel": travel} for name, travel in run.travel().items()},
            steps=run.steps(),
        )


def _warn_of_network(place: Path) -> None:
    if is_on_network(Path(os.path.realpath(place))):
        _log.warning(
            "Warning: %s is in a network folder, where SQLite's log is not safe. Record to this "
            "computer's disk, and copy the file afterwards.",
            place,
        )


def _listen(path: Path, runner: Runner, opened: AsyncExitStack) -> None:
    from ..channel.server import Channel
    from .status import describe_status

    try:
        opened.callback(Channel(path, runner.operator, partial(describe_status, runner)).close)
    except (OSError, InputError) as error:
        runner.announce([Event(0.0, "warning", "ctl", f"cannot reach this run: {error}")])
    _log.info("Recording to %s", path)
