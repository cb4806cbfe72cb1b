"""What a soak test needs to know of a rig."""

import math

from .....config.schema.signals import ActuatorSettings
from ....rig.rig import Rig
from ....simulation.plant import truth_names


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


def true_positions(rig: Rig) -> dict[str, int]:
    """Return where each sensor is in `Readings.truth`. Most computed sensors are not."""
    columns = [f"true.{name}" for name in truth_names(rig)]
    return {
        n: columns.index(column) for n in rig.sensors if (column := rig.true_column(n)) in columns
    }


def with_excursions(rig: Rig) -> list[str]:
    """Return the sensors that have a true value, and whose trip limits always count."""
    return [name for name in true_positions(rig) if not rig.sensors[name].armed_if]
