"""The fixed-rate runner: wait, read, scan, write, record. The same for every clock and link."""

import asyncio
import math
from collections.abc import Iterable

from .clocks import Clock
from .links.contract import Link, LinkError, SimulationError
from .operator import Operator
from .records.recorder import Recorder
from .scan import Scan
from .signals import Event, Readings, scan_time


class Runner:
    def __init__(
        self, scan: Scan, link: Link, clock: Clock, recorder: Recorder, operator: Operator
    ) -> None:
        self._scan = scan
        self._link = link
        self._clock = clock
        self._recorder = recorder
        self._operator = operator
        self.scans = 0
        self.missed = 0
        self.failure = ""  # what ended the run early, or kept it from ending safely

    async def run(self, first: Readings, duration: float | None) -> None:
        """Scan until `duration` or a stop, starting with readings just taken.

        However it ends, even by an error or a cancellation, the safe values are written last.
        """
        reason = "the run was interrupted"
        try:
            await self._scan_until(first, duration)
            reason = "the run was stopped" if self._operator.stopping else "the run is complete"
        except Exception as error:
            reason = self.failure = str(error) or type(error).__name__
            self.announce([Event(self._clock.now(), "failure", "runtime", reason)])
            if not isinstance(error, SimulationError):
                raise
        finally:
            await self._leave_safe(reason)

    def announce(self, events: Iterable[Event]) -> None:
        for event in events:
            self._recorder.add_event(event)
            self._operator.events.append(event)

    async def _scan_until(self, first: Readings, duration: float | None) -> None:
        scan, link, clock, operator = self._scan, self._link, self._clock, self._operator
        period = scan.rig.period
        end = math.inf if duration is None else max(math.ceil(duration / period - 1e-9), 1)
        clock.start()
        tick, time, lateness, skipped, readings = 0, 0.0, 0.0, 0, first
        while True:
            commands = operator.take_commands(time)
            now = clock.now()
            sample = scan.step(tick, now, readings, commands)
            failure = ""
            try:
                await link.write(sample.outputs, sample.heartbeat, sample.alarm)
            except LinkError as error:
                failure = str(error)
            scan.written(sample, failure)
            applied = scan.actuators.written
            self._recorder.add(readings, commands, sample, applied, failure, now, lateness, skipped)
            self.scans += 1
            operator.show(readings, sample, self.scans, self.missed, scan.trip)
            if sample.events:
                self.announce(sample.events)

            tick += 1
            time = scan_time(tick, period)
            while not (operator.stopping or await clock.approach(time)):
                pass
            if operator.stopping:
                return
            # A deadline that has been overtaken by the next is skipped, never made up.
            woke = clock.now()
            skipped = int(min((woke - time) // period, end - tick)) if woke > time else 0
            if skipped:
                self.missed += skipped
                tick += skipped
                time = scan_time(tick, period)
            if tick >= end:
                return
            lateness = max(woke - time, 0.0) / clock.speed
            try:
                readings = await link.read()
            except LinkError as error:
                readings = Readings.lost(str(error), len(first.values), len(first.readbacks))

    async def _leave_safe(self, reason: str) -> None:
        rig = self._scan.rig
        values = ", ".join(f"{name} = {a.safe:g}" for name, a in rig.actuators.items())
        kind, outcome = "end", f"wrote the safe values: {values}"
        try:
            await self._link.write(
                self._scan.actuators.safe, None, bool(self._scan.trip or self.failure)
            )
        except (LinkError, SimulationError, asyncio.CancelledError) as error:
            kind = "failure"
            outcome = f"the safe values could not be written ({error}); check the plant"
            self.failure = self.failure or outcome
            if isinstance(error, asyncio.CancelledError):
                raise
        finally:
            self.announce([Event(self._clock.now(), kind, "runtime", f"{reason}; {outcome}")])
