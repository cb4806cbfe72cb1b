"""What a reactor model is: named states, inputs and parameters, and plain equations."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

from ..config.durations import to_seconds
from ..config.errors import InputError, under, unknown
from .equations import Equations, Expression

Names = SimpleNamespace
Formulas = Mapping[str, Expression]


@dataclass(frozen=True)
class Variable:
    """A state or an input, with the value at which the plant starts."""

    start: float
    unit: str = ""
    at_least: float = -math.inf  # an estimate of a state never goes below this


@dataclass(frozen=True)
class CombinedInput:
    """Several inputs that act as one, such as heating and cooling. See `Model.combine`."""

    inputs: tuple[str, ...]
    unit: str = ""
    range: tuple[float, float] = (-math.inf, math.inf)  # within which `Model.split` holds


@dataclass(frozen=True)
class Parameter:
    """A number in the equations, or a tuple of numbers that sets their structure.

    One whose unit is "s" may be given as a duration.
    """

    default: float | tuple[float, ...]
    unit: str = ""
    above: float = -math.inf
    at_least: float = -math.inf

    def read(self, given: object) -> float | tuple[float, ...]:
        """Return a rig's value for this parameter. Raises InputError."""
        if isinstance(self.default, tuple):
            if not isinstance(given, list | tuple) or not given:
                raise InputError(f"{given!r} is not a list of numbers", "Write one such as [5, 1].")
            return tuple(map(self.read_number, given))
        return self.read_number(given)

    def read_number(self, given: object) -> float:
        if self.unit == "s" and isinstance(given, str):
            try:
                given = to_seconds(given)
            except ValueError as error:
                raise InputError(str(error)) from None
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise InputError(f"{given!r} is not a number", "Write a number, without quotes.")
        if not math.isfinite(given):
            raise InputError(f"{given!r} is not finite", "Write a finite number.")
        if given <= self.above:
            raise InputError(f"{given:g} is too small", f"Give a value above {self.above:g}.")
        if given < self.at_least:
            raise InputError(f"{given:g} is too small", f"Give {self.at_least:g} or more.")
        return float(given)


class Model(ABC):
    """A plant's equations, written once. Simulation and control laws derive the rest.

    The methods get the states `x`, inputs `u` and parameters `p` by name, as CasADi symbols.
    Use arithmetic and `casadi.exp` and its kin on them, not `math` or `if`.
    """

    time_unit = "s"  # what the derivatives are per
    batch = False  # whether the charge is used up, so that a soak test starts afresh each time
    states: Mapping[str, Variable]
    inputs: Mapping[str, Variable]
    parameters: Mapping[str, Parameter]
    delays: Mapping[str, str] = {}  # input: the parameter that holds its dead time in seconds
    combined_inputs: Mapping[str, CombinedInput] = {}
    derived_units: Mapping[str, str] = {}

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        """Raises InputError for a parameter that is unknown or out of bounds."""
        self.values: dict[str, Any] = {name: p.default for name, p in self.parameters.items()}
        for name, given in (parameters or {}).items():
            if name not in self.parameters:
                raise unknown("parameter", name, self.parameters, (name,))
            with under(name):
                self.values[name] = self.parameters[name].read(given)

    @abstractmethod
    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        """Return each state's rate of change, per `time_unit`."""

    @abstractmethod
    def outputs(self, x: Names, p: Names) -> Formulas:
        """Return what a sensor can measure."""

    def derived(self, x: Names, p: Names) -> Formulas:
        """Return further values, which are estimated, and which a simulated run records."""
        return {}

    def linearizing_outputs(self, x: Names, p: Names) -> Formulas:
        """Return, by input, the function λ(x) that linearizes the states exactly, for `gstc`."""
        return {}

    def combine(self, x: Names, u: Names, p: Names) -> Formulas:
        """Return each combined input, from the real ones. `derivatives` finds it in `u` too."""
        return {}

    def split(self, x: Names, u: Names, p: Names) -> Formulas:
        """Return the real inputs that give the combined ones in `u`, before any limit."""
        return {}

    def changed(self, parameters: Mapping[str, object]) -> Self:
        """Return this model with some parameters changed."""
        return type(self)({**self.values, **parameters})

    @cached_property
    def equations(self) -> Equations:
        return Equations(self)

    @property
    def start_state(self) -> list[float]:
        return [state.start for state in self.states.values()]

    @property
    def start_input(self) -> list[float]:
        return [variable.start for variable in self.inputs.values()]

    @property
    def parameter_vector(self) -> Sequence[float]:
        """The numeric parameters, in the order of `equations.p`."""
        return [value for value in self.values.values() if not isinstance(value, tuple)]

    def delay(self, input_name: str) -> float:
        """Return an input's dead time in seconds."""
        return float(self.values[self.delays[input_name]]) if input_name in self.delays else 0.0
