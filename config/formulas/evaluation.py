"""Turns formulas into functions that give their present values. A bad value is NaN."""

import math
from collections.abc import Callable, Mapping

from .history import WINDOWED, Mean, Total
from .operations import OPERATIONS
from .parsing import Node, parse

Value = Callable[[], float]


class Evaluator:
    """Holds the past of all its formulas. In each scan, set `tick`, and then call `remember`."""

    def __init__(self, names: Mapping[str, Value], period: float) -> None:
        self.tick = 0
        self._names, self._period = names, period
        self._remembering: list[Value] = []
        self.totals: dict[str, Total] = {}  # by formula and place, for a run that resumes
        self._compiled: dict[str, Value] = {}

    def compile(self, text: str) -> Value:
        if text not in self._compiled:
            compute = self._function(parse(text), text)
            self._compiled[text] = lambda: x if math.isfinite(x := compute()) else math.nan
        return self._compiled[text]

    def remember(self) -> None:
        """Give this scan's values to each `mean`, `slope` and `total`, wanted just now or not."""
        for value in self._remembering:
            value()

    def _function(self, node: Node, text: str) -> Value:
        if node.kind == "number":
            number = node.number
            return lambda: number
        if node.kind == "name":
            return self._names[node.name]
        parts = [self._function(part, text) for part in node.parts]
        if node.kind in WINDOWED:
            return self._with_past(WINDOWED[node.kind](self._period, node.number), parts[0])
        if node.kind == "total":
            total = self.totals[f"{len(self.totals)}:{text}"] = Total(self._period)
            return self._with_past(total, parts[0])
        operation, first, last = OPERATIONS[node.kind], parts[0], parts[-1]
        if len(parts) == 2:
            return lambda: operation(first(), last())
        return lambda: operation(*[part() for part in parts])

    def _with_past(self, past: Mean | Total, source: Value) -> Value:
        seen, last_good, result = -1, 0, math.nan

        def value() -> float:
            nonlocal seen, last_good, result
            if seen != self.tick:
                seen, result = self.tick, math.nan
                if math.isfinite(now := source()):
                    result, last_good = past.add(now, seen - last_good), seen
            return result

        self._remembering.append(value)
        return value
