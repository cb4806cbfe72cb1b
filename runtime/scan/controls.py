"""What a command can reach: the board, the loops, the step tests, and the trip's latch."""

from .board import Board
from .loop import Loop
from .outlets import link_cascades
from .recipe.step_tests import StepTests


class Controls:
    def __init__(self, board: Board) -> None:
        self.rig, self.board = board.rig, board
        self.loops = [Loop(name, board.rig, board) for name in board.rig.loops]
        self.cascades = link_cascades(self.loops)
        self.tests = StepTests(board.rig, board.tell)

    def begin(self, auto: bool) -> None:
        """Start the profiles that no loop will start, and in `auto` each loop not under test."""
        measured = {sensor for loop in self.loops for sensor in loop.sensors}
        self.board.setpoints.start([i for i in range(len(self.rig.sensors)) if i not in measured])
        for loop in self.loops:
            if auto and self.tests.running.keys().isdisjoint(loop.actuators):
                self.automate(loop)

    def automate(self, loop: Loop) -> None:
        loop.switch("auto")
        self.tests.end(loop.actuators, "its loop is in auto")
        self.board.setpoints.start(loop.sensors)

    def latch(self, source: str, message: str) -> None:
        """Trip, unless an earlier cause is latched."""
        board = self.board
        if not board.trip:
            board.trip = board.tell("trip", source, message)
            board.alarms.add(board.trip)
            board.setpoints.stop()
            self.tests.end(self.tests.running, "the plant has tripped")
            for loop in self.loops:
                loop.switch("safe")

    def unlatch(self) -> None:
        """Leave the trip for manual, with the outputs at their safe values."""
        self.board.trip = None
        self.board.alarms.drop_trip()
        for loop in self.loops:
            loop.switch("manual")
        self.begin(auto=False)
