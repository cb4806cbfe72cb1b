"""Each sensor's setpoint: its profile on its own clock, an outer loop's, or the operator's."""

import math
import sys
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from ...rig.rig import Rig
from ...signals import GOOD, Tell, scan_time


class Setpoints:
    """`values` and `slopes` are by sensor, and NaN where a sensor has no setpoint."""

    def __init__(self, rig: Rig, tell: Tell) -> None:
        self._names = list(rig.sensors)
        self._period = rig.period
        self._tell = tell
        self._profiles = {self._names.index(n): profile for n, profile in rig.profiles.items()}
        self._clocks = dict.fromkeys(self._profiles, 0)  # in scans
        # The holds ahead that wait for their reading: scan, band and value.
        self._waits = {
            sensor: deque(
                (math.ceil(time / rig.period - 1e-9), band, value)
                for time, band, value in profile.waits
            )
            for sensor, profile in self._profiles.items()
            if profile.waits
        }
        self._waiting: set[int] = set()
        self._started: set[int] = set()
        self._overridden: dict[int, float] = {}
        self._held = False
        self._running: set[int] = set()
        self._flat_for = 0.0  # scans in which no profile will move
        self.values = [math.nan] * len(self._names)
        self.slopes = [0.0] * len(self._names)
        self._slope_lasts = [0.0] * len(self._names)  # seconds, of a setpoint that is driven

    def __contains__(self, sensor: int) -> bool:
        return sensor in self._profiles

    def start(self, sensors: list[int]) -> None:
        """Let these sensors' profiles run on from where they stand."""
        self._started.update(sensor for sensor in sensors if sensor in self)
        self._update_running()

    def stop(self) -> None:
        """Stop every profile until it is started again."""
        self._started.clear()
        self._update_running()

    def override(self, sensor: int, value: float) -> None:
        self._overridden[sensor] = value
        self._update_running()

    def hold(self) -> None:
        self._held = True
        self._update_running()

    def resume(self) -> None:
        """End a hold, and drop the operator's setpoints."""
        self._held = False
        self._overridden.clear()
        self._update_running()

    def drive(self, sensor: int, value: float, slope: float = 0.0, lasts: float = 0.0) -> None:
        """Set a setpoint that has no profile: an inner loop's, or a procedure's."""
        self.values = self.values[:]
        self.values[sensor], self.slopes[sensor] = value, slope
        self._slope_lasts[sensor] = lasts

    def ahead(self, sensor: int, seconds: Sequence[float]) -> list[float]:
        """Return a setpoint so many seconds from now. Nothing is known beyond a hold that waits."""
        if sensor not in self._running:
            value, slope, lasts = (
                self.values[sensor],
                self.slopes[sensor],
                self._slope_lasts[sensor],
            )
            return [value + slope * min(time, lasts) for time in seconds]
        scans = [waits[0][0] - self._clocks[one] for one, waits in self._waits.items() if waits]
        known = max(min(scans, default=math.inf), 0) * self._period
        if not known:
            return [self.values[sensor]] * len(seconds)
        now, at = scan_time(self._clocks[sensor], self._period), self._profiles[sensor].at
        return [at(now + min(time, known))[0] for time in seconds]

    def elapse(self, scans: int) -> None:
        # Profiles stay in step: none runs past the point at which one has to wait.
        if self._waits:
            for sensor, waits in self._waits.items():
                if waits and sensor in self._running:
                    scans = min(scans, waits[0][0] - self._clocks[sensor])
        self._flat_for -= scans
        for sensor in self._running:
            self._clocks[sensor] += min(scans, self._room(sensor)) if self._waits else scans

    def evaluate(self, readings: Sequence[float], qualities: Sequence[str]) -> None:
        if self._flat_for > 0:
            return
        # New lists, because samples keep the old ones.
        values, slopes = self.values[:], self.slopes[:]
        for sensor, profile in self._profiles.items():
            value, slope = profile.at(scan_time(self._clocks[sensor], self._period))
            if sensor not in self._running:
                value, slope = self._overridden.get(sensor, value), 0.0
            values[sensor], slopes[sensor] = value, slope
        self.values, self.slopes = values, slopes
        if self._waits:
            self._wait_for(readings, qualities)
            self._wait_for_the_idle()
        elif not any(slopes):
            # One scan short, so that rounding never hides a corner.
            self._flat_for = min(map(self._scans_to_corner, self._running), default=math.inf) - 1

    def states(self) -> dict[str, dict[str, Any]]:
        """Return, by sensor, its profile's clock in seconds and whether or why not it runs."""
        return {
            self._names[sensor]: {"time": scans * self._period, "state": self._state(sensor)}
            for sensor, scans in self._clocks.items()
        }

    def progress(self) -> dict[str, Any]:
        """Return how far the profiles have come, as plain data."""
        recipe = {
            self._names[sensor]: {
                "scans": scans,
                "waits_ahead": len(self._waits.get(sensor, ())),
                "override": self._overridden.get(sensor),
            }
            for sensor, scans in self._clocks.items()
        }
        return {"recipe": recipe, "held": self._held}

    def restore(self, progress: Mapping[str, Any]) -> None:
        """Go on from another run's `progress`. The profiles wait to be started."""
        for sensor in self._clocks:
            profile = progress["recipe"][self._names[sensor]]
            self._clocks[sensor] = int(profile["scans"])
            while len(self._waits.get(sensor, ())) > profile["waits_ahead"]:
                self._waits[sensor].popleft()
            if profile["override"] is not None:
                self._overridden[sensor] = float(profile["override"])
        self._held = bool(progress["held"])
        self._update_running()

    def _state(self, sensor: int) -> str:
        if sensor in self._overridden:
            return "overridden"
        if self._held:
            return "held"
        if sensor not in self._running:
            return "stopped"
        waiting = not all(map(self._room, self._running))
        return "waiting" if waiting else "running"

    def _room(self, sensor: int) -> int:
        """Return the scans up to the first wait that is not met, even of a profile that is idle."""
        ahead = [waits[0][0] - self._clocks[sensor] for waits in self._waits.values() if waits]
        return max(min(ahead, default=sys.maxsize), 0)

    def _scans_to_corner(self, sensor: int) -> float:
        time = scan_time(self._clocks[sensor], self._period)
        return (self._profiles[sensor].next_corner(time) - time) / scan_time(1, self._period)

    def _wait_for(self, readings: Sequence[float], qualities: Sequence[str]) -> None:
        for sensor, waits in self._waits.items():
            name, running = self._names[sensor], sensor in self._running
            while waits and waits[0][0] <= self._clocks[sensor] and sensor not in self._overridden:
                _, band, value = waits[0]
                if running and qualities[sensor] == GOOD and abs(readings[sensor] - value) <= band:
                    waits.popleft()
                    self._waiting.discard(sensor)
                    self._tell("recipe", name, f"{name} is within {band:g}; the hold begins")
                    continue
                self.values[sensor] = value
                if running:
                    self.slopes = [0.0] * len(self.slopes)
                    if sensor not in self._waiting:
                        self._waiting.add(sensor)
                        self._tell(
                            "recipe", name, f"waiting for {name} to reach {value:g} ± {band:g}"
                        )
                break

    def _wait_for_the_idle(self) -> None:
        """Stand still at the wait of a profile that is stopped, or overridden by the operator."""
        for sensor in self._running:
            if self._room(sensor):
                continue
            self.slopes[sensor] = 0.0
            for idle, waits in self._waits.items():
                due = waits and waits[0][0] <= self._clocks[sensor]
                if due and idle not in self._running | self._waiting:
                    self._waiting.add(idle)
                    name, (_, band, value) = self._names[idle], waits[0]
                    waiting = f"waiting for {name} to reach {value:g} ± {band:g}"
                    self._tell("recipe", name, f"{waiting}, though its profile is not running")

    def _update_running(self) -> None:
        self._running = set() if self._held else self._started - self._overridden.keys()
        self._flat_for = 0.0
