"""What a soak test needs to know of a rig."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import itemgetter

from .....config.formulas.evaluation import Evaluator
from .....config.formulas.history import WINDOWED
from .....config.formulas.parsing import names_in, parse
from .....config.schema.signals import ActuatorSettings
from ....rig.formula_plan import computing_order
from ....rig.rig import Rig
from ....simulation.plant import truth_names

TrueValue = Callable[[Sequence[float]], float]


def is_batch(rig: Rig) -> bool:
    """Whether each episode needs a fresh plant and a run of its own."""
    return rig.true_model.batch or bool(rig.settings.procedure)


def controlled(rig: Rig) -> list[str]:
    """Return the sensors that a loop holds at a profile of their own."""
    measured = {name for loop in rig.settings.loops.values() for name in loop.measures}
    return [name for name in rig.profiles if name in measured]


def kept(rig: Rig) -> list[str]:
    """Return the sensors that have a `keep_*` limit."""
    return [n for n, s in rig.sensors.items() if min(-s.keep_above, s.keep_below) < math.inf]


def span(rig: Rig, sensor: str) -> float:
    """Return how far a reading moves in normal work."""
    if sensor in rig.profiles:
        low, high = rig.profiles[sensor].extremes()
        return high - low or abs(high) / 10 or 1.0
    doses = [step.dose for step in rig.settings.procedure if step.dose]
    if amounts := [dose.amount for dose in doses if dose.counted_by == sensor]:
        return max(amounts) / 10
    low, high = rig.sensors[sensor].valid
    return (high - low) / 20 if math.isfinite(high - low) else 1.0


def follow_within(actuator: ActuatorSettings) -> float:
    """Return how far a read-back may be off by its calibration."""
    return actuator.follow_within or 0.05 * (actuator.range[1] - actuator.range[0])


def true_values(rig: Rig) -> dict[str, TrueValue]:
    """Return how each sensor's true value follows from `Readings.truth`, if it does.

    A computed sensor has one if its formula needs only true values, and none of their past.
    """
    found: dict[str, TrueValue] = {}
    for index, signal in enumerate(truth_names(rig)):
        found[f"estimate.{signal}"] = itemgetter(index)
        found |= {
            n: itemgetter(index) for n, sensor in rig.sensors.items() if sensor.signal == signal
        }
    for name in computing_order(rig.settings):
        text = rig.sensors[name].formula or ""
        remembers = any(node.kind in (*WINDOWED, "total") for node in parse(text).walk())
        if name not in found and not remembers and set(names_in(text)) <= found.keys():
            found[name] = _computed(text, found, rig.period)
    return {name: found[name] for name in rig.sensors if name in found}


def with_excursions(rig: Rig) -> list[str]:
    """Return the sensors that have a true value, and whose trip limits always count."""
    return [name for name in true_values(rig) if not rig.sensors[name].armed_if]


def _computed(text: str, parts: Mapping[str, TrueValue], period: float) -> TrueValue:
    latest: list[float] = []
    names = {name: partial(parts[name], latest) for name in names_in(text)}
    compute = Evaluator(names, period).compile(text)

    def value(truth: Sequence[float]) -> float:
        latest[:] = truth
        return compute()

    return value
