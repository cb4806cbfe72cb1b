"""The modes, setpoints and outputs that a procedure has given, so that it can give them again."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...rig.procedure_plan import is_flow
from ...signals import GOOD

if TYPE_CHECKING:
    from ..controls import Controls


class Orders:
    def __init__(self, controls: "Controls") -> None:
        rig, self._controls, self._board = controls.rig, controls, controls.board
        self._loops = {loop.name: loop for loop in controls.loops}
        self._sensors = {name: list(rig.sensors).index(name) for name in rig.settings.stepped}
        self._actuators = {name: index for index, name in enumerate(rig.actuators)}
        self._modes: dict[str, str] = {}
        self._values: dict[str, float] = {}  # by sensor or actuator
        self.overridden: set[str] = set()  # by the operator, until a resume or a later step

    def __contains__(self, sensor: str) -> bool:
        return sensor in self._sensors

    def switch(self, name: str, mode: str) -> None:
        loop, self._modes[name] = self._loops[name], mode
        if mode == "manual":
            loop.switch("manual")
            return
        self._controls.automate(loop)
        for actuator in self._board.rig.settings.loops[name].drives:
            self._values.pop(actuator, None)

    def give(self, name: str, value: float, slope: float = 0.0, lasts: float = 0.0) -> None:
        self._values[name] = value
        if name in self.overridden:
            return
        if name in self._sensors:
            self._board.setpoints.drive(self._sensors[name], value, slope, lasts)
            return
        index, actuators = self._actuators[name], self._board.actuators
        if all(loop.mode == "manual" for loop in self._loops.values() if index in loop.actuators):
            actuators.demands[index] = value
            actuators.scripted.add(index)

    def forget(self, name: str) -> None:
        self._values.pop(name, None)

    def override(self, name: str, value: float) -> None:
        self.overridden.add(name)
        if name in self._sensors:
            self._board.setpoints.drive(self._sensors[name], value)

    def standing(self, name: str) -> float:
        """Return where a ramp starts: an output as it stands, or a good reading. Else NaN."""
        board = self._board
        if name not in self._sensors:
            index = self._actuators[name]
            if index in board.actuators.scripted:  # by a step that has ended in this same scan
                return board.actuators.demands[index]
            return board.actuators.as_shares(board.actuators.written)[index]
        index, (low, high) = self._sensors[name], board.rig.sensors[name].setpoint_range
        good = board.qualities[index] == GOOD
        return min(max(board.readings[index], low), high) if good else math.nan

    def follow_readings(self) -> None:
        """Until a step gives a setpoint it is the reading, and a loop in auto keeps it there."""
        for name, index in self._sensors.items():
            if name not in self._values and name not in self.overridden:
                kept = any(index in x.sensors and x.mode == "auto" for x in self._loops.values())
                has_one = not math.isnan(self._board.setpoints.values[index])
                if not (kept and has_one) and not math.isnan(reading := self.standing(name)):
                    self._board.setpoints.drive(index, reading)

    def level_off(self) -> None:
        for name, index in self._sensors.items():
            if name in self._values and name not in self.overridden:
                self._board.setpoints.drive(index, self._values[name])

    def repeat(self, flows: bool) -> None:
        """Give again the flows, or all the rest."""
        actuators = self._board.rig.actuators
        if not flows:
            self.overridden.clear()
            for name, mode in list(self._modes.items()):
                self.switch(name, mode)
        for name, value in list(self._values.items()):
            if flows == (name in actuators and is_flow(actuators[name].unit)):
                self.give(name, value)

    def progress(self) -> dict[str, Any]:
        return {"modes": dict(self._modes), "values": dict(self._values)}

    def restore(self, progress: Mapping[str, Any]) -> None:
        self._modes, self._values = dict(progress["modes"]), dict(progress["values"])
        self.level_off()
