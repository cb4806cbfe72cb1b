"""The limits that go beyond range and rate. An actuator without any does not pass here.

From the strongest: a trip, `only_if`, `range`, `at_most`, `at_least`, `rate`. A switch comes last.
"""

from typing import TYPE_CHECKING

from .switches import Switch

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def constraints_of(board: "Board", loops: "list[Loop]") -> "dict[int, Constraint]":
    pumps = {step.dose.actuator for step in board.rig.settings.procedure if step.dose}
    return {
        index: Constraint(name, board, loops)
        for index, (name, a) in enumerate(board.rig.actuators.items())
        if any((a.only_if, a.at_least, a.at_most, a.safe == "hold", name in pumps))
        or board.actuators.switched[index]
    }


class Constraint:
    def __init__(self, name: str, board: "Board", loops: "list[Loop]") -> None:
        rig, formulas = board.rig, board.formulas
        self.name, self._board, self._actuators = name, board, board.actuators
        self._index = list(rig.actuators).index(name)
        a = self._settings = rig.actuators[name]
        self._loop = next((loop for loop in loops if self._index in loop.actuators), None)
        self._permits = formulas.compile(a.only_if) if a.only_if else None
        self._least = formulas.hold(name, "at_least", a.at_least) if a.at_least else None
        self._most = formulas.hold(name, "at_most", a.at_most) if a.at_most else None
        self._switch = Switch(a, rig.period) if board.actuators.switched[self._index] else None
        self._travel = a.rate * rig.period
        self.holds = a.safe == "hold"
        # At safe until it is commanded, whatever `at_least` and `at_most` say.
        self._resting = bool(board.resumed) and not self.holds
        self._told = False  # that it is blocked
        self.limited_by = ""  # the key that has changed its latest output

    @property
    def blocked(self) -> str:
        """Why `only_if` keeps it at safe, if it does."""
        if self._permits is None or abs(verdict := self._permits()) > 0:
            return ""
        text = self._settings.only_if or ""
        return f"{text} is false" if verdict == 0 else self._board.formulas.why(text)

    def allowed(self, value: float) -> float:
        """Return the nearest value within the moving limits and the range."""
        low, high = self._settings.range
        # While a limit has never been known, no move is known to keep to it.
        if least := self._least:
            value = max(value, least.value if least.value == least.value else self._standing)
        if most := self._most:
            value = min(value, most.value if most.value == most.value else self._standing)
        return min(max(value, low), high)

    def shut(self) -> None:
        """Go to safe at once, and stay there until commanded."""
        self._actuators.demands[self._index] = self._actuators.safe[self._index]
        self._resting = True

    def output(self, tick: int, demand: float, moved: float) -> float:
        """Return what to write. `moved` is the demand within range and rate, or safe in a trip."""
        actuators, index, tripped = self._actuators, self._index, self._board.trip is not None
        safe, cycles = actuators.safe[index], index in actuators.shares
        in_auto = self._loop is not None and self._loop.mode == "auto"
        if tripped and not self.holds:
            self._resting = True
        elif in_auto or demand != safe:
            self._resting = False
        stays = self._resting
        self.limited_by = ""
        actuators.pinned.pop(index, None)
        if self._permits and not tripped and self._is_blocked(demand, in_auto):
            stays, self.limited_by = True, "only_if"
        if stays:
            value = safe
        else:
            if cycles or tripped:
                actuators.demands[index], last = demand, self._standing
                moved = min(max(demand, last - self._travel), last + self._travel)
            # In a trip, an output that holds moves for the operator alone.
            value = moved if tripped and moved == self._standing else self.allowed(moved)
            if value != moved and self._settings.range[0] <= moved <= self._settings.range[1]:
                self.limited_by = "at_least" if value > moved else "at_most"
                actuators.pinned[index] = "low" if value > moved else "high"
        if cycles:
            actuators.shares[index] = value
        if self._switch:
            value = self._switch.output(tick, value, actuators.written[index], at_once=stays)
        if self.holds:
            actuators.safe[index] = value
        return value

    @property
    def _standing(self) -> float:
        return self._actuators.shares.get(self._index, self._actuators.written[self._index])

    def _is_blocked(self, demand: float, in_auto: bool) -> bool:
        """A loop or a recipe goes on by itself afterwards, and an operator's output does not."""
        why, tell, safe = self.blocked, self._board.tell, self._actuators.safe[self._index]
        if why and demand != safe and not (in_auto or self._index in self._actuators.scripted):
            tell("blocked", self.name, f"{why}, so its output of {demand:g} is dropped")
            self.shut()
        elif why and demand != safe and not self._told:
            self._told = True
            tell("blocked", self.name, f"{why}, so it stands at {safe:g} until that changes")
        elif self._told and not why:
            self._told = False
            tell("blocked", self.name, f"{self._settings.only_if} holds again, so it is free")
        return bool(why)
