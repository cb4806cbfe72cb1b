"""The scan: time, readings and commands in; outputs and events out. No I/O, no clock."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..rig.formula_plan import formulas_of
from ..rig.rig import Rig
from ..signals import GOOD, HEARTBEAT_LIMIT, Command, Delivery, Event, Readings, Sample, scan_time
from .board import Board
from .commands import obey
from .controls import Controls
from .limiting.guard import Guard
from .protection.registry import WATCHES
from .sensors import Sensor


class Scan:
    """Call `step`, write its outputs, report the outcome to `written`, and repeat.

    The same calls always give the same results. In `shadow` nothing is written, and the
    read-backs count as applied. `resume` is an earlier run's progress, to go on from. With
    `confirms`, a procedure answers its own questions.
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
        confirms: bool = False,
    ) -> None:
        self.rig, self.shadow, self._start_in_auto = rig, shadow, auto
        board = self.board = Board(rig, resolutions, watchdog, shadow)
        self.actuators, self.setpoints, self.alarms = board.actuators, board.setpoints, board.alarms
        if resume:
            board.restore(resume)
        self.controls = Controls(board, confirms)
        self.procedure, self._constraints = self.controls.procedure, self.controls.constraints
        self._formulas = board.formulas if any(formulas_of(rig.settings)) else None
        self.loops = self.controls.loops
        self.sensors = [Sensor(name, board, self.loops) for name in rig.sensors]
        self._judges = [sensor.quality for sensor in self.sensors]
        self._computed = [i for i, sensor in enumerate(rig.sensors.values()) if sensor.formula]
        if resume:
            self.controls.tests.running.clear()
        self._looks = [watch.look for make in WATCHES for watch in make(board, self.loops)]
        self.guard = Guard(board.tracking, self.controls) if board.tracking else None
        if self.guard:
            self._looks.append(self.guard.look)
        self.verdicts: list[Event] = []  # on the latest commands, one for each
        self._tick, self._heartbeat = -1, 1
        self._causes: list[tuple[str, str]] = []  # of a trip, that stand in this scan

    def step(
        self, tick: int, now: float, readings: Readings, commands: Sequence[Command] = ()
    ) -> Sample:
        """Run the scan that was due at `tick` periods. `now` is the clock after the read."""
        board = self.board
        self._know(tick, now, readings)
        self._watch()
        self._obey(commands)
        self._demand()
        outputs = self._limit(tick)

        events, board.events = board.events, []
        return Sample(
            tick,
            board.time,
            board.qualities,
            self.setpoints.values,
            self.actuators.demands[:],
            outputs,
            [loop.mode for loop in self.loops],
            board.estimates,
            None if readings.failure or self.shadow else self._heartbeat,
            self.alarms.sounding,
            events,
            self.alarms.listed,
            (self.procedure.present,) if self.procedure else (),
        )

    def written(self, sample: Sample, failure: str = "", delivery: Delivery | None = None) -> None:
        """Learn what became of the write of `sample`. Without a `delivery`, all or none arrived."""
        board = self.board
        board.write_failure = failure
        board.expiry = board.devices.written(sample, board.now, failure, delivery)
        if sample.heartbeat is not None:
            # An unconfirmed count may have arrived, and to repeat it would not feed the watchdog.
            self._heartbeat = (sample.heartbeat + 1) % (HEARTBEAT_LIMIT + 1)

    def next_heartbeat(self) -> int:
        """For a write after the last scan."""
        heartbeat, self._heartbeat = self._heartbeat, (self._heartbeat + 1) % (HEARTBEAT_LIMIT + 1)
        return heartbeat

    @property
    def trip(self) -> Event | None:
        """The first cause, latched."""
        return self.board.trip

    def _know(self, tick: int, now: float, readings: Readings) -> None:
        board = self.board
        time = scan_time(tick, self.rig.period)
        board.time, board.elapsed = time, time - board.time
        board.now, board.read = now, readings
        if self.shadow:
            self.actuators.adopt(readings.readbacks)
        if self._tick < 0:
            self.controls.begin(self._start_in_auto)
        else:
            self._elapse(tick, self.actuators.applied(readings.readbacks))
        self._tick, board.expiry = tick, board.devices.read(readings)
        values, qualities = readings.values, list(readings.statuses)
        for index in self._computed:
            qualities[index] = "not computed yet"
        for index, judge in enumerate(self._judges):
            if qualities[index] == GOOD:
                qualities[index] = judge(time, values[index])
        board.observe(values, qualities)
        if self._formulas:
            self._formulas.compute(tick, self._judges)

    def _elapse(self, tick: int, applied: list[float]) -> None:
        """Bring every model up to `tick`, through any scans that were missed."""
        board = self.board
        self.setpoints.elapse(tick - self._tick)
        for passed in range(self._tick, tick):
            if board.now >= board.expiry:  # from when a PLC holds the safe values
                applied = board.devices.fallen(applied, passed * self.rig.period, board.now)
            for loop in self.loops:
                loop.elapse(applied)
            board.elapse(applied)
            if self.procedure:
                self.procedure.elapse(applied)

    def _watch(self) -> None:
        board = self.board
        board.cause = None
        self._causes = []
        for look in self._looks:
            if findings := look():
                for kind, source, message in findings:
                    if kind == "trip":
                        board.cause = board.cause or (source, message)
                        self._causes.append((source, message))
                    elif kind == "alarm":
                        self.alarms.sound(source, message)
                    else:
                        self.alarms.clear(source, message)

    def _obey(self, commands: Sequence[Command]) -> None:
        """Commands come before the latch, so that a reset is judged on this scan's readings."""
        board, controls = self.board, self.controls
        if board.devices.unlent or controls.awaits_plc:
            controls.follow_handshake()
        if commands:
            self.verdicts = [obey(command, controls) for command in commands]
        for cause in self._causes:
            controls.latch(*cause)
        if self.procedure:
            self.procedure.move()
        self.setpoints.evaluate(board.readings, board.qualities)
        for _, outlet in controls.cascades:
            outlet.follow()

    def _demand(self) -> None:
        board, tests, unsure = self.board, self.controls.tests, self.actuators.unsure
        if board.trip:
            return
        if tests.running and not unsure and all(q == GOOD for q in board.qualities):
            tests.move(board.time, self.actuators.demands)
            self.actuators.scripted.update(tests.running)
        for loop in self.loops:
            if loop.mode == "auto" and unsure and self.controls.moves(loop, unsure):
                loop.wait("the link")
            elif loop.mode == "auto":
                loop.control()
            if loop.cause:
                self.controls.latch(loop.name, loop.cause)
                loop.cause = ""

    def _limit(self, tick: int) -> list[float]:
        # A recipe gives a demand only once, so the guard may only borrow its place.
        asked = self.guard.hold_back() if self.guard else None
        demands = self.actuators.demands
        outputs = self.actuators.limit(self.board.trip is not None)
        if self._constraints:
            outputs = outputs[:]
            devices = self.board.devices
            tracked = (
                devices.unlent and not self.board.trip and devices.actuators_in("awaited", "local")
            )
            for index, constraint in self._constraints.items():
                if tracked and index in tracked and not constraint.holds:
                    continue  # its PLC moves it
                outputs[index] = constraint.output(tick, demands[index], outputs[index])
        if asked:
            for index, demand in asked.items():
                demands[index] = demand
        return outputs
