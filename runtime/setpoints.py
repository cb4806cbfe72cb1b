"""Each sensor's setpoint: its profile on its own clock, or what the operator set."""

import math

from .rig import Rig
from .signals import scan_time


class Setpoints:
    """`values` and `slopes` are by sensor, and NaN where a sensor has no setpoint."""

    def __init__(self, rig: Rig) -> None:
        sensors = list(rig.sensors)
        self._period = rig.period
        self._profiles = {sensors.index(name): profile for name, profile in rig.profiles.items()}
        self._clocks = dict.fromkeys(self._profiles, 0)  # in scans
        self._started: set[int] = set()
        self._overridden: dict[int, float] = {}
        self._held = False
        self._running: set[int] = set()
        self.values = [math.nan] * len(sensors)
        self.slopes = [math.nan] * len(sensors)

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

    def elapse(self, scans: int) -> None:
        for sensor in self._running:
            self._clocks[sensor] += scans

    def evaluate(self) -> None:
        # New lists, because samples keep the old ones.
        values, slopes = self.values[:], self.slopes[:]
        for sensor, profile in self._profiles.items():
            value, slope = profile.at(scan_time(self._clocks[sensor], self._period))
            if sensor not in self._running:
                value, slope = self._overridden.get(sensor, value), 0.0
            values[sensor], slopes[sensor] = value, slope
        self.values, self.slopes = values, slopes

    def _update_running(self) -> None:
        self._running = set() if self._held else self._started - self._overridden.keys()
