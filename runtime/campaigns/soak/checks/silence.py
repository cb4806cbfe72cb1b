"""Checks that what fails again and again is told, and in the end trips the plant."""

import math
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Collection

from .....config.durations import describe
from ....rig.rig import Rig
from ....signals import Sample
from .checker import LINK
from .invariants import Violation

_OTHER_SOURCES = ("operator", "monitor", "estimator", "procedure", "dose", "scan")
_HOST = "."  # which is no sensor's name
_MINUTE, _FEWEST_SCANS = 60.0, 10
_MINUTES_TO_A_TRIP, _TRIPPING_SHARE = 5, 0.75


class SilenceChecker:
    """Call `scan` whenever something has failed, and in every scan while `failures` holds any."""

    def __init__(self, rig: Rig, checks: Counter[str]) -> None:
        self.failures: dict[str, _Failures] = {}
        self._checks, self._period = checks, rig.period
        self._minute = max(_MINUTE, _FEWEST_SCANS * rig.period)
        self._not_the_link = {*rig.sensors, *rig.actuators, *rig.loops, *_OTHER_SOURCES}
        self._never_trip = {n for n, sensor in rig.sensors.items() if sensor.on_bad == "alarm"}
        self._never_trip |= {
            n if d.url else LINK for n, d in rig.settings.all_devices.items() if d.dispensable
        }

    def miss(self, first: int, last: int) -> None:
        """Count the scans between two ticks as failures of the host. They alarm, and never trip."""
        failures = self.failures.setdefault(_HOST, _Failures())
        failures.recent.extend(tick * self._period for tick in range(first + 1, last))

    def scan(self, sample: Sample, failed: Collection[str], tripped: bool) -> None:
        """Raises Violation."""
        time = sample.time
        for name in failed:
            failures = self.failures.get(name) or self.failures.setdefault(name, _Failures())
            failures.recent.append(time)
            failures.untripped.append(time)
        for name, failures in list(self.failures.items()):
            if any(alarm.active and self._is_about(alarm.source, name) for alarm in sample.alarms):
                failures.told_at = time
            if tripped or name in self._never_trip:
                failures.untripped.clear()
            self._judge(name, failures, time + self._period / 2)
            if not (failures.recent or failures.untripped):
                del self.failures[name]

    def _is_about(self, source: str, name: str) -> bool:
        if name == _HOST:
            return source in ("scan", "watchdog")
        subject = source.partition(".")[0]
        return subject == name if name != LINK else subject not in self._not_the_link

    def _judge(self, name: str, failures: "_Failures", now: float) -> None:
        """Judge each stretch that began with a failure, once it is over."""
        recent, untripped, minute = failures.recent, failures.untripped, self._minute
        while recent and now - recent[0] > minute:
            began = recent.popleft()
            seconds = bisect_right(recent, began + minute) * self._period
            if seconds > minute / 2:
                self._checks["silence"] += 1
                if failures.told_at < began:
                    raise _silent(name, seconds, minute, "alarm")
        long = _MINUTES_TO_A_TRIP * minute
        while untripped and now - untripped[0] > long:
            if (seconds := len(untripped) * self._period) >= _TRIPPING_SHARE * long:
                raise _silent(name, seconds, long, "trip")
            untripped.popleft()


class _Failures:
    def __init__(self) -> None:
        self.recent: deque[float] = deque()  # the times of the scans that failed
        self.untripped: deque[float] = deque()  # and of those since the last trip
        self.told_at = -math.inf


def _silent(name: str, seconds: float, stretch: float, missing: str) -> Violation:
    what = {LINK: "the link", _HOST: "the host"}.get(name, name)
    failed = f"{what} failed for {seconds:g} s of the last {describe(stretch)}"
    return Violation("silence", f"{failed}, with no {missing} for it")
