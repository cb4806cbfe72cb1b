"""What a formula can compute. NaN is a bad value, and every operation passes it on."""

import math
import operator
import statistics
from collections.abc import Callable

Operation = Callable[..., float]


def _strict(function: Callable[..., float | bool]) -> Operation:
    """Python would hide a NaN in a comparison, `max` or `** 0`, and raise where this gives one."""

    def compute(*values: float) -> float:
        for value in values:
            if not math.isfinite(value):
                return math.nan
        try:
            return float(function(*values))
        except (ArithmeticError, ValueError):
            return math.nan

    return compute


def _median(*values: float) -> float:
    good = [value for value in values if math.isfinite(value)]
    return statistics.median(good) if 2 * len(good) > len(values) else math.nan


OPERATORS: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "negative": operator.neg,
    "/": _strict(operator.truediv),
    "**": _strict(math.pow),
    "<": _strict(operator.lt),
    "<=": _strict(operator.le),
    ">": _strict(operator.gt),
    ">=": _strict(operator.ge),
    "==": _strict(operator.eq),
    "!=": _strict(operator.ne),
    "and": _strict(lambda *values: all(values)),
    "or": _strict(lambda *values: any(values)),
    "not": _strict(operator.not_),
}
OF_ONE: dict[str, Operation] = {
    "abs": abs,
    "exp": _strict(math.exp),
    "log": _strict(math.log),
    "sqrt": _strict(math.sqrt),
}
OF_SEVERAL: dict[str, Operation] = {"min": _strict(min), "max": _strict(max), "median": _median}
OPERATIONS = OPERATORS | OF_ONE | OF_SEVERAL
