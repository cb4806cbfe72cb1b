"""A discrete linear controller with anti-windup in observer form."""

from dataclasses import dataclass
from operator import add, sub

import numpy as np

from ..plants.linearization import Matrix
from .anti_windup import anti_windup_gain
from .contract import Controller, Known, Vector
from .discretization import StateSpace

__all__ = ["StateSpaceController", "anti_windup_gain"]


@dataclass
class StateSpaceController(Controller):
    """u = u₀ + C x + D e and x⁺ = A x + B e + M (applied − u), with e = setpoint − reading.

    u₀ is the output at which the loop took over.
    """

    system: StateSpace
    anti_windup: Matrix

    def __post_init__(self) -> None:
        system = self.system
        self._order = len(system.A)
        # One product gives the next state and the output.
        self._step = np.block([[system.A, system.B], [system.C, system.D]])

    def linear_form(self) -> StateSpace:
        return self.system

    def start(self, known: Known, applied: Vector) -> None:
        self._state = [0.0] * self._order
        self._rest = list(applied)

    def demand(self, known: Known) -> Vector:
        errors = map(sub, known.setpoints, known.readings)
        stepped = self._step.dot([*self._state, *errors]).tolist()
        self._next_state = stepped[: self._order]
        self._demand = [*map(add, self._rest, stepped[self._order :])]
        return self._demand

    def advance(self, applied: Vector) -> None:
        self._state = self._next_state
        if applied != self._demand:
            correction = self.anti_windup @ np.subtract(applied, self._demand)
            self._state = (correction + self._state).tolist()
