"""When a model-based law may keep its correction as it takes over again."""

import math

from .contract import Vector


def is_untouched(left: Vector, applied: Vector) -> bool:
    """Whether the actuators stand where the law left them.

    Its correction then still makes up for the model's error, and dropping it would upset a plant
    that had settled. After a trip or an operator's move it is in doubt, and starts from zero.
    """
    return len(left) == len(applied) and all(map(math.isclose, left, applied))
