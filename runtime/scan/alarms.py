"""Alarms: what stands, and what an operator has yet to acknowledge."""

from dataclasses import replace

from ..signals import Alarm, Event, Tell


class Alarms:
    """An alarm is listed until it has both cleared and been acknowledged."""

    def __init__(self, tell: Tell) -> None:
        self.listed: tuple[Alarm, ...] = ()
        self.sounding = False  # whether any is unacknowledged
        self._tell = tell

    def sound(self, source: str, message: str) -> None:
        """Raise the alarm of `source`, in place of any earlier one."""
        self.add(self._tell("alarm", source, message))

    def clear(self, source: str, message: str) -> None:
        if any((a.kind, a.source, a.active) == ("alarm", source, True) for a in self.listed):
            self._tell("alarm-cleared", source, message)
            self._keep(
                [
                    replace(a, active=False) if (a.kind, a.source) == ("alarm", source) else a
                    for a in self.listed
                ]
            )

    def drop_trip(self) -> None:
        self._keep([alarm for alarm in self.listed if alarm.kind != "trip"])

    def acknowledge(self, source: str = "") -> None:
        """Acknowledge what `source` has raised, or else everything."""
        self._keep(
            [replace(a, acknowledged=True) if source in ("", a.source) else a for a in self.listed]
        )

    def add(self, event: Event) -> None:
        new = Alarm(event.time, event.kind, event.source, event.message)
        self._keep([*(a for a in self.listed if (a.kind, a.source) != (new.kind, new.source)), new])

    def _keep(self, alarms: list[Alarm]) -> None:
        self.listed = tuple(alarm for alarm in alarms if alarm.active or not alarm.acknowledged)
        self.sounding = not all(alarm.acknowledged for alarm in self.listed)
