"""When a loop has nothing left to give."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...rig.rig import Rig

if TYPE_CHECKING:
    from ..board import Board
    from ..loop import Loop


def end_of(value: float, allowed: tuple[float, float]) -> str | None:
    return "low" if value <= allowed[0] else "high" if value >= allowed[1] else None


def has_run_out(rig: Rig, loop: str, outputs: Sequence[float], pinned: Mapping[int, str]) -> bool:
    """`pinned` gives the end, by actuator, at which a moving limit keeps it."""
    wiring = rig.settings.loops[loop]
    highest: dict[str, bool] = {}
    for name, index in zip(wiring.drives, rig.loops[loop].actuators, strict=True):
        if not (end := end_of(outputs[index], rig.actuators[name].range) or pinned.get(index)):
            return False
        highest[name] = end == "high"
    # Between heating and cooling, actuators that share a demand are all closed.
    if split := wiring.split:
        return len({highest[name] == (high > low) for name, (low, high) in split.items()}) == 1
    return not wiring.input or any(highest.values())


def exhausted(board: "Board", loops: "list[Loop]") -> str:
    """End a trip's message with the actuators at their limits: then the law is not to blame."""
    written = board.actuators.as_shares(board.actuators.written)
    limited = {index for loop in loops if loop.is_limited(written) for index in loop.actuators}
    ends = [
        f"{name} was already at its {end}est"
        for index, (name, actuator) in enumerate(board.rig.actuators.items())
        if index in limited and (end := end_of(written[index], actuator.range))
    ]
    return f"; {' and '.join(ends)}" if ends else ""
