"""What the loop asks of a controller, and what it tells it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from ..config.durations import SECONDS_IN, to_seconds
from ..config.errors import InputError, Key
from ..config.schema.profiles import Profile
from ..config.settings import Settings
from ..plants.model import Model
from .discretization import StateSpace

_LONGEST_DELAY = 500  # periods; the check of the sampled loop takes a state for each
BRIEF_PAUSE = 30  # periods

Vector = Sequence[float]


@dataclass(slots=True)
class Known:
    """What a loop knows at its turn, in the order of its `measures`. Every value is good."""

    setpoints: Vector
    slopes: Vector  # of the setpoints, per second
    readings: Vector
    # For a controller that `needs_estimates`, in the order of its `LoopContext.model`:
    estimates: Vector = ()  # of every state
    inputs: Vector = ()  # where every input stands
    parameters: Vector = ()  # like its `parameter_vector`, with the estimated ones as they stand
    # For one that `needs_preview`: gives, by sensor, its setpoints so many seconds from now.
    preview: Callable[[Vector], Sequence[Vector]] | None = None


@dataclass(frozen=True)
class LoopRecord:
    """A loop's past, for a designer: a row for each scan, in the terms of `Known`."""

    source: str  # to show to the user
    period: float  # seconds between rows
    setpoints: list[Vector] = field(default_factory=list)
    readings: list[Vector] = field(default_factory=list)  # NaN where bad or missed
    estimates: list[Vector] = field(default_factory=list)
    inputs: list[Vector] = field(default_factory=list)  # as applied from that row until the next


@dataclass(frozen=True)
class Course:
    """What a recipe does beside giving setpoints, for a designer. Times are on its own clock."""

    duration: float = 0.0  # if it is known
    inputs: Mapping[str, Profile] = field(default_factory=dict)  # set by a procedure
    waits: Sequence[float] = ()  # at which the clock stops until the setpoints are reached
    auto: tuple[float, float] = (0.0, float("inf"))  # between which the loops are in auto


@dataclass(frozen=True)
class LoopContext:
    """The loop for which a controller is built.

    Behind a combined input, a split range or a cascade, `model` is the plant as seen from there.
    """

    period: float  # seconds
    model: Model  # what the rig believes; never the true plant
    outputs: Sequence[str]  # the model's outputs, in the order of `measures`
    inputs: Sequence[str]  # the model's inputs, in the order of `drives`
    ranges: Sequence[tuple[float, float]]  # of the actuators
    uncertainty: Mapping[str, float] = field(default_factory=dict)  # ± absolute, by parameter
    # By output. A design is verified for these, but a new setpoint does not make it stale.
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    design: Mapping[str, Any] = field(default_factory=dict)  # what the offline design stored
    # For a designer only. It reads the `design_run`, or else simulates the rig with trial figures.
    record: Callable[[Mapping[str, Any]], LoopRecord] | None = None
    estimated: Sequence[str] = ()  # the parameters that the estimator tracks
    measures: Sequence[str] = ()  # the rig's names for `outputs`
    drives: Sequence[str] = ()  # and for `inputs`
    rates: Sequence[float] = ()  # of the inputs, per second, where each is one actuator
    kept: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # `keep_*`, by output
    # For a designer only, too:
    rig_loops: Sequence["LoopContext"] = ()  # all that the model describes, this one included
    law: "Controller | None" = None  # of one of those, if it is known by now
    course: Course = field(default_factory=Course)
    noise: Mapping[str, float] = field(default_factory=dict)  # by output, where the rig states it

    def require_single(self, controller: str) -> None:
        """Raises InputError unless the loop has one sensor and one actuator."""
        if len(self.outputs) != 1 or len(self.inputs) != 1:
            raise InputError(
                f"{controller} takes one sensor and one actuator",
                "Split the loop, or use a multivariable controller.",
                ("type",),
            )

    def require_short(self, delay: float, input: str, key: Key = ()) -> None:
        """Raises InputError if an input's dead time is too long for a check of the sampled loop."""
        if delay > _LONGEST_DELAY * self.period:
            raise InputError(
                f"the dead time of {input!r} is over {_LONGEST_DELAY} periods",
                f"Give the loop a period of {delay / _LONGEST_DELAY:.3g} s or more.",
                key,
            )


