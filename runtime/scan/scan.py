"""The scan: time, readings and commands in; outputs and events out. No I/O, no clock."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..rig.rig import Rig
from ..signals import GOOD, Command, Event, Readings, Sample, scan_time
from .alarms import Alarms
from .board import Board
from .commands import obey
from .loop import Loop
from .outlets import link_cascades
from .protection.deviation import DeviationAlarm, DeviationWatch
from .protection.interlocks import Cause, Interlocks
from .protection.readbacks import Readbacks
from .protection.runaway import RunawayWatch, exhausted
from .recipe.step_tests import StepTests
from .sensors import Sensor


class Scan:
    """Call `step`, write its outputs, report the outcome to `written`, and repeat.

    The same calls always give the same results. In `shadow` nothing is written, and the
    read-backs count as applied. `resume` is an earlier run's progress, to go on from.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        auto: bool,
        watchdog: float | None = None,
        resolutions: Sequence[float] = (),
        shadow: bool = False,
        resume: Mapping[str, Any] | None = None,
    ) -> None:
        self.rig = rig
        self.shadow = shadow
        self._start_in_auto = auto
        self.alarms = Alarms(self.tell)
        hold_for = rig.settings.safety.hold_for
        self.sensors = [
            Sensor(name, sensor, hold_for, self.tell, self.alarms)
            for name, sensor in rig.sensors.items()
        ]
        board = self.board = Board(rig, resolutions, self.tell)
        if resume:
            board.restore(resume)
        # Where the estimates of a resumed run take the actuators to have stood.
        self._assumed = resume["assumed"] if resume and board.estimator else None
        self.actuators, self.setpoints = board.actuators, board.setpoints
        self.loops = [Loop(name, rig, board) for name in rig.loops]
        self.cascades = link_cascades(self.loops)
        self._trip_watches: list[RunawayWatch | DeviationWatch] = []
        self._deviation_alarms: list[DeviationAlarm] = []
        for name, sensor in rig.sensors.items():
            if sensor.trip_runaway < math.inf:
                self._trip_watches.append(RunawayWatch(name, rig, self.loops, board))
            if sensor.trip_deviation < math.inf:
                watch = DeviationWatch(name, sensor.trip_deviation, rig, self.loops, board)
                self._trip_watches.append(watch)
            if sensor.alarm_deviation < math.inf:
                watch = DeviationWatch(name, sensor.alarm_deviation, rig, self.loops, board)
                self._deviation_alarms.append(DeviationAlarm(watch, self.alarms))
        self.tests = StepTests(rig, self.tell)
        if resume:
            self.tests.running.clear()
        self.trip: Event | None = None  # the first cause, latched
        self.cause: Cause | None = None  # one that stands now
        self.verdicts: list[Event] = []  # on the latest commands, one for each

        self._interlocks = Interlocks(rig, watchdog or rig.watchdog, self.tell)
        self._readbacks = Readbacks(rig, self.actuators, self.alarms, self.tell)
        self._read_failed = False  # in the scan before
        self._tick = -1
        self._time = self._now = 0.0
        self._events: list[Event] = []

    def step(
        self, tick: int, now: float, readings: Readings, commands: Sequence[Command] = ()
    ) -> Sample:
        """Run the scan that was due at `tick` periods. `now` is the clock after the read."""
        time = self._time = self.alarms.time = scan_time(tick, self.rig.period)
        self._now = now
        actuators, interlocks = self.actuators, self._interlocks
        if self.shadow:
            actuators.adopt(readings.readbacks)
        if self._tick < 0:
            self._begin(readings)
        else:
            applied = actuators.applied(readings.readbacks)
            if readings.readbacks != actuators.written or not self._readbacks.calm:
                self._readbacks.watch(time, readings.readbacks)
            self._elapse(tick, applied)
        self._tick = tick

        cause = interlocks.cause(time, now, readings)
        values, statuses = readings.values, readings.statuses
        qualities = list(statuses)
        for index, sensor in enumerate(self.sensors):
            qualities[index] = sensor.assess(time, values[index], statuses[index])
        board = self.board
        board.observe(values, qualities)
        self.cause = cause or self._find_cause()
        if commands:
            self.verdicts = [self._obey(command) for command in commands]
        if self.cause:
            self.latch(*self.cause)
        for deviation in self._deviation_alarms:
            deviation.watch(time)
        self.setpoints.evaluate(values, qualities)
        for _, outlet in self.cascades:
            outlet.follow()

        # After a write that may or may not have arrived, no move is known to keep to the rate.
        unsure = bool(readings.failure or interlocks.write_failure)
        if not self.trip:
            if self._read_failed or interlocks.write_failure:
                self._readbacks.notice_restart(readings.readbacks)
            self._control(unsure)
        self._read_failed = bool(readings.failure)
        if self.trip:
            actuators.demands = actuators.safe[:]
            outputs = actuators.safe
        else:
            outputs = actuators.written[:] if unsure else actuators.limited()

        heartbeat = None if readings.failure or self.shadow else interlocks.next_heartbeat
        events, self._events = self._events, []
        modes = [loop.mode for loop in self.loops]
        setpoints, demands = self.setpoints.values, actuators.demands[:]
        estimates = list(board.state) if board.estimator else ()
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
            self.alarms.sounding,
            events,
            self.alarms.listed,
        )

    @property
    def expiry(self) -> float:
        """The earliest time at which the PLC's watchdog can run out."""
        return self._interlocks.expiry

    def written(self, sample: Sample, failure: str = "") -> None:
        """Learn whether the write of `sample` was acknowledged."""
        self._interlocks.write_failure = failure
        if not (failure or self.shadow):
            self.actuators.written = list(sample.outputs)
        if sample.heartbeat is not None:
            self._interlocks.heartbeat_sent(sample.heartbeat, self._now)

    def tell(self, kind: str, source: str, message: str) -> None:
        self._events.append(Event(self._time, kind, source, message))

    def latch(self, source: str, message: str) -> None:
        """Trip, unless an earlier cause is latched."""
        if not self.trip:
            self.tell("trip", source, message)
            self.trip = self._events[-1]
            self.alarms.add_trip(self.trip)
            self.setpoints.stop()
            self.tests.end(self.tests.running, "the plant has tripped")
            for loop in self.loops:
                loop.switch("safe")

    def unlatch(self) -> None:
        """Leave the trip for manual, with the outputs at their safe values."""
        self.trip = None
        self.alarms.drop_trip()
        for loop in self.loops:
            loop.switch("manual")
        self._start_unwatched_profiles()

    def _begin(self, readings: Readings) -> None:
        self._readbacks.take_over(readings.readbacks, self._assumed)
        self._start_unwatched_profiles()
        for loop in self.loops:
            if self._start_in_auto and self.tests.running.keys().isdisjoint(loop.actuators):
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
        expiry = self._interlocks.expiry
        for passed in range(self._tick, tick):
            if self._now >= expiry:
                expired = passed * self.rig.period >= expiry
                applied = self.actuators.safe if expired else self.actuators.written
            for loop in self.loops:
                loop.elapse(applied)
            self.board.elapse(applied)

    def _find_cause(self) -> Cause | None:
        for sensor in self.sensors:
            if sensor.cause:
                return sensor.name, sensor.cause + exhausted(
                    self.rig, self.loops, self.actuators.written
                )
        for watch in self._trip_watches:
            if cause := watch.cause(self._time):
                return cause[0], cause[1] + exhausted(self.rig, self.loops, self.actuators.written)
        if failure := self.board.estimator_failure:
            self.board.estimator_failure = ""  # so that the next scan tries again
            return "estimator", f"the estimator failed: {failure}"
        return None

    def _obey(self, command: Command) -> Event:
        if command.kind != "alarm":
            kind, message = obey(command, self)
            self.tell(kind, "operator", message)
            return self._events[-1]
        if command.value is None:
            self.alarms.clear(command.target, "it works again")
        else:
            self.alarms.sound(command.target, str(command.value))
        return Event(self._time, "command", command.target, command.kind)

    def _control(self, unsure: bool) -> None:
        if self.tests.running and not unsure and all(q == GOOD for q in self.board.qualities):
            self.tests.move(self._time, self.actuators.demands)
        for loop in self.loops:
            if loop.mode == "auto" and unsure:
                loop.hold()
            elif loop.mode == "auto":
                loop.control()
            if loop.cause:
                self.latch(loop.name, loop.cause)
                loop.cause = ""
