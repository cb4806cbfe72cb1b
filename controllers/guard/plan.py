"""What a rig tells its guard. Times are in seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...plants.model import Model


class Sensed(NamedTuple):
    signal: str
    formula: str | None
    noise: float


class Driven(NamedTuple):
    signal: str
    range: tuple[float, float]
    rate: float
    cycle: float  # of its pulses, or 0
    dwell: float | None  # the least time between two moves of a switch; None for any other


class Timing(NamedTuple):
    """How a kept value answers a lever."""

    direction: int  # in the long run: 1 if it rises with the lever, and else -1
    authority: float  # its steepest change in a second, for the lever's whole range
    inverse: bool  # it first moves the other way
    hold: float  # for how long a demand is tried before the retreat
    least: float  # how far a forecast always looks past the dead time
    horizon: float  # and how far at the most
    tracking: float  # the time constant at which the model takes up its errors
    ripple: float  # that pulses add to it
    decay: float  # 1/s, at which the value settles by itself


class LeverPlan(NamedTuple):
    """One demand that can give way: of a loop, or of an actuator outside any."""

    loop: str | None
    position: int  # among the loop's demands
    actuators: list[int]
    timing: Timing


@dataclass(frozen=True)
class KeptPlan:
    name: str  # of the sensor
    bounds: tuple[float, float]
    time: float | None  # of the approach
    levers: Sequence[LeverPlan]  # its own, and then those that help when that is not enough
    scale: float  # a distance that counts as far from the bounds


@dataclass(frozen=True)
class GuardPlan:
    model: Model
    period: float  # of the scan
    sensors: Mapping[str, Sensed]  # all the rig's, in its order
    actuators: Mapping[str, Driven]
    tolerances: Mapping[str, float]
    estimated: Sequence[str]  # parameters
    kept: Sequence[KeptPlan] = field(default_factory=list)
