"""Stands in where a rig has no model: it has the signals' names, and nothing moves."""

from collections.abc import Iterable, Mapping
from typing import Self

from .model import Formulas, Model, Names, Variable


class Unmodelled(Model):
    def __init__(self, outputs: Iterable[str], inputs: Iterable[str]) -> None:
        self.states = dict.fromkeys(outputs, Variable(0.0))
        self.inputs = dict.fromkeys(inputs, Variable(0.0))
        self.parameters = {}
        super().__init__()

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        return dict.fromkeys(self.states, 0.0)

    def outputs(self, x: Names, p: Names) -> Formulas:
        return vars(x)

    def changed(self, parameters: Mapping[str, object]) -> Self:
        return self
