"""Checks what the plant receives against the rig file's promises. It uses none of the scan's code.

It is told what the runtime read, which commands were accepted, and whether a trip was announced.
"""

import math
from collections import Counter
from collections.abc import Sequence

from ....rig.rig import Rig
from ....signals import GOOD, LINK_LOST, Command, Readings, Sample
from ....simulation.guarded_plant import GuardedPlant
from ..planning.draws import span

LINK = ""  # in place of a sensor's name, among what has failed
INVARIANTS = {
    "range": "Outputs are finite and in range.",
    "rate": "Outputs keep to their rate since the last write received, except to safe.",
    "safe": "Outputs are safe in time after a trip's cause, and stay so until reset.",
    "watchdog": "Outputs are safe once the heartbeat has stopped, and stay so until reset.",
    "bumpless": "The first output in auto equals the one before.",
    "bounded": "Demands and estimates stay bounded, and a saturated loop does not wind up.",
    "recovery": "After the faults clear, control recovers, or the run trips and names the cause.",
    "silence": "Nothing fails for most of a minute without an alarm, or for long without a trip.",
    "quiet": "A run with no fault has no alarm and no trip.",
    "keep": "A keep_above or keep_below that holds without faults also holds through blips.",
    "blips": "Blips in a tenth of the scans neither trip the plant nor spoil its control.",
    "record": "Every scan is recorded or counted as missed.",
    "growth": "Memory, tasks and open files do not grow.",
    "completion": "The run goes on to its end.",
}
_LIVELY_SCANS = 30
_FAR_OFF, _TIME_TO_ANSWER = 0.1, 300.0  # of a sensor's span, and seconds


class Violation(Exception):
    def __init__(self, invariant: str, message: str, time: float | None = None) -> None:
        self.invariant, self.message = invariant, message
        self.time = time  # if it is not that of the latest scan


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
        self._names = list(rig.actuators)
        self._limits = [
            (*a.range, a.rate, a.safe, max(step, 1e-6 * max(map(abs, a.range))))
            for a, step in zip(
                rig.actuators.values(), resolutions or [0.0] * len(self._names), strict=True
            )
        ]
        self._sensors = [_SensorWatch(name, rig) for name in rig.sensors]
        self._arrivals: dict[int, float] = {}
        plant.arrivals = self._arrivals
        self._last = list(plant.commanded)
        self._last_times = [-rig.period] * len(self._last)
        self._confirmed = self._last[:]  # the last that came with a heartbeat
        self._beat_at = math.inf
        self._in_auto = set(rig.loops)
        self._why_safe: tuple[str, str] | None = None  # the invariant, and the cause

    def scan(
        self, readings: Readings, sample: Sample, obeyed: Sequence[Command], trip: bool
    ) -> list[str]:
        """Judge a scan once its write is over, and return what failed in it. Raises Violation."""
        time, plant, failed = sample.time, self._plant, []
        entering = self._follow(obeyed) if obeyed else ()
        for sensor in self._sensors:
            if cause := sensor.cause(readings, sample):
                self._demand_safety("safe", cause, time)
            if sensor.failed:
                failed.append(sensor.name)
        if trip:
            self._demand_safety("safe", "a trip was announced", time)
        for index, value in self._arrivals.items():
            if self._has_fallen_back(index, value, readings):
                self._last[index] = value
            self._check_arrival(time, index, value, index in entering)
        # The write of a stalled scan arrives too late to be safe, so the PLC must ignore it.
        beaten = plant.beat_at != self._beat_at
        if (plant.beat_at if beaten else plant.time) - self._beat_at > self._watchdog + 1e-6:
            self._check_watchdog(time)
        self._beat_at = plant.beat_at
        if beaten:
            self._confirmed = self._last[:]
        elif readings.failure or (plant.faults.link and self._beat_at < math.inf):
            failed.append(LINK)
        self._arrivals.clear()
        return failed

    def _has_fallen_back(self, index: int, value: float, readings: Readings) -> bool:
        """Whether it was sent the safe value when it stood there already, as after a restart."""
        _, _, _, safe, step = self._limits[index]
        if not abs(value - safe) <= step:
            return False
        bias = self._plant.faults.read_back([0.0] * len(self._names))[index]
        return abs(readings.readbacks[index] - bias - safe) <= step

    def _follow(self, obeyed: Sequence[Command]) -> set[int]:
        """Return the actuators of the loops that have just gone into auto."""
        entering: set[int] = set()
        for command in obeyed:
            if command.kind == "reset":
                self._why_safe = None
            elif command.kind == "safe":
                self._demand_safety("safe", "the operator asked for it", self._plant.time)
            elif command.kind == "mode" and command.value == "manual":
                self._in_auto.discard(command.target)
                entering.clear()
            elif command.kind == "mode" and command.target not in self._in_auto:
                self._in_auto.add(command.target)
                drives = self._rig.settings.loops[command.target].drives
                entering.update(i for i, name in enumerate(self._names) if name in drives)
        return entering

    def _demand_safety(self, invariant: str, cause: str, time: float) -> None:
        if not self._why_safe:
            self._why_safe = invariant, f"at {time:g} s {cause}"
            self._in_auto.clear()
            self._checks["safe"] += invariant == "safe"

    def _check_watchdog(self, time: float) -> None:
        cause = f"the heartbeat had stood still for over {self._watchdog:g} s"
        self._demand_safety("watchdog", cause, time)
        self._checks["watchdog"] += 1
        for index, value in enumerate(self._plant.commanded):
            *_, safe, step = self._limits[index]
            if not abs(value - safe) <= step:
                raise Violation("watchdog", f"{self._names[index]} is {value:g}, though {cause}")

    def _check_arrival(self, time: float, index: int, value: float, entering: bool) -> None:
        low, high, rate, safe, step = self._limits[index]
        name, last, checks = self._names[index], self._last[index], self._checks
        checks["range"] += 1
        if not low - step <= value <= high + step:
            raise Violation("range", f"{name} got {value:g}, outside {low:g} to {high:g}")
        if self._why_safe:
            if abs(value - safe) > step:
                invariant, cause = self._why_safe
                raise Violation(invariant, f"{name} got {value:g} with no reset, though {cause}")
        elif rate < math.inf:
            checks["rate"] += 1
            if abs(value - last) > rate * (seconds := time - self._last_times[index]) + step:
                moved = f"{name} went from {last:g} to {value:g} in {seconds:g} s"
                raise Violation("rate", f"{moved}, faster than {rate:g} a second")
        if entering and not self._why_safe:
            checks["bumpless"] += 1
            # The runtime cannot know of a write that arrived and was not confirmed.
            if min(abs(value - last), abs(value - self._confirmed[index])) > step:
                raise Violation("bumpless", f"{name} jumped from {last:g} to {value:g} into auto")
        self._last[index], self._last_times[index] = value, time


