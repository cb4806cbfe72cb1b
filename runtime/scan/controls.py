"""What a command can reach: the board, the loops, the recipe, and the trip's latch."""

import re
from dataclasses import replace

from .board import Board
from .limiting.constraints import constraints_of
from .loop import Loop
from .outlets import CascadeOutlet, link_cascades
from .recipe.procedure import Procedure
from .recipe.step_tests import StepTests
from .tuning import Tunings

# A cause's figures and details change while it stands.
_DETAILS = re.compile(r"[:;].*|-?\b\d[\d.]*(e[-+]?\d+)?")
_GONE_AFTER = 30.0  # seconds; a cause that is back sooner is the same one, with noise


class Controls:
    def __init__(self, board: Board, confirms: bool = False) -> None:
        self.rig, self.board = board.rig, board
        self.loops = [Loop(name, board.rig, board) for name in board.rig.loops]
        self.cascades = link_cascades(self.loops)
        self.tunings = Tunings(board, self.loops)
        self.tests = StepTests(board.rig, board.tell)
        self.constraints = constraints_of(board, self.loops)
        self.procedure = Procedure(self, confirms) if board.rig.settings.procedure else None
        self._causes: dict[tuple[str, str], float] = {}  # when each last stood, in this trip
        # What goes into auto, or starts, when its PLC first follows.
        self.awaits_plc: list[Loop | Procedure] = []

    def begin(self, auto: bool) -> None:
        """Start the profiles that no loop will start, and in `auto` each loop not under test."""
        measured = {sensor for loop in self.loops for sensor in loop.sensors}
        self.board.setpoints.start([i for i in range(len(self.rig.sensors)) if i not in measured])
        stepped = self.rig.settings.loops_with_steps
        for loop in self.loops if auto else ():
            if loop.name not in stepped and self.tests.running.keys().isdisjoint(loop.actuators):
                self.automate(loop)
        if auto and self.procedure and self.procedure.state == "ready":
            if self.board.devices.local:
                self.awaits_plc.append(self.procedure)
            else:
                self.procedure.resume()

    def moves(self, loop: Loop, actuators: set[int]) -> bool:
        """Whether a loop drives any of these, itself or through its inner loops."""
        while isinstance(loop.outlet, CascadeOutlet):
            loop = loop.outlet.inner
        return not actuators.isdisjoint(loop.actuators)

    def follow_handshake(self) -> None:
        """Stand back where a PLC has taken its plant, and begin what has waited for one."""
        devices = self.board.devices
        taken = devices.actuators_in("local")
        for loop in self.loops:
            if loop.mode == "auto" and self.moves(loop, taken):
                loop.switch("manual")
        self.tests.end(sorted(taken), "the PLC is in local")
        if self.procedure and devices.local:
            self.procedure.hold("the PLC is in local")
        waiting, self.awaits_plc = self.awaits_plc, []
        for one in waiting:
            if isinstance(one, Loop):
                self.automate(one)
            elif devices.local:
                self.awaits_plc.append(one)
            else:
                one.resume()

    def automate(self, loop: Loop) -> None:
        devices = self.board.devices
        if devices.unlent and self.moves(loop, devices.actuators_in("awaited", "local")):
            if not self.moves(loop, devices.actuators_in("local")):
                self.awaits_plc.append(loop)
            return
        loop.switch("auto")
        self.tests.end(loop.actuators, "its loop is in auto")
        self.board.setpoints.start(loop.sensors)

    def latch(self, source: str, message: str) -> None:
        """Trip. If an earlier cause is latched, a new one sounds, and is listed beside it."""
        board, cause = self.board, (source, _DETAILS.sub("", message))
        last, self._causes[cause] = self._causes.get(cause), board.time
        if board.trip:
            if last is None or board.time - last > _GONE_AFTER + board.elapsed:
                board.alarms.add(replace(board.tell("alarm", source, message), kind="trip"))
        else:
            board.trip = board.tell("trip", source, message)
            board.alarms.add(board.trip)
            board.setpoints.stop()
            self.awaits_plc.clear()
            self.tests.end(self.tests.running, "the plant has tripped")
            if self.procedure:
                self.procedure.hold("the plant has tripped")
            for loop in self.loops:
                loop.switch("safe")
            board.actuators.hold([index for index, one in self.constraints.items() if one.holds])
            board.actuators.scripted.clear()

    def unlatch(self) -> None:
        """Leave the trip for manual, with the outputs at their safe values."""
        self.board.trip = None
        self._causes.clear()
        self.board.devices.rearm()
        self.board.alarms.drop_trip()
        for loop in self.loops:
            loop.switch("manual")
        self.begin(auto=False)
