"""Checks what the plant receives against the rig file's promises. It uses none of the scan's code.

It is told what the runtime read, which commands were accepted, and whether a trip was announced.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence

from ....rig.rig import Rig
from ....signals import Command, Readings, Sample
from ....simulation.guarded_plant import GuardedDevice, GuardedPlant
from ..planning.draws import OUTAGES
from ..planning.traits import follow_within
from .formulas import FormulaView
from .handshake import handshake_checkers
from .invariants import Violation
from .readings import ReadingWatch

LINK = ""  # in place of a sensor's name, among what has failed


class _Output:
    """An actuator's promises, and the last write that it got."""

    def __init__(self, name: str, rig: Rig, resolution: float, standing: float) -> None:
        a = self.settings = rig.actuators[name]
        self.name, (self.low, self.high), self.rate = name, a.range, a.rate
        self.switched = bool(a.switch or a.cycle) or resolution >= 0.999 * (self.high - self.low)
        self.step = max(0.0 if self.switched else resolution, 1e-6 * max(map(abs, a.range)))
        self.follow_within = follow_within(a) + self.step
        self.holds = a.safe == "hold"
        self.has_formulas = bool(a.only_if or a.at_least or a.at_most)
        doses = [step.dose for step in rig.settings.procedure if step.dose]
        self.is_a_pump = any(dose.actuator == name for dose in doses)
        self.last, self.time = standing, -rig.period
        self.confirmed = standing  # the last that came with a heartbeat
        self.sent = standing  # in the scan before, whatever became of it
        self.moved_in_trip = False  # by the operator, as one that holds may be

    def is_safe(self, value: float) -> bool:
        if self.holds:  # a write that was in doubt may be taken back, or repeated
            places = self.last, self.confirmed, self.sent
            return self.moved_in_trip or any(abs(value - place) <= self.step for place in places)
        return abs(value - self.settings.safe_from(value)) <= self.step


class _Device:
    """What the checker remembers of a device from the scan before."""

    def __init__(self, simulated: GuardedDevice, number: int) -> None:
        self.simulated, self.number = simulated, number
        self.name = simulated.name if simulated.device.url else LINK
        self.beat_at = math.inf
        self.failed = True  # whether it got no heartbeat
        self.followed = True


