"""The notes, commands and alarms of a batch, of which a report shows every one that it can."""

from collections import Counter
from dataclasses import dataclass

from ..signals import Event

SECTIONS = {
    "note": "notes",
    "command": "commands",
    "refused": "commands",
    "alarm": "alarms",
    "trip": "alarms",
    "failure": "alarms",
}
_MOST_OF_A_KIND = 1000  # so that a chattering alarm never crowds out a trip


@dataclass
class Entry:
    event: Event
    ended: float | None = None  # when the alarm cleared, or the trip was reset


class Logbook:
    """Give it the events in order."""

    def __init__(self) -> None:
        self.entries: dict[str, list[Entry]] = {section: [] for section in SECTIONS.values()}
        self.left_out: Counter[str] = Counter()  # by section
        self.ending: Event | None = None  # the last run's last word
        self._counts: Counter[str] = Counter()
        self._standing: dict[tuple[str, str], Entry] = {}

    def add(self, event: Event) -> None:
        kind, source = event.kind, event.source
        if kind == "resume":
            self.ending, self._standing = None, {}
        elif source == "runtime" and kind in ("end", "failure"):
            self.ending = event
        elif kind == "alarm-cleared":
            self._end(("alarm", source), event.time)
        elif (kind, event.message.partition(":")[0]) == ("command", "reset"):
            self._end(("trip", ""), event.time)
        if section := SECTIONS.get(kind):
            entry = Entry(event)
            self._standing[kind, source if kind == "alarm" else ""] = entry
            self._counts[kind] += 1
            if self._counts[kind] <= _MOST_OF_A_KIND:
                self.entries[section].append(entry)
            else:
                self.left_out[section] += 1

    def _end(self, key: tuple[str, str], time: float) -> None:
        if entry := self._standing.pop(key, None):
            entry.ended = time
