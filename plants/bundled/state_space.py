"""A linear plant, given by its matrices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...config.errors import InputError
from ..equations import Expression
from ..model import Formulas, Model, Names, Parameter, Variable


class _Matrix(Parameter):
    def read(self, given: object) -> Any:
        if not isinstance(given, list | tuple) or not given:
            raise InputError(f"{given!r:.80} is no matrix", "Write rows, as in [[1, 0], [0, 1]].")
        return tuple(Parameter.read(self, row) for row in given)


class LinearPlant(Model):
    """A linear plant in state space, with one dead time for all its inputs.

    dx/dt = A x + gain · B u(t − delay) and y = offset + C x, with time in seconds.
    Several inputs or outputs are numbered: u_1, u_2 and y_1, y_2.
    """

    parameters: Mapping[str, Parameter] = {
        "A": _Matrix((-1.0,)),
        "B": _Matrix((1.0,)),
        "C": _Matrix((1.0,)),
        "gain": Parameter(1.0),
        "delay": Parameter(0.0, "s", at_least=0),
        "offset": Parameter(0.0),
    }

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        matrices = {key: [self.parameters[key].default] for key in "ABC"}
        super().__init__({**matrices, **(parameters or {})})
        A, B, C = (self.values[key] for key in "ABC")
        order = len(A)
        for key, rows, columns in (
            ("A", order, order),
            ("B", order, len(B[0])),
            ("C", len(C), order),
        ):
            if [len(row) for row in self.values[key]] != [columns] * rows:
                remedy = f"Give {rows} rows of {columns} numbers."
                raise InputError("does not fit the other matrices", remedy, (key,))
        self.states = dict.fromkeys(_numbered("x", order), Variable(0.0))
        self.inputs = dict.fromkeys(_numbered("u", len(B[0])), Variable(0.0))
        self.delays = dict.fromkeys(self.inputs, "delay")

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        rows = zip(self.states, p.A, p.B, strict=True)
        return {n: _dot(a, x, self.states) + p.gain * _dot(b, u, self.inputs) for n, a, b in rows}

    def outputs(self, x: Names, p: Names) -> Formulas:
        rows = zip(_numbered("y", len(p.C)), p.C, strict=True)
        return {name: p.offset + _dot(c, x, self.states) for name, c in rows}


def _numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}_{number}" for number in range(1, count + 1)]


def _dot(row: Sequence[float], symbols: Names, names: Iterable[str]) -> Expression:
    return sum(weight * getattr(symbols, name) for weight, name in zip(row, names, strict=True))
