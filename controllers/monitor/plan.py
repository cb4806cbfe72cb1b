"""What the monitor is told of a rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...plants.model import Model


@dataclass(frozen=True)
class Sensed:
    name: str
    signal: str  # the model's output
    noise: float | None = None  # standard deviation; None if it is to be learnt
    judged: bool = True  # if not, it only tells the model where a state is


@dataclass(frozen=True)
class Driven:
    name: str
    signal: str  # the model's input
    range: tuple[float, float]
    follows_within: float = 0.0  # if the rig says that it is less exact than most


@dataclass(frozen=True)
class MonitorPlan:
    model: Model
    period: float  # of the scan
    sensors: Sequence[Sensed]
    actuators: Sequence[Driven]
    tolerances: Mapping[str, float]  # ± absolute, by parameter
    # Estimated parameters that have no tolerance: how far they may be from their past estimate.
    wandering: Mapping[str, float] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)  # where it differs from the model's
    charge_is_known: bool = True  # whether a batch's unmeasured states start as given
    hold_for: float = 0.0  # seconds of a bad reading that the rig rides through


def memory(period: float) -> float:
    """Return the seconds over which evidence fades."""
    return max(600.0, 100 * period)
