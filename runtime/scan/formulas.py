"""A rig's formulas in the scan: what their names stand for, and the sensors that they compute."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ...config.formulas.evaluation import Evaluator, Value
from ...config.formulas.parsing import names_in
from ..rig.formula_plan import ESTIMATE, computing_order, formulas_of, names_used
from ..signals import GOOD, SAME_INSTANT

if TYPE_CHECKING:
    from .board import Board

Judge = Callable[[float, float], str]  # a reading's quality, from the time and its value


class HeldFormula:
    """A moving limit or a feedforward. `value` stays through a bad scan, and is NaN at first."""

    def __init__(self, source: str, key: str, text: str, compute: Value) -> None:
        self.source, self.key, self.text, self.compute = source, key, text, compute
        self.value, self.is_bad = math.nan, False


class Formulas:
    def __init__(self, board: "Board") -> None:
        rig, self._board = board.rig, board
        self._names = self._meanings()
        self._evaluator = Evaluator(self._names, rig.period)
        for _, text in formulas_of(rig.settings):
            self.compile(text)
        self.held: list[HeldFormula] = []
        sensors = {name: index for index, name in enumerate(rig.sensors)}
        self._computed = [
            (sensors[name], formula, self.compile(formula))
            for name in computing_order(rig.settings)
            if (formula := rig.sensors[name].formula)
        ]
        self._arming = [
            (sensors[name], self.compile(sensor.armed_if), sensor.armed_after)
            for name, sensor in rig.sensors.items()
            if sensor.armed_if
        ]
        self._armed_since = dict.fromkeys((index for index, *_ in self._arming), math.inf)
        self._needs_setpoints = any(".setpoint" in name for name in names_used(rig.settings))
        if totals := self._evaluator.totals:
            board.memories["totals"] = lambda: {key: total.sum for key, total in totals.items()}
            for key, total in totals.items():
                total.sum = board.recalled("totals", {}).get(key, 0.0)

    def compile(self, text: str) -> Value:
        return self._evaluator.compile(text)

    def hold(self, source: str, key: str, text: str) -> HeldFormula:
        self.held.append(HeldFormula(source, key, text, self.compile(text)))
        return self.held[-1]

    def compute(self, tick: int, judges: Sequence[Judge]) -> None:
        """Fill in the computed sensors, for the record too, and all else that a formula gives."""
        board, self._evaluator.tick = self._board, tick
        values, qualities = board.readings, board.qualities
        if self._needs_setpoints:
            board.setpoints.evaluate(values, qualities)
        for index, text, compute in self._computed:
            value = values[index] = compute()
            qualities[index] = (
                judges[index](board.time, value) if value == value else self.why(text)
            )
        board.read.values = values
        self._evaluator.remember()
        for formula in self.held:
            value = formula.compute()
            formula.is_bad = value != value
            if not formula.is_bad:
                formula.value = value
        for index, condition, after in self._arming:
            # NaN is true, so a bad condition arms.
            since = min(self._armed_since[index], board.time) if condition() else math.inf
            self._armed_since[index] = since
            if board.time - since >= after - SAME_INSTANT:
                board.disarmed.discard(index)
            else:
                board.disarmed.add(index)

    def why(self, text: str) -> str:
        """Say why a formula is bad."""
        bad = [name for name in names_in(text) if not math.isfinite(self._names[name]())]
        return f"{bad[0]} is bad" if bad else "not a number"

    def _meanings(self) -> dict[str, Value]:
        board, rig = self._board, self._board.rig

        def reading(index: int) -> Value:
            return lambda: board.readings[index] if board.qualities[index] == GOOD else math.nan

        def setpoint(index: int) -> Value:
            """One that nobody has given yet is the reading."""
            otherwise = reading(index)
            return lambda: x if (x := board.setpoints.values[index]) == x else otherwise()

        def output(index: int) -> Value:
            return lambda: board.actuators.written[index]

        def estimate(index: int) -> Value:
            return lambda: math.nan if board.estimator_failure else board.estimates[index]

        return {
            "time": lambda: board.time,
            "step_time": lambda: board.step_time,
            **{name: reading(index) for index, name in enumerate(rig.sensors)},
            **{f"{name}.setpoint": setpoint(index) for index, name in enumerate(rig.sensors)},
            **{name: output(index) for index, name in enumerate(rig.actuators)},
            **{ESTIMATE + name: estimate(index) for index, name in enumerate(rig.estimates)},
        }
