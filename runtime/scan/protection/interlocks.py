"""The causes of a trip that lie between the runtime and the PLC."""

import math
from typing import TYPE_CHECKING

from ...signals import SAME_INSTANT, Readings
from .contract import Finding, Watch
from .flicker import Flicker

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    return [Interlocks(board), LinkFlicker(board)]


class LinkFlicker:
    """A scan has failed if its read or its write has, which only the next one can tell."""

    def __init__(self, board: "Board") -> None:
        self._board = board
        self._flicker = Flicker(board.rig.settings.safety.hold_for, board.rig.period)
        self._read_failed = self._alarmed = False

    def look(self) -> list[Finding] | None:
        board, flicker = self._board, self._flicker
        failed = self._read_failed or bool(board.write_failure)
        self._read_failed = bool(board.read.failure)
        if flicker.calm and not failed:
            return None
        flicker.note(board.time, failed)
        findings = []
        if flicker.often != self._alarmed:
            self._alarmed = flicker.often
            findings.append(
                Finding("alarm", "link", f"the link failed for {flicker.how_often}")
                if flicker.often
                else Finding("alarm-cleared", "link", "the link seldom fails now")
            )
        if flicker.mostly:
            cause = f"the link fails for most of the time: {flicker.how_often}"
            findings.append(Finding("trip", "link", cause))
        return findings


class Interlocks:
    """Watches the link, both heartbeats, and the PLC's trip input."""

    def __init__(self, board: "Board") -> None:
        self._board, self._tell, self._watchdog = board, board.tell, board.watchdog
        self._hold_for = board.rig.settings.safety.hold_for
        self._failing_since: float | None = None
        self._plc_trip = False
        self._plc_heartbeat: float | None = None
        self._plc_heartbeat_at = math.inf

    def look(self) -> list[Finding] | None:
        board = self._board
        time, readings = board.time, board.read
        if not readings.failure:  # a lost link does not clear the trip input
            self._plc_trip = readings.trip
        stopped = readings.plc_heartbeat is not None and self._plc_stopped(time, readings)
        failure = readings.failure or board.write_failure
        if (failure or self._failing_since is not None) and self._link_lost(time, failure):
            return [
                Finding("trip", "link", f"the link has failed for {self._hold_for:g} s: {failure}")
            ]
        if board.now >= board.expiry:
            gap = board.now - board.expiry + self._watchdog
            return [Finding("trip", "watchdog", f"the heartbeat stood still for {gap:.3g} s")]
        if self._plc_trip:
            return [Finding("trip", "plc", "the PLC's trip input is on")]
        if stopped:
            gap = time - self._plc_heartbeat_at
            return [Finding("trip", "plc", f"the PLC's own heartbeat stood still for {gap:.3g} s")]
        return None

    def _plc_stopped(self, time: float, readings: Readings) -> bool:
        count = readings.plc_heartbeat
        # NaN differs from everything, and is no sign of life.
        moved = count != self._plc_heartbeat and count is not None and not math.isnan(count)
        if moved or self._plc_heartbeat_at == math.inf:
            self._plc_heartbeat, self._plc_heartbeat_at = count, time
        return time - self._plc_heartbeat_at >= self._watchdog - SAME_INSTANT

    def _link_lost(self, time: float, failure: str) -> bool:
        if not failure:
            self._failing_since = None
            self._tell("link", "link", "the link works again")
            return False
        if self._failing_since is None:
            # A failed write is news from the scan before.
            self._failing_since = time - (
                self._board.rig.period if self._board.write_failure else 0.0
            )
            self._tell("link", "link", f"the link failed: {failure}")
        return time - self._failing_since >= self._hold_for - SAME_INSTANT