class OutputChecker:
    """`checks` counts the occasions on which each invariant could have failed."""

    def __init__(
        self,
        rig: Rig,
        plant: GuardedPlant,
        watchdog: float,
        resolutions: Sequence[float],
        checks: Counter[str],
    ) -> None:
        self._rig, self._plant, self._watchdog, self._checks = rig, plant, watchdog, checks
        steps = resolutions or [0.0] * len(rig.actuators)
        self._outputs = [
            _Output(name, rig, step, standing)
            for name, step, standing in zip(rig.actuators, steps, plant.commanded, strict=True)
        ]
        self._formulas = FormulaView(rig)
        self._sensors = [ReadingWatch(name, rig, self._formulas) for name in rig.sensors]
        self._arrivals: dict[int, float] = {}
        plant.arrivals = self._arrivals
        self._devices = [_Device(device, number) for number, device in enumerate(plant.devices)]
        self._handshakes = handshake_checkers(plant, checks)
        self._after_a_failure = True  # of the device that is being judged
        self._starved: list[GuardedDevice] = []  # of their heartbeat, in this scan
        self._before: Sample | None = None
        self._why_safe: tuple[str, str] | None = None  # the invariant, and the cause

    def scan(
        self, readings: Readings, sample: Sample, obeyed: Sequence[Command], trip: bool
    ) -> list[str]:
        """Judge a scan once its write is over, and return what failed in it. Raises Violation."""
        time, failed = sample.time, []
        if self._formulas.texts:
            standing = [output.last for output in self._outputs]
            sure = all(device.followed and not device.failed for device in self._devices)
            self._formulas.scan(readings, sample, standing, sure)
        entering = self._follow(obeyed) if obeyed else ()
        for sensor in self._sensors:
            if cause := sensor.cause(readings, sample):
                self._demand_safety("safe", cause, time)
            if sensor.failed:
                failed.append(sensor.name)
        if trip:
            self._demand_safety("safe", "a trip was announced", time)
        for device in self._devices:
            if self._has_failed(device, readings, time, entering):
                failed.append(device.name)
        while self._starved:  # only now, since all the devices' writes left together
            self._check_watchdog(self._starved.pop(), time)
        for handshake in self._handshakes:
            handshake.scan(readings, sample, trip)
        self._before = sample
        self._arrivals.clear()
        return failed

    def _has_failed(
        self, device: _Device, readings: Readings, time: float, entering: Collection[str]
    ) -> bool:
        """Judge what one device got."""
        plant, own, arrivals = self._plant, device.simulated, self._arrivals
        state = readings.devices[device.number] if readings.devices else readings
        beaten, self._after_a_failure = own.beat_at != device.beat_at, device.failed
        if own.beat_at == math.inf:  # over a real link, it may have no heartbeat
            beaten = not (state.failure or plant.faults.on_link(*OUTAGES, device=own.name))
        follows = device.followed if state.failure else state.remote is not False
        for index in own.actuators:
            if (value := arrivals.get(index)) is None:
                continue
            output, readback = self._outputs[index], readings.readbacks[index]
            # While its PLC does not follow, an output only tracks the read-back.
            if self._why_safe or (follows and device.followed):
                self._check_arrival(output, value, readback, time)
                if output.name in entering and not self._why_safe:
                    self._check_bumpless(output, value, readback)
            output.last, output.time = value, time
            if beaten:
                output.confirmed = value
        # The write of a stalled scan arrives too late to be safe, so the PLC must ignore it.
        gap = (own.beat_at if beaten else plant.time) - device.beat_at
        if gap > self._watchdog + 1e-6 and own.actuators:
            self._starved.append(own)
        device.beat_at, device.failed, device.followed = own.beat_at, not beaten, follows
        return not beaten and bool(state.failure or plant.faults.link)

    def _follow(self, obeyed: Sequence[Command]) -> set[str]:
        """Return what the loops drive that have just gone into auto."""
        entering: set[str] = set()
        loops = self._rig.settings.loops
        modes = dict(zip(loops, self._before.modes, strict=True)) if self._before else {}
        for command in obeyed:
            if command.kind == "reset":
                self._why_safe = None
            elif command.kind == "safe":
                self._demand_safety("safe", "the operator asked for it", self._plant.time)
            elif command.kind == "output":
                self._outputs[list(self._rig.actuators).index(command.target)].moved_in_trip = True
            elif command.kind == "mode" and command.value == "manual":
                entering.clear()
            elif command.kind == "mode" and modes.get(command.target, "auto") != "auto":
                entering.update(loops[command.target].drives)
        return entering

    def _demand_safety(self, invariant: str, cause: str, time: float) -> None:
        if not self._why_safe:
            self._why_safe = invariant, f"at {time:g} s {cause}"
            self._checks["safe"] += invariant == "safe"
            for index, output in enumerate(self._outputs):
                output.moved_in_trip = False
                output.sent = self._before.outputs[index] if self._before else output.last

    def _check_watchdog(self, device: GuardedDevice, time: float) -> None:
        cause = f"the heartbeat had stood still for over {self._watchdog:g} s"
        self._demand_safety("watchdog", cause, time)
        self._checks["watchdog"] += 1
        for index in device.actuators if device.has_watchdog and not device.local else ():
            output, value = self._outputs[index], self._plant.commanded[index]
            if not (output.holds or output.is_safe(value)):
                raise Violation("watchdog", f"{output.name} is {value:g}, though {cause}")

    def _check_arrival(self, output: _Output, value: float, readback: float, time: float) -> None:
        name, low, high, step = output.name, output.low, output.high, output.step
        self._checks["range"] += 1
        if not low - step <= value <= high + step:
            raise Violation("range", f"{name} got {value:g}, outside {low:g} to {high:g}")
        if output.switched and low + step < value < high - step:
            raise Violation("range", f"{name} got {value:g}, which is neither on nor off")
        if self._why_safe:
            if not output.is_safe(value):
                invariant, cause = self._why_safe
                raise Violation(invariant, f"{name} got {value:g} with no reset, though {cause}")
            return
        forced = output.has_formulas and self._check_limits(output, value)
        if output.rate < math.inf and not (forced or output.switched):
            self._checks["rate"] += 1
            seconds = time - output.time
            move = abs(value - output.last)
            if self._after_a_failure and not output.holds:  # the PLC may have restarted
                safe = output.settings.safe_from(value)
                if abs(readback - safe) <= output.follow_within:
                    move = min(move, abs(value - safe))
            too_fast = move > output.rate * seconds + step
            if too_fast and not self._may_jump_to_safe(output, value, readback):
                moved = f"{name} went from {output.last:g} to {value:g} in {seconds:g} s"
                raise Violation("rate", f"{moved}, faster than {output.rate:g} a second")

    def _may_jump_to_safe(self, output: _Output, value: float, readback: float) -> bool:
        """A pump stops at once, and after a restart of the PLC an output stands there already."""
        fallen = self._after_a_failure and abs(readback - value) <= output.follow_within
        return not output.holds and output.is_safe(value) and (output.is_a_pump or fallen)

    def _check_limits(self, output: _Output, value: float) -> bool:
        """Return whether a limit may have put the output where it is, whatever its rate."""
        a, name, formula = output.settings, output.name, self._formulas.value
        self._checks["limits"] += 1
        if not output.holds and output.is_safe(value):
            return True
        if a.only_if and (verdict := formula(a.only_if)) is not None and not abs(verdict) > 0:
            raise Violation("limits", f"{name} got {value:g}, though {a.only_if} did not hold")
        least = formula(a.at_least) if a.at_least else -math.inf
        most = formula(a.at_most) if a.at_most else math.inf
        if least is None or most is None or math.isnan(least) or math.isnan(most):
            return True
        least, most = (min(max(x, output.low), output.high) for x in (min(least, most), most))
        if not (output.switched or least - output.step <= value <= most + output.step):
            raise Violation("limits", f"{name} got {value:g}, outside {least:g} to {most:g}")
        pinned = min(value - least, most - value) <= output.step
        return pinned and bool(a.at_least or a.at_most)

    def _check_bumpless(self, output: _Output, value: float, readback: float) -> None:
        forced = output.has_formulas and self._check_limits(output, value)
        if forced or output.switched or self._may_jump_to_safe(output, value, readback):
            return
        self._checks["bumpless"] += 1
        # The runtime cannot know of a write that arrived and was not confirmed.
        if min(abs(value - output.last), abs(value - output.confirmed)) > output.step:
            jump = f"{output.name} jumped from {output.last:g} to {value:g} into auto"
            raise Violation("bumpless", jump)
