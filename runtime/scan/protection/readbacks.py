"""What it means when an actuator is not where it was put: at the start, and during a run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...signals import SAME_INSTANT, UNREADABLE
from .contract import Finding, Watch
from .flicker import Flicker

if TYPE_CHECKING:
    from ..board import Board
    from ..devices import DeviceView
    from ..loop import Loop


@dataclass(slots=True)
class _Follower:
    name: str
    within: float
    time: float
    unreadable: Flicker
    alarmed: bool = False
    since: float = math.inf  # when the read-back began to contradict `alarmed`
    off_at: float = math.nan  # the latest read-back, if it did not follow


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [Readbacks(board)]


class Readbacks:
    def __init__(self, board: "Board") -> None:
        rig, actuators = board.rig, board.actuators
        self._board, self._actuators, self._tell = board, actuators, board.tell
        self._calm = True  # while it is, read-backs that equal the write need no look
        self._begun = False
        self._followers = [
            _Follower(name, within, a.follow_time, Flicker(a.follow_time / 2, rig.period))
            for (name, a), within in zip(
                rig.actuators.items(), actuators.follow_within, strict=True
            )
        ]

    def look(self) -> list[Finding] | None:
        board, readbacks = self._board, self._board.read.readbacks
        if not self._begun:
            self._begun = True
            self._take_over(readbacks, board.assumed)
        elif readbacks != self._actuators.written or not self._calm:
            findings = [
                finding
                for view in board.devices.each
                if view.was_failing and not board.trip and board.now < view.expiry
                for finding in self._notice_restart(view, readbacks)
            ]
            return [*findings, *self._follow(board.time, readbacks)]
        return None

    def _take_over(self, readbacks: Sequence[float], assumed: Sequence[float] | None) -> None:
        """Start the outputs where they stand. A resumed run's estimates `assumed` a position."""
        actuators = self._actuators
        actuators.take_over(readbacks)
        for index, (one, found) in enumerate(zip(self._followers, readbacks, strict=True)):
            start = actuators.written[index]
            if not abs(found - start) <= actuators.resolutions[index]:
                seen = f"was found at {found:g}" if math.isfinite(found) else "could not be read"
                self._tell("warning", one.name, f"{seen}, and starts from {start:g}")
            elif assumed and abs(found - assumed[index]) > one.within:
                doubt = f"the estimates assume {assumed[index]:g} since the interruption"
                self._tell("warning", one.name, f"was found at {found:g}, but {doubt}")

    def _notice_restart(self, view: "DeviceView", readbacks: Sequence[float]) -> Iterator[Finding]:
        """Go on from the safe values where the PLC has fallen back to them during a failure."""
        actuators, fallen = self._actuators, []
        for index in view.actuators:
            one, found = self._followers[index], readbacks[index]
            safe, held = actuators.safe[index], actuators.written[index]
            stuck_there = abs(one.off_at - safe) <= one.within
            if abs(found - safe) <= one.within < abs(found - held) and not stuck_there:
                actuators.written[index] = actuators.demands[index] = safe
                fallen.append(f"{one.name} at {safe:g}, not {held:g}")
        if fallen:
            actuators.drop_lost_move()
            source = view.device.name
            how = f"{view.device.title} came back with safe values, as after a restart"
            yield Finding("alarm", source, f"{how}: {'; '.join(fallen)}")
            yield Finding(
                "alarm-cleared", source, "the outputs go on from there, or stay there in manual"
            )

    def _follow(self, time: float, readbacks: Sequence[float]) -> Iterator[Finding]:
        """Raise an alarm for an actuator that stays away from what was written, or out of sight."""
        self._calm, written = True, self._actuators.written
        for one, found, wanted in zip(self._followers, readbacks, written, strict=True):
            if found == UNREADABLE or not one.unreadable.calm:
                one.unreadable.note(time, found == UNREADABLE)
            flickers, off = one.unreadable.often, abs(found - wanted) > one.within
            if math.isfinite(found):
                one.off_at = found if off else math.nan
            if math.isnan(found):
                pass  # a failed read says nothing, for or against
            elif (flickers or off) == one.alarmed:
                one.since = math.inf
            elif flickers or time - one.since >= one.time - SAME_INSTANT:
                one.alarmed, one.since = not one.alarmed, math.inf
                if one.alarmed and (flickers or found == UNREADABLE):
                    yield Finding(
                        "alarm", one.name, f"{one.name} may not follow: its read-back is bad"
                    )
                elif one.alarmed:
                    stands = f"it stands at {found:.6g}, and was set to {wanted:.6g}"
                    yield Finding("alarm", one.name, f"{one.name} does not follow: {stands}")
                else:
                    yield Finding("alarm-cleared", one.name, f"{one.name} follows again")
            else:
                one.since = min(one.since, time)
            if one.alarmed or one.since < math.inf or not one.unreadable.calm:
                self._calm = False
