"""The causes of a trip that lie between the runtime and a device."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...signals import SAME_INSTANT
from . import handshake
from .contract import Finding, Watch
from .flicker import Flicker

if TYPE_CHECKING:
    from ..board import Board
    from ..devices import DeviceView
    from ..loop import Loop


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    links: list[Watch] = [Interlocks(board, view) for view in board.devices.each]
    return links + handshake.watches(board, loops)


class Interlocks:
    """Watches one device's link, both heartbeats, and its trip input."""

    def __init__(self, board: "Board", view: "DeviceView") -> None:
        self._board, self._view, self._device = board, view, view.device
        self._link = f"the link to {view.device.name}" if view.device.url else "the link"
        self._hold_for = board.rig.settings.safety.hold_for
        self._flicker = Flicker(self._hold_for, board.rig.period)
        self._failure = self._last_failure = ""  # that stands, and the latest
        self._failing_since = math.inf
        self._alarm = ""  # the kind that stands
        self._calm = True
        self._plc_trip = False
        self._plc_heartbeat: float | None = None
        self._plc_heartbeat_at = math.inf

    def look(self) -> list[Finding] | None:
        board, view = self._board, self._view
        state = view.state
        sound = not (state.failure or view.write_failure or state.trip) and board.now < view.expiry
        if self._calm and sound and state.plc_heartbeat is None:
            return None
        findings = [*self._judge_link(), *self._judge_plc()]
        self._calm = self._flicker.calm and not (self._failure or self._alarm or self._plc_trip)
        return findings

    def _judge_link(self) -> Iterator[Finding]:
        board, view, flicker = self._board, self._view, self._flicker
        source, failure = self._device.source, view.failure
        if failure and not self._failure:
            # A failed write is news from the scan before.
            self._failing_since = board.time - (board.rig.period if view.write_failure else 0.0)
            board.tell("link", source, f"{self._link} failed: {failure}")
        elif self._failure and not failure:
            self._failing_since = math.inf
            board.tell("link", source, f"{self._link} works again")
        self._failure, self._last_failure = failure, failure or self._last_failure
        # A scan has failed if its read or its write has, which only the next one can tell.
        flicker.note(board.time, bool(view.was_failing))

        lost = board.time - self._failing_since >= self._hold_for - SAME_INSTANT
        has_failed = f"{self._link} has failed for {self._hold_for:g} s: {failure}"
        how_often = f"{flicker.how_often}: {self._last_failure}"
        if not self._device.dispensable:
            if lost:
                yield Finding("trip", source, has_failed)
            elif flicker.mostly:
                yield Finding(
                    "trip", source, f"{self._link} fails for most of the time: {how_often}"
                )
        alarm = "lost" if lost and self._device.dispensable else "often" if flicker.often else ""
        if alarm == "lost" != self._alarm:
            without = ", ".join(self._device.sensors) or "it"
            yield Finding("alarm", source, f"{has_failed}; the run goes on without {without}")
        elif alarm == "often" != self._alarm:
            yield Finding("alarm", source, f"{self._link} has failed for {how_often}")
        elif self._alarm and not alarm:
            yield Finding("alarm-cleared", source, f"{self._link} is sound again")
        self._alarm = alarm

    def _judge_plc(self) -> Iterator[Finding]:
        board, view, device = self._board, self._view, self._device
        state, owner = view.state, f"{device.title}'s"
        if not state.failure:  # a lost link does not clear the trip input
            self._plc_trip = state.trip
        # A lost link stops the heartbeat too, and is one cause. A stall meanwhile is another.
        lost = board.time - self._failing_since >= self._hold_for
        if board.now >= view.expiry and (not lost or board.elapsed >= board.watchdog):
            gap = board.now - view.expiry + board.watchdog
            yield Finding("trip", "watchdog", f"the heartbeat stood still for {gap:.3g} s")
        if self._plc_trip:
            yield Finding("trip", device.name, f"{owner} trip input is on")
        if (count := state.plc_heartbeat) is not None:
            # NaN differs from everything, and is no sign of life.
            moved = count != self._plc_heartbeat and not math.isnan(count)
            if moved or self._plc_heartbeat_at == math.inf:
                self._plc_heartbeat, self._plc_heartbeat_at = count, board.time
            if (gap := board.time - self._plc_heartbeat_at) >= board.watchdog - SAME_INSTANT:
                stopped = f"{owner} own heartbeat stood still for {gap:.3g} s"
                yield Finding("trip", device.name, stopped)
