"""What was verified, and what could not be, in words."""

from collections.abc import Sequence

from ....config.durations import describe
from .point import Operation, Place


def coverage(operation: Operation) -> str:
    """Name the points, to follow the word "for"."""
    plants = len({tuple(point.place.parameters.items()) for point in operation.points})
    which = f"{plants} plants within the tolerances, each" if plants > 1 else "the nominal plant"
    if operation.duration:
        return f"{which} along its batch of {describe(operation.duration)}"
    spans = [f"{name} = {span(*ends)}" for name, ends in operation.setpoints.items()]
    return f"{which} at its own steady state, with {', '.join(spans)}"


def span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([f"{low:.5g}", f"{high:.5g}"]))


def some(places: Sequence[Place]) -> str:
    more = len(places) - 1
    return f"{places[0]}" + (f" (and {more} more case{'s' * (more > 1)})" if more else "")
