"""The fixed-rate runner: wait, read, scan, write, record. The same for every clock and link."""

import math
from collections.abc import Callable, Iterable
from time import time as wall_time

from ...config.durations import describe
from ..links.core.contract import Link, LinkError, SimulationError, salvaged
from ..operator import Operator
from ..records.recorder import Recorder
from ..rig.procedure_plan import longest_rehearsal
from ..scan.recipe.procedure import Procedure
from ..scan.scan import Scan
from ..signals import Command, Event, Readings, scan_time
from .clocks import Clock
from .ending import Ending
from .safe_state import TripFollower

_PROGRESS_EVERY = 0.2  # seconds


class Runner:
    """A `resumable` run keeps its progress in the record, for `run --resume`."""

    def __init__(
        self,
        scan: Scan,
        link: Link,
        clock: Clock,
        recorder: Recorder,
        operator: Operator,
        *,
        resumable: bool = False,
    ) -> None:
        self.scan = scan
        self.clock = clock
        self.operator = operator
        self._link = link
        self._recorder = recorder
        self._progress_due = 0.0 if resumable else math.inf
        self.listeners: list[Callable[[Event], None]] = []  # none may block
        self.scans = 0
        self.missed = 0
        self.lateness = self.worst_lateness = 0.0  # wall seconds
        self.failure = ""  # what ended the run early, or kept it from ending safely
        self.trip_follower = TripFollower(scan)
        self.safe_confirmed = False  # at the end

    async def run(self, first: Readings, duration: float | None) -> None:
        """Scan until `duration` or a stop, starting with readings just taken.

        However it ends, even by an error or a cancellation, the safe values are written last.
        """
        reason = "the run was interrupted"
        try:
            await self._scan_until(first, duration)
            reason = self.failure or self._completion(duration)
            if self.operator.stopping:
                by = self.operator.stopped_by
                reason = f"the run was stopped by {by}" if by else "the run was stopped"
                self._record_stop()
        except Exception as error:
            reason = self.failure = str(error) or type(error).__name__
            self.announce([Event(self.clock.now(), "failure", "runtime", reason)])
            if not isinstance(error, SimulationError):
                raise
        finally:
            if procedure := self.scan.procedure:
                procedure.close()
                self._note_steps(procedure)
            await self._leave_safe(reason)

    def announce(self, events: Iterable[Event]) -> None:
        for event in events:
            self._recorder.add_event(event)
            self.operator.events.append(event)
            for listener in self.listeners:
                listener(event)

    async def _scan_until(self, first: Readings, duration: float | None) -> None:
        scan, link, clock, operator = self.scan, self._link, self.clock, self.operator
        period, board, procedure = scan.rig.period, scan.board, scan.procedure
        unclaimed, follower = board.devices.unclaimed, self.trip_follower
        end = math.inf if duration is None else max(math.ceil(duration / period - 1e-9), 1)
        clock.start()
        tick, time, lateness, skipped, readings = 0, 0.0, 0.0, 0, first
        while True:
            commands = operator.take_commands(time)
            now = clock.now()
            sample = scan.step(tick, now, readings, commands)
            failure, delivery = "", None
            while unclaimed:
                link.drop_claim(unclaimed.pop())
            try:
                if now < board.expiry <= clock.now():
                    # Its heartbeat would free the outputs that the PLC is holding safe.
                    failure = "the scan ended after the watchdog's time, and was not written"
                elif not scan.shadow:
                    delivery = await link.write(sample.outputs, sample.heartbeat, sample.alarm)
            except LinkError as error:
                failure, delivery = str(error), error.delivery
            if (delivery or not failure) and now < board.expiry <= clock.now():
                # The PLC may have gone safe meanwhile, so this heartbeat must not hide the gap.
                failure, delivery = "the write ended after the watchdog's time", None
            scan.written(sample, failure, delivery)
            applied = scan.actuators.written
            self._recorder.add(
                readings, commands, sample, applied, failure, now, lateness, skipped, delivery
            )
            self.scans += 1
            if board.trip or follower.doubts is not None:
                follower.follow(readings, failure, delivery, now)
            operator.show(readings, sample, self.scans, self.missed, board.trip)
            if sample.events:
                self.announce(sample.events)
            if commands:
                follower.questions += operator.withhold(map(_is_safe, scan.verdicts))
                operator.answer(scan.verdicts)
            if follower.questions:
                follower.answer(now)
            if procedure and procedure.news:
                self._note_steps(procedure)
            if time >= self._progress_due:
                self._note_progress(time, held_for=scan.rig.watchdog)

            if board.crash or board.complete:
                self.failure = board.crash
                return

            tick += 1
            time = scan_time(tick, period)
            while not (operator.stopping or await clock.approach(time)):
                pass
            woke = clock.now()
            # A sleep past the watchdog gets one more scan, for its trip, even if the run is over.
            overslept = woke >= board.expiry and woke > time and not board.trip and tick <= end
            if operator.stopping and not overslept:
                return
            # A deadline that has been overtaken by the next is skipped, never made up.
            skipped = 0
            if woke > time and tick < end:
                skipped = int(min((woke - time) // period, end - tick - overslept))
                self.missed += skipped
                tick += skipped
                time = scan_time(tick, period)
            if tick >= end and not overslept:
                return
            lateness = self.lateness = (woke - time) / clock.speed if woke > time else 0.0
            if lateness > self.worst_lateness:
                self.worst_lateness = lateness
            try:
                readings = await link.read()
            except LinkError as error:
                readings = salvaged(error, scan.rig)

    def _completion(self, duration: float | None) -> str:
        if not (procedure := self.scan.procedure):
            return "the run is complete"
        if procedure.state == "done":
            return "the procedure is complete"
        rig = self.scan.rig
        # Only a simulation that was given no duration runs as long as this.
        if duration == longest_rehearsal(rig.settings, rig.period) and not self.operator.stopping:
            self.failure = f"after {describe(duration)}, {procedure.standing}"
        return self.failure or f"the time is up, and {procedure.standing}"

    def _note_steps(self, procedure: Procedure) -> None:
        self._recorder.note(**{f"step.{step['number']}": step for step in procedure.news})
        procedure.news.clear()

    def _record_stop(self) -> None:
        """A stop does not wait for the next scan, so it counts as a command of the last."""
        if status := self.operator.status:
            self._recorder.add_command(status.sample.tick, Command("stop"))
            self.announce([Event(self.clock.now(), "command", "operator", "stop")])

    def _note_progress(self, time: float, held_for: float) -> None:
        """Should the run end after the scan at `time`, its outputs stand `held_for` longer."""
        scan, estimator = self.scan, self.scan.rig.estimator
        self._progress_due = time + _PROGRESS_EVERY
        self._recorder.progress = {
            **scan.board.progress(),
            "estimator": estimator and estimator.type,
            "time": time,
            "wall": wall_time() - (self.clock.now() - time),
            "applied": dict(zip(scan.rig.actuators, scan.actuators.written, strict=True)),
            "held_for": held_for,
        }

    async def _leave_safe(self, reason: str) -> None:
        scan, clock = self.scan, self.clock
        ending = Ending(scan, self._link, clock, self.announce)
        try:
            if not scan.shadow:
                await ending.run(failed=bool(self.failure))
            if self._progress_due < math.inf and (status := self.operator.status):
                time = status.sample.time
                self._note_progress(time, held_for=ending.written_at - time)
        finally:
            kind, outcome = ending.outcome()
            self.safe_confirmed = not (scan.shadow or ending.safe.doubts)
            if kind == "failure":
                self.failure = f"{self.failure}; {outcome}" if self.failure else outcome
            end = Event(clock.now(), kind, "runtime", f"{reason}; {outcome}")
            self.announce([end])
            self.trip_follower.conclude(ending.safe.doubts, end.time)
            self.operator.finish(end)


def _is_safe(verdict: Event) -> bool:
    return (verdict.kind, verdict.message) == ("command", "safe")
