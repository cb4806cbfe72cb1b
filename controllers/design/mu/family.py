"""The uncertainty model of a `mu` or `hinf` loop."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....plants.linearization import is_linear
from ...contract import LoopContext
from ..linear.lti import Reals
from ..operating.point import Operation, Point
from ..operating.survey import own_paths
from ..result import DesignError
from ..robust.lft import Ranges, UncertainPlant
from ..robust.uncertainty import uncertainty_model
from .spread import spread_model

_LEAK = 1e-4  # of the crossover; H∞ synthesis cannot shift a pole on the imaginary axis


def family_of(
    loop: LoopContext, box: Ranges, operation: Operation, crossover: float
) -> tuple[UncertainPlant, Sequence[Point]]:
    """Return the model without its dead times, and the points that it was fitted to, if any.

    It has a block for each tolerance where none can move the operating point: if the model is
    linear, or the box says where every state lies. Raises InputError or DesignError.
    """
    undelayed = copy.copy(loop.model)
    undelayed.delays = {}
    is_boxed = all(name in box for name in loop.model.states)
    points: Sequence[Point] = ()
    if is_boxed or is_linear(loop.model, loop.outputs):
        at: Mapping[str, float] | None = None if is_boxed else {}
        family = uncertainty_model(undelayed, loop.inputs, loop.outputs, loop.uncertainty, box, at)
    else:
        points = own_paths(operation, loop, box)
        family = spread_model(points, crossover)
    poles = np.linalg.eigvals(family.A)
    if (abs(poles.real) > 1e-10 * max(abs(poles).max(), crossover)).all():
        return family, points
    if is_boxed:
        raise DesignError(
            "The plant integrates or oscillates freely: it has a pole on the imaginary axis, which "
            "H∞ synthesis cannot shift. Remove the box, or add the losses that damp it."
        )
    return replace(family, A=shifted(family.A, _LEAK * crossover)), points


def shifted(A: Reals, rate: float) -> Reals:
    """Return A with every pole moved to the left by `rate`."""
    return A - rate * np.eye(len(A))
