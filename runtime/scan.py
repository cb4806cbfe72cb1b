"""The scan: time, readings and commands in; outputs and events out. No I/O, no clock."""

import math
from collections.abc import Sequence

from .board import Board
from .commands import Refusal, carry_out
from .loop import Loop
from .outlets import link_cascades
from .rig import Rig
from .sensors import Sensor
from .signals import HEARTBEAT_LIMIT, SAME_INSTANT, Command, Event, Readings, Sample, scan_time


class Scan:
    """Call `step`, write its outputs, report the outcome to `written`, and repeat.

    The same calls always give the same results.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        auto: bool,
        watchdog: float | None = None,
        resolutions: Sequence[float] = (),
    ) -> None:
        self.rig = rig
        self._hold_for = rig.settings.safety.hold_for
        self._watchdog = watchdog or rig.watchdog
        self._start_in_auto = auto
        self.sensors = [Sensor(n, s, self._hold_for, self.tell) for n, s in rig.sensors.items()]
        board = self._board = Board(rig, resolutions, self.tell)
        self.actuators, self.setpoints = board.actuators, board.setpoints
        self.loops = [Loop(name, rig, board) for name in rig.loops]
        self.cascades = link_cascades(self.loops)
        self.trip: Event | None = None  # the first cause, latched
        self.cause: tuple[str, str] | None = None  # source and message of a cause that stands now

        self._tick = -1
        self._time = self._now = 0.0
        self._events: list[Event] = []
        self._read_failure = self._write_failure = ""
        self._link_failing_since: float | None = None
        self._heartbeat = 0
        self._heartbeat_at = math.inf  # nothing is watched before the first

    def step(
        self, tick: int, now: float, readings: Readings, commands: Sequence[Command] = ()
    ) -> Sample:
        """Run the scan that was due at `tick` periods. `now` is the clock after the read."""
        time = self._time = scan_time(tick, self.rig.period)
        self._now = now
        if self._tick < 0:
            self._begin(readings)
        else:
            self._elapse(tick, self.actuators.applied(readings.readbacks))
        self._tick = tick

        if readings.failure or self._write_failure or self._link_failing_since is not None:
            self._watch_link(readings.failure)
        values, statuses = readings.values, readings.statuses
        qualities = [s.assess(time, values[i], statuses[i]) for i, s in enumerate(self.sensors)]
        board = self._board
        board.observe(values, qualities)
        self.cause = self._find_cause()
        for command in commands:
            self._obey(command)
        if self.cause:
            self.latch(*self.cause)
        self.setpoints.evaluate(values, qualities)
        for _, outlet in self.cascades:
            outlet.follow()

        actuators = self.actuators
        if not self.trip:
            self._control(readings)
        if self.trip:
            actuators.demands = actuators.safe[:]
            outputs = actuators.safe
        else:
            outputs = actuators.limited()

        heartbeat = None if readings.failure else (self._heartbeat + 1) % (HEARTBEAT_LIMIT + 1)
        events, self._events = self._events, []
        modes = [loop.mode for loop in self.loops]
        setpoints, demands = self.setpoints.values, actuators.demands[:]
        estimates = list(board.state) if board.estimator else ()
        alarm = self.trip is not None
        return Sample(
            tick,
            time,
            qualities,
            setpoints,
            demands,
            outputs,
            modes,
            estimates,
            heartbeat,
            alarm,
            events,
        )

    def written(self, sample: Sample, failure: str = "") -> None:
        """Learn whether the write of `sample` was acknowledged."""
        self._write_failure = failure
        if not failure:
            self.actuators.written = list(sample.outputs)
            if sample.heartbeat is not None:
                self._heartbeat, self._heartbeat_at = sample.heartbeat, self._now

    def tell(self, kind: str, source: str, message: str) -> None:
        self._events.append(Event(self._time, kind, source, message))

    def latch(self, source: str, message: str) -> None:
        """Trip, unless an earlier cause is latched."""
        if not self.trip:
            self.tell("trip", source, message)
            self.trip = self._events[-1]
            self.setpoints.stop()
            for loop in self.loops:
                loop.switch("safe")

    def unlatch(self) -> None:
        """Leave the trip for manual, with the outputs at their safe values."""
        self.trip = None
        for loop in self.loops:
            loop.switch("manual")
        self._start_unwatched_profiles()

    def _begin(self, readings: Readings) -> None:
        self.actuators.take_over(readings.readbacks)
        starts = zip(self.rig.actuators, readings.readbacks, strict=True)
        for index, (name, found) in enumerate(starts):
            start = self.actuators.written[index]
            if not abs(found - start) <= self.actuators.resolutions[index]:
                self.tell("warning", name, f"was found at {found:g}, and starts from {start:g}")
        self._start_unwatched_profiles()
        if self._start_in_auto:
            for loop in self.loops:
                loop.switch("auto")
                self.setpoints.start(loop.sensors)

    def _start_unwatched_profiles(self) -> None:
        """Start the profiles that no loop will start, since none measures their sensor."""
        measured = {sensor for loop in self.loops for sensor in loop.sensors}
        self.setpoints.start([i for i in range(len(self.sensors)) if i not in measured])

    def _elapse(self, tick: int, applied: list[float]) -> None:
        """Bring every model up to `tick`, through any scans that were missed."""
        self.setpoints.elapse(tick - self._tick)
        # Once its watchdog has run out, the PLC holds the safe values.
        expiry = self._heartbeat_at + self._watchdog
        for passed in range(self._tick, tick):
            if self._now >= expiry:
                expired = passed * self.rig.period >= expiry
                applied = self.actuators.safe if expired else self.actuators.written
            for loop in self.loops:
                loop.elapse(applied)
            self._board.elapse(applied)

    def _watch_link(self, read_failure: str) -> None:
        self._read_failure = read_failure
        failure = read_failure or self._write_failure
        if not failure:
            self._link_failing_since = None
            self.tell("link", "link", "the link works again")
        elif self._link_failing_since is None:
            # A failed write is news from the scan before.
            earlier = self.rig.period if self._write_failure else 0.0
            self._link_failing_since = self._time - earlier
            self.tell("link", "link", f"the link failed: {failure}")

    def _find_cause(self) -> tuple[str, str] | None:
        since = self._link_failing_since
        if since is not None and self._time - since >= self._hold_for - SAME_INSTANT:
            failure = self._read_failure or self._write_failure
            return "link", f"the link has failed for {self._hold_for:g} s: {failure}"
        if (gap := self._now - self._heartbeat_at) >= self._watchdog:
            return "watchdog", f"the heartbeat stood still for {gap:.3g} s"
        for sensor in self.sensors:
            if sensor.cause:
                return sensor.name, sensor.cause
        if failure := self._board.estimator_failure:
            self._board.estimator_failure = ""  # so that the next scan tries again
            return "estimator", f"the estimator failed: {failure}"
        return None

    def _obey(self, command: Command) -> None:
        words = " ".join(str(part) for part in (command.kind, command.target) if part)
        words += "" if command.value is None else f" {command.value}"
        try:
            carry_out(command, self)
        except Refusal as refusal:
            self.tell("refused", "operator", f"{words}: {refusal}")
        else:
            self.tell("command", "operator", words)

    def _control(self, readings: Readings) -> None:
        # After a write that may or may not have arrived, no move is known to keep to the rate.
        unsure = readings.failure or self._write_failure
        if unsure:
            self.actuators.hold(range(len(self.actuators.demands)))
        for loop in self.loops:
            if loop.mode == "auto" and unsure:
                loop.hold()
            elif loop.mode == "auto":
                loop.control()
            if loop.cause:
                self.latch(loop.name, loop.cause)
                loop.cause = ""
