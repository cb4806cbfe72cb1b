"""The estimated parameters that a model-based law follows."""

from collections.abc import Collection

from ...plants.equations import Expression, column
from ...plants.model import Model
from ..contract import Known, LoopContext


class Followed:
    """All that the rig estimates, but for those that the law's own table has `fixed`.

    `model` is the law's own.
    """

    def __init__(self, model: Model, loop: LoopContext, fixed: Collection[str] = ()) -> None:
        names, p = model.equations.parameter_names, model.equations.p
        self.positions = [names.index(name) for name in loop.estimated if name not in fixed]
        self.symbols: Expression = column(p[position] for position in self.positions)
        self.start = [model.parameter_vector[position] for position in self.positions]
        # To put in the place of `equations.p`: numbers, except for the followed ones.
        self.filled: Expression = column(
            p[position] if position in self.positions else value
            for position, value in enumerate(model.parameter_vector)
        )

    def values(self, known: Known) -> list[float]:
        return [known.parameters[position] for position in self.positions]
