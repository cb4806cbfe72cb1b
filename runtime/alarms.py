"""Alarms: what stands, and what an operator has yet to acknowledge."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ..config.schema import ActuatorSettings
from .signals import SAME_INSTANT, Alarm, Event, Tell

_FOLLOW_SHARE = 0.05  # of an actuator's range, where the rig gives no `follow_within`


class Alarms:
    """An alarm is listed until it has both cleared and been acknowledged."""

    def __init__(self, tell: Tell) -> None:
        self.time = 0.0  # of the scan
        self.listed: tuple[Alarm, ...] = ()
        self.sounding = False  # whether any is unacknowledged
        self._tell = tell

    def sound(self, source: str, message: str) -> None:
        """Raise the alarm of `source`, in place of any earlier one."""
        self._tell("alarm", source, message)
        self._add(Alarm(self.time, "alarm", source, message))

    def clear(self, source: str, message: str) -> None:
        if any((a.kind, a.source, a.active) == ("alarm", source, True) for a in self.listed):
            self._tell("alarm-cleared", source, message)
            self._keep(
                [
                    replace(a, active=False) if (a.kind, a.source) == ("alarm", source) else a
                    for a in self.listed
                ]
            )

    def add_trip(self, trip: Event) -> None:
        self._add(Alarm(trip.time, trip.kind, trip.source, trip.message))

    def drop_trip(self) -> None:
        self._keep([alarm for alarm in self.listed if alarm.kind != "trip"])

    def acknowledge(self) -> None:
        self._keep([replace(alarm, acknowledged=True) for alarm in self.listed])

    def _add(self, new: Alarm) -> None:
        self._keep([*(a for a in self.listed if (a.kind, a.source) != (new.kind, new.source)), new])

    def _keep(self, alarms: list[Alarm]) -> None:
        self.listed = tuple(alarm for alarm in alarms if alarm.active or not alarm.acknowledged)
        self.sounding = not all(alarm.acknowledged for alarm in self.listed)


@dataclass(slots=True)
class _Follower:
    name: str
    within: float
    time: float
    alarmed: bool = False
    since: float = math.inf  # when the read-back began to contradict `alarmed`


class Following:
    """Raises an alarm for an actuator whose read-back stays away from what was written."""

    def __init__(
        self,
        actuators: Mapping[str, ActuatorSettings],
        resolutions: Sequence[float],
        alarms: Alarms,
    ) -> None:
        self.calm = True  # while it is, read-backs that equal the write need no `watch`
        self._alarms = alarms
        self._followers = [
            _Follower(
                name,
                max(a.follow_within or _FOLLOW_SHARE * (a.range[1] - a.range[0]), step),
                a.follow_time,
            )
            for (name, a), step in zip(actuators.items(), resolutions, strict=True)
        ]

    def is_near(self, actuator: int, found: float, wanted: float) -> bool:
        return abs(found - wanted) <= self._followers[actuator].within

    def watch(self, time: float, readbacks: Sequence[float], written: Sequence[float]) -> None:
        self.calm = True
        for one, found, wanted in zip(self._followers, readbacks, written, strict=True):
            if (abs(found - wanted) > one.within) == one.alarmed or math.isnan(found):
                one.since = math.inf
            elif time - one.since >= one.time - SAME_INSTANT:
                one.alarmed, one.since = not one.alarmed, math.inf
                if one.alarmed:
                    stands = f"it stands at {found:.6g}, and was set to {wanted:.6g}"
                    self._alarms.sound(one.name, f"{one.name} does not follow: {stands}")
                else:
                    self._alarms.clear(one.name, f"{one.name} follows again")
            else:
                one.since = min(one.since, time)
            if one.alarmed or one.since < math.inf:
                self.calm = False
