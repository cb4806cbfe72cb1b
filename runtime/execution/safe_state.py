"""Whether the plant is safe, judged by what its devices acknowledged and the read-backs show."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from ..scan.scan import Scan
from ..signals import UNCONFIRMED, UNREADABLE, Delivery, DeviceState, Event, Readings

NOT_FOLLOWED = "its PLC does not follow this run (remote is 0)"
NEVER_ANSWERED = "its device does not answer a send, and the tag has no `ask`"


class Doubt(NamedTuple):
    reason: str
    patience: float = 0.0  # seconds in which it may yet clear by itself


def in_words(doubts: Mapping[str, Doubt]) -> str:
    """Name each actuator that is not known to be safe, and say why."""
    names: dict[str, list[str]] = {}
    for name, doubt in doubts.items():
        names.setdefault(doubt.reason, []).append(name)
    parts = [
        f"{', '.join(some)} {'are' if some[1:] else 'is'} not known to be safe: {reason}"
        for reason, some in names.items()
    ]
    return "; ".join([*parts, "check the plant"])


def longest_doubt(scan: Scan) -> float:
    """Return the seconds for which an answer to `safe`, or the end of a run, may be awaited."""
    times = [actuator.follow_time for actuator in scan.rig.actuators.values()]
    return max(scan.board.watchdog, *times, 0.0)


class SafeState:
    """Is told of every read and write, from the scan that first sends the safe values."""

    def __init__(self, scan: Scan) -> None:
        self._scan, self._views = scan, scan.board.devices.each
        self._settings = list(scan.rig.actuators.items())
        # How long a device may take to answer.
        self._patience = min(
            max(scan.rig.settings.safety.hold_for, 2 * scan.rig.period), longest_doubt(scan)
        )
        self._unwritten: dict[int, Doubt] = {
            index: Doubt("its device has not acknowledged the safe value", self._patience)
            for index in range(len(self._settings))
        }
        self._unseen: dict[int, Doubt] = {}  # what the latest read leaves in doubt
        self._counts: dict[
            int, tuple[float, float]
        ] = {}  # by device: its heartbeat, and since when

    @property
    def doubts(self) -> dict[str, Doubt]:
        """By actuator. One whose safe value is "hold" is safe wherever it stands."""
        found = self._unseen | self._unwritten
        return {
            name: found[index]
            for index, (name, settings) in enumerate(self._settings)
            if index in found and settings.safe != "hold"
        }

    def look_again(self) -> None:
        """Let nothing count as safe before the next read."""
        for index in range(len(self._settings)):
            self._unseen[index] = Doubt("it has not been read since", self._patience)

    def wrote(self, failure: str, delivery: Delivery | None) -> None:
        safe, count = self._scan.actuators.safe, len(self._settings)
        taken = delivery.taken if delivery else [math.nan] * count if failure else safe
        problems = delivery.problems if delivery else [failure] * count
        for index, (value, problem) in enumerate(zip(taken, problems, strict=True)):
            if problem == UNCONFIRMED:
                self._unwritten[index] = Doubt(NEVER_ANSWERED)
            elif problem and math.isnan(value):
                self._unwritten[index] = Doubt(f"the safe values could not be written ({problem})")
            elif problem:
                self._unwritten[index] = Doubt(problem)
            elif value == safe[index]:  # a slow device may answer for an earlier write, or not yet
                self._unwritten.pop(index, None)

    def read(self, readings: Readings, now: float) -> None:
        for number, view in enumerate(self._views):
            state = readings.devices[number] if readings.devices else readings
            if not state.stale:
                doubt = self._of_device(number, state, now)
                for index in view.actuators:
                    if found := doubt or self._of_readback(index, readings.readbacks):
                        self._unseen[index] = found
                    else:
                        self._unseen.pop(index, None)

    def _of_device(self, number: int, state: DeviceState | Readings, now: float) -> Doubt | None:
        if state.failure:
            return Doubt(f"its device cannot be read ({state.failure})", self._patience)
        if state.remote is False:
            return Doubt(NOT_FOLLOWED)
        if (count := state.plc_heartbeat) is None:
            return None
        last, moved_at = self._counts.setdefault(number, (count, -math.inf))
        if count != last and not math.isnan(count):
            self._counts[number] = count, (moved_at := now)
        if now - moved_at < (watchdog := self._scan.board.watchdog):
            return None
        return Doubt("its PLC's program is not seen to run (plc_heartbeat stands still)", watchdog)

    def _of_readback(self, index: int, readbacks: Sequence[float]) -> Doubt | None:
        actuators, found = self._scan.actuators, readbacks[index]
        safe, settings = actuators.safe[index], self._settings[index][1]
        near, patience = actuators.follow_within[index], settings.follow_time
        if found == UNREADABLE:
            return Doubt("its read-back is bad", patience)
        if abs(found - safe) > near:
            return Doubt(f"its read-back stands at {found:.6g}, not {safe:g}", patience)
        # One from before the write says nothing of where the last move will take it.
        if index in self._unwritten and not math.isnan(found):
            return Doubt("it has not been read since", self._patience)
        return None


class TripFollower:
    """Never lets an operator believe that a trip has made the plant safe when it has not."""

    def __init__(self, scan: Scan) -> None:
        self.doubts: dict[str, Doubt] | None = None  # None unless it is tripped
        self.questions: list[Future[Event]] = []  # `safe` commands that await their verdict
        self._scan, self._state = scan, SafeState(scan)
        self._asked_at = math.inf

    def follow(
        self, readings: Readings, failure: str, delivery: Delivery | None, now: float
    ) -> None:
        """Take in a scan that is tripped, or is the first after a reset."""
        scan = self._scan
        if not scan.trip:
            self.doubts, self._state = None, SafeState(scan)
        elif scan.shadow:
            self.doubts = dict.fromkeys(scan.rig.actuators, Doubt("a shadow run writes nothing"))
        else:
            self._state.read(readings, now)
            self._state.wrote(failure, delivery)
            self.doubts = self._state.doubts

    def answer(self, now: float) -> None:
        """Give the verdict once waiting longer cannot change it."""
        self._asked_at, doubts = min(self._asked_at, now), self.doubts
        if doubts is None:
            self._give(Event(now, "failure", "operator", "the trip was reset before it was safe"))
        elif not doubts or any(now - self._asked_at >= d.patience for d in doubts.values()):
            self.conclude(doubts, now)

    def conclude(self, doubts: Mapping[str, Doubt], now: float) -> None:
        if doubts:
            self._give(
                Event(now, "failure", "operator", f"the trip is latched, but {in_words(doubts)}")
            )
        else:
            self._give(Event(now, "command", "operator", "safe"))

    def _give(self, verdict: Event) -> None:
        self._asked_at = math.inf
        while self.questions:
            self.questions.pop().set_result(verdict)
