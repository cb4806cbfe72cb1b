"""Moves actuators through their tests, as an operator in manual would."""

from collections import deque
from collections.abc import Iterable

from ...rig.rig import Rig
from ...signals import SAME_INSTANT, Tell


class StepTests:
    """`running` holds the moves ahead, by actuator. A test that has ended never starts again."""

    def __init__(self, rig: Rig, tell: Tell) -> None:
        self._names = list(rig.actuators)
        self._tell = tell
        self._values: dict[int, float] = {}
        self.running = {
            index: deque(actuator.test.moves())
            for index, actuator in enumerate(rig.actuators.values())
            if actuator.test
        }

    def move(self, time: float, demands: list[float]) -> None:
        """Set the demands that are due. The last value stands until someone changes it."""
        for actuator, moves in list(self.running.items()):
            while moves and moves[0][0] <= time + SAME_INSTANT:
                self._values[actuator] = moves.popleft()[1]
            if actuator in self._values:
                demands[actuator] = self._values[actuator]
            if not moves:
                self.end([actuator], f"it has made its last move, to {demands[actuator]:g}")

    def end(self, actuators: Iterable[int], reason: str) -> None:
        for actuator in list(actuators):
            if self.running.pop(actuator, None) is not None:
                self._tell("test", self._names[actuator], f"the test ends: {reason}")
