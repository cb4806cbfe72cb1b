"""Follows a PLC that lends its plant: `remote` says whether it does, `expired` that it gave up."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ....config.schema.tags import EXPIRED, REMOTE
from ...signals import SAME_INSTANT
from .contract import Finding, Watch

if TYPE_CHECKING:
    from ..board import Board
    from ..devices import DeviceView
    from ..loop import Loop

_LEAST_SCANS = 5  # that a PLC gets to answer a claim


def watches(board: "Board", loops: "list[Loop]") -> list[Watch]:
    rig = board.rig.settings
    either = {*rig.modbus.tags, *rig.opcua.tags}.difference(rig.sensors, rig.actuators)
    return [
        Handshake(board, view)
        for view in board.devices.each
        if not board.shadow and {REMOTE, EXPIRED} & (view.device.status_tags | either)
    ]


class Handshake:
    def __init__(self, board: "Board", view: "DeviceView") -> None:
        self._board, self._view = board, view
        self._name, self._title = view.device.name, view.device.title
        self._source = f"{self._name}.remote"
        self._patience = max(board.rig.settings.safety.hold_for, _LEAST_SCANS * board.rig.period)
        self._waiting_since = math.inf  # for the PLC to follow
        self._alarmed = False

    def look(self) -> list[Finding] | None:
        board, view = self._board, self._view
        state, before = view.state, view.phase
        findings = [] if state.failure else list(self._judge(state.remote is not False))
        if view.expired and view.phase != "rearming" and not board.trip:
            # Found only until it is latched, since a reset is what clears it.
            findings.append(
                Finding("trip", self._name, f"the watchdog of {self._title} has run out")
            )
        if view.phase != "remote":
            board.actuators.unsure.update(view.actuators)
        # Once more in the scan in which it follows again, so that this is no bump.
        if {before, view.phase} & {"awaited", "local"} and not board.trip:
            board.actuators.track(view.actuators, board.read.readbacks)
        if view.phase == "rearming" and view.expired:
            board.devices.unclaimed.append(view.number)
        (board.disturbed_by.add if board.devices.local else board.disturbed_by.discard)("plc")
        return findings

    def _judge(self, follows: bool) -> Iterator[Finding]:
        board, view, enter = self._board, self._view, self._board.devices.enter
        view.expired = view.state.expired
        if follows and not view.expired:
            if self._alarmed:
                yield Finding("alarm-cleared", self._source, f"{self._title} follows this run")
            elif view.phase == "awaited" and self._waiting_since < math.inf:
                board.tell("link", self._source, f"{self._title} follows this run")
            self._alarmed, self._waiting_since = False, math.inf
            enter(view, "remote")
            return
        if view.phase in ("awaited", "rearming"):
            if self._waiting_since == math.inf and view.phase == "awaited":
                news = f"{self._title} does not follow this run yet (remote is 0); the loops wait"
                board.tell("link", self._source, news)
            self._waiting_since = min(self._waiting_since, board.time)
            if board.time - self._waiting_since < self._patience - SAME_INSTANT:
                return
        if view.expired:
            if view.phase == "rearming":  # it has not cleared, and trips again
                self._waiting_since = math.inf
                enter(view, "remote")
            return
        if view.phase != "awaited":
            self._waiting_since = math.inf
            enter(view, "local")
        if not self._alarmed:
            self._alarmed = True
            state = "is in local or has restarted (remote is 0)"
            outcome = "it ignores this run's outputs, even the safe values"
            yield Finding("alarm", self._source, f"{self._title} {state}; {outcome}")