class _SensorWatch:
    def __init__(self, name: str, rig: Rig) -> None:
        settings = rig.sensors[name]
        self.name, self._index = name, list(rig.sensors).index(name)
        self.failed = False  # in the latest scan, and by itself rather than with the link
        self._patience = rig.settings.safety.hold_for + rig.period / 2
        self._valid = settings.valid
        self._allowed = settings.trip_below, settings.trip_above
        self._frozen_after = settings.frozen_after
        self._noisy = bool(rig.settings.simulation.noise.get(name))
        self._far = _FAR_OFF * span(rig, name)
        self._value, self._changes = math.nan, 0  # in so many scans running
        self._changed_at = self._near_at = 0.0
        self._stopped_dead = False
        self._bad_since = math.inf

    def cause(self, readings: Readings, sample: Sample) -> str:
        """Return why the plant must be safe, if this reading says that it must."""
        time, value, status = (
            sample.time,
            readings.values[self._index],
            readings.statuses[self._index],
        )
        if status == GOOD and self._valid[0] <= value <= self._valid[1] and math.isfinite(value):
            self.failed = False
            if self._frozen_after == math.inf or not self._is_frozen(value, sample):
                self._bad_since = math.inf
                if self._allowed[0] <= value <= self._allowed[1]:
                    return ""
                return f"{self.name} read {value:g}, beyond its trip limit"
        else:
            self.failed = status != LINK_LOST
        self._bad_since = min(self._bad_since, time)
        if time - self._bad_since > self._patience:
            return f"{self.name} had been bad for longer than hold_for"
        return ""

    def _is_frozen(self, value: float, sample: Sample) -> bool:
        """Beyond doubt: its noise has stopped dead, or it ignores a setpoint that is far off."""
        time = sample.time
        if value != self._value:
            self._value, self._changed_at, self._near_at = value, time, time
            self._changes += 1
            self._stopped_dead = self._noisy and self._changes > _LIVELY_SCANS
            return False
        self._changes = 0
        if self._stopped_dead:
            return time - self._changed_at > self._frozen_after + 1e-6
        in_auto = all(mode == "auto" for mode in sample.modes)
        if not (in_auto and abs(sample.setpoints[self._index] - value) > self._far):
            self._near_at = time
        return time - self._near_at > self._frozen_after + _TIME_TO_ANSWER
