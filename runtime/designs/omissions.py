"""What the check of a rig leaves out, by the parts that the rig uses."""

import math
from collections.abc import Collection, Iterator

from ..rig.rig import Rig


def why_unchecked(rig: Rig, loop: str) -> str:
    """Return why a loop cannot be closed on the model, or else nothing."""
    plan = rig.loops[loop]
    if not plan.modelled:
        return "it works on a computed sensor" if rig.has_model else "the rig has no [plant]"
    if plan.controller.type == "on-off":
        return "it switches on and off by design"
    inner = [name for name, other in rig.loops.items() if plan.inner_sensor in other.sensors]
    return "its inner loop is not" if inner and why_unchecked(rig, inner[0]) else ""


def omissions(rig: Rig, checked: Collection[str]) -> Iterator[str]:
    """Yield phrases that go on from "Not checked:"."""
    for name in rig.loops:
        if name not in checked:
            yield f"the loop {name}, since {why_unchecked(rig, name)}"
    if not checked:
        return
    if any(rig.loops[name].context.uncertainty for name in checked):
        yield "plants outside the tolerances, and what the model leaves out"
    else:
        yield "any plant but the nominal one, since the rig has no plant.uncertainty"
    yield "other setpoints than the recipe's, noise, faults and trips"
    if sum(rig.loops[name].inner_sensor is None for name in checked) > 1:
        yield "each loop's specification with all others in auto, or stability with some in manual"
    sensors, actuators = rig.sensors.items(), rig.actuators.items()
    parts = {
        "the bounds that are kept on": [
            n for n, s in sensors if math.isfinite(s.keep_above) or math.isfinite(s.keep_below)
        ],
        "the effect of `only_if` on": [n for n, a in actuators if a.only_if],
        "the switching of": [n for n, a in actuators if a.switch or a.cycle],
        "large moves against the rate or the moving limits of": [
            n for n, a in actuators if math.isfinite(a.rate) or a.at_least or a.at_most
        ],
        "both sides of the split in": [n for n in checked if rig.settings.loops[n].split],
    }
    yield from (f"{what} {', '.join(names)}" for what, names in parts.items() if names)