class Controller(ABC):
    """A control law at a fixed period. Limits and bumpless transfer belong to the loop.

    Every period ends with `advance` if it began with `demand`, and otherwise with `coast`.
    """

    # Periods out of auto after which it goes on without a `start`, if nobody has moved its outputs.
    # A trip counts as infinitely many. A law without an integral keeps its bias for ever.
    blends = True  # whether the loop may fade from the standing output to its demands
    remembers_for: float = BRIEF_PAUSE
    complaint = ""  # what has gone wrong in its latest `demand`, for the operator
    tuning: "ControllerSettings | None" = None  # what it runs with, if it can be retuned

    @abstractmethod
    def start(self, known: Known, applied: Vector) -> None:
        """Take over from actuators that stand at `applied`."""

    @abstractmethod
    def demand(self, known: Known) -> Vector:
        """Return the wanted values, before any limit. NaN trips; raising ends the run too."""

    @abstractmethod
    def advance(self, applied: Vector) -> None:
        """Move one period on. `applied` equals the demand exactly unless something limited it."""

    def coast(self, applied: Vector) -> None:  # noqa: B027 (most laws have no model to move)
        """Move one period on without control: models and delay lines move, integrators hold."""

    def retune(self, settings: Any) -> None:
        """Go on with other values of the `tunable` keys."""
        self.tuning = settings

    def linear_form(self) -> StateSpace | None:
        """Return a linear law's discrete feedback, from setpoint minus reading to the demand."""
        return None

    def setpoint_form(self) -> StateSpace | None:
        """Return the path from the setpoint alone. It has the states of `linear_form`."""
        return self.linear_form()


class ControllerSettings(Settings, ABC):
    """A rig's `controller` table."""

    uses_model: ClassVar[bool] = True  # beyond a design and estimates
    tunable: ClassVar[tuple[str, ...]] = ()  # the numbers that may change during a run
    type: str = Field(description="A bundled law, or your own as file.py:Class.")
    time_unit: Literal["ms", "s", "min", "h", "d"] = Field(
        default="s", description="The unit of time in coefficients, rates and bare numbers."
    )

    @property
    def unit_seconds(self) -> float:
        return SECONDS_IN[self.time_unit]

    @property
    def needs_design(self) -> bool:
        """Whether `build` takes its coefficients from an offline design."""
        return False

    @property
    def needs_record(self) -> bool:
        """Whether the designer calls `LoopContext.record`."""
        return False

    @property
    def design_run(self) -> str | None:
        """The table's `run_file`, if the design takes its data from one."""
        return None

    @property
    def needs_estimates(self) -> bool:
        """Whether the controller reads `Known.estimates` or `Known.inputs`."""
        return False

    @property
    def needs_preview(self) -> bool:
        """Whether the controller calls `Known.preview`."""
        return False

    @property
    def needs_model(self) -> bool:
        return self.uses_model or self.needs_design or self.needs_estimates

    def check(self, loop: LoopContext) -> None:
        """Raise InputError if the settings do not fit the loop. There is no design yet."""
        if not self.needs_design:
            self.build(loop)

    @abstractmethod
    def build(self, loop: LoopContext) -> Controller:
        """Return a fresh controller. Raises InputError if the settings do not fit the loop."""


def _in_time_unit(given: Any, info: ValidationInfo) -> float:
    return to_seconds(given, info.data.get("time_unit", "s"))


# Seconds, from a duration or from a number in the controller's `time_unit`.
Time = Annotated[float, BeforeValidator(_in_time_unit)]
PositiveTime = Annotated[Time, Field(gt=0)]
