"""A linearized plant with its sampled loops closed, exactly as the scan runs them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import matrix_balance, schur

from ....plants.linearization import Matrix
from ...contract import Controller, LoopContext
from ...discretization import StateSpace
from .driven_plant import DrivenPlant
from .point import Point

Complex = NDArray[np.complex128]

_LONGEST_LINE = 40  # periods of dead time that are held one by one; a longer one is made rational
_PADE_ORDER = 10
_NEUTRAL = 1e-8  # growth in one period that is rounding


@dataclass(frozen=True, eq=False)
class Sampled:
    """x⁺ = A x + B u and y = C x, every `period`."""

    A: Matrix
    B: Matrix
    C: Matrix
    period: float

    @cached_property
    def poles(self) -> Complex:
        return np.linalg.eigvals(self.A).astype(np.complex128)

    @property
    def growth(self) -> float:
        """The rate at which the least stable mode grows; zero if none does."""
        size = float(abs(self.poles).max(initial=0.0)) if np.isfinite(self.A).all() else math.inf
        return math.log(size) / self.period if size > 1 + _NEUTRAL else 0.0

    def response(self, omega: Matrix) -> Complex:
        """Return a matrix from u to y for each frequency."""
        A, (scales, _) = matrix_balance(self.A, permute=False, separate=True)
        T, Z = schur(A, "complex")
        z, into = np.exp(1j * omega * self.period), Z.conj().T @ (self.B / scales[:, None])
        x = np.zeros((len(T), len(z) * into.shape[1]), complex)
        for row in reversed(range(len(T))):
            known = (T[row, row + 1 :] @ x[row + 1 :]).reshape(len(z), -1) + into[row]
            x[row] = (known / (z - T[row, row])[:, None]).ravel()
        seen = ((self.C * scales) @ Z @ x).reshape(len(self.C), len(z), -1)
        return np.asarray(seen.transpose(1, 0, 2), np.complex128)


def close(
    plant: DrivenPlant, point: Point, laws: Mapping[int, Controller], probed: int | None = None
) -> Sampled:
    """Close the loops that have linear `laws`, by their position. The others stand still.

    The result leads from what is added to the demand of the `probed` loop to its readings. Its
    period is the one after which all those loops are due together.
    """
    loops = {i: loop for i, loop in enumerate(plant.loops) if i in laws or i == probed}
    turns = [Fraction(loop.period).limit_denominator(10**6) for loop in loops.values()]
    unit = math.lcm(*(turn.denominator for turn in turns))
    counts = [int(turn * unit) for turn in turns]
    tick, ticks = math.gcd(*counts) / unit, math.lcm(*counts) // math.gcd(*counts)
    forms = {i: (law.linear_form(), law.setpoint_form()) for i, law in laws.items()}
    orders = {i: len(form.A) if form else 0 for i, (form, _) in forms.items()}
    # A predictor counts its dead time period by period, and so must the plant that it cancels.
    longest = max([_LONGEST_LINE, *(2 * orders[i] * loops[i].period / tick for i in orders)])
    moved = [name for loop in loops.values() for name in loop.inputs if name in plant.inputs]
    held = _held(point, [plant.inputs.index(name) for name in moved], tick, longest)

    # Each row of `z` gives a variable from all of them at the start, and then from the probe.
    demands = [name for loop in loops.values() for name in loop.inputs]
    first_demand = len(held.A) + sum(orders.values())
    size, width = first_demand + len(demands), 0 if probed is None else len(loops[probed].inputs)
    z, probe = np.eye(size, size + width), np.eye(width, size + width, size)
    at = {name: first_demand + index for index, name in enumerate(demands)}
    for count in range(ticks):
        readings, offset = held.C @ z[: len(held.A)], len(held.A)
        for (index, loop), every in zip(loops.items(), counts, strict=True):
            own = slice(offset, offset := offset + orders.get(index, 0))
            if count * math.gcd(*counts) % every:
                continue
            demand = np.zeros((len(loop.inputs), size + width)) + (probe if index == probed else 0)
            form, from_setpoint = forms.get(index, (None, None))
            if form and from_setpoint:
                y = readings[[plant.outputs.index(name) for name in loop.outputs]]
                r = _setpoints(loop, z, at)
                demand += form.C @ z[own] + from_setpoint.D @ r - form.D @ y
                z[own] = form.A @ z[own] + from_setpoint.B @ r - form.B @ y
            z[[at[name] for name in loop.inputs]] = demand
        z[: len(held.A)] = held.A @ z[: len(held.A)] + held.B @ z[[at[name] for name in moved]]
    rows = [] if probed is None else [plant.outputs.index(n) for n in loops[probed].outputs]
    C = np.pad(held.C[rows], ((0, 0), (0, size - len(held.A))))
    return Sampled(z[:, :size], z[:, size:], C, tick * ticks)


def _setpoints(loop: LoopContext, z: Matrix, at: Mapping[str, int]) -> Matrix:
    names = [f"{name}.setpoint" for name in loop.outputs]
    return np.array([z[at[name]] if name in at else np.zeros(z.shape[1]) for name in names])


def _held(point: Point, inputs: list[int], period: float, longest: float) -> StateSpace:
    """Return the plant behind holds and dead times, from some of its inputs."""
    A, B, C, delays = point.A, point.B[:, inputs], point.C, point.delays[inputs].copy()
    for index in np.flatnonzero(delays > longest * period).tolist():
        for lag in _all_passes(delays[index]):
            into = B[:, [index]]
            A = np.block([[A, into @ lag.C], [np.zeros((2, len(A))), lag.A]])
            B, C = np.pad(B, ((0, 2), (0, 0))), np.pad(C, ((0, 0), (0, 2)))
            B[-2:, index] = lag.B[:, 0]
        delays[index] = 0.0
    n, continuous = len(A), StateSpace(A, B, C, np.zeros((len(C), len(inputs))))
    whole, rests = np.divmod(np.round(delays / period, 9), 1.0)
    lengths = (whole + (rests > 0)).astype(int)
    stepped, size = continuous.zero_order_hold(period), n + lengths.sum()
    step = np.zeros((size, size + len(inputs)))
    step[:n, :n] = stepped.A
    for index, first in enumerate(n + np.cumsum(lengths) - lengths):
        # The input now, one period ago, and so on. Within a period the older one acts first.
        line = [size + index, *range(first, first + lengths[index])]
        step[line[1:], line[:-1]] = 1.0
        newer = continuous.zero_order_hold((1 - rests[index]) * period) if rests[index] else stepped
        step[:n, line[int(whole[index])]] = newer.B[:, index]
        step[:n, line[-1]] += stepped.B[:, index] - newer.B[:, index]
    padded = np.pad(C, ((0, 0), (0, size - n)))
    return StateSpace(step[:, :size], step[:, size:], padded, continuous.D)


def _all_passes(delay: float) -> list[StateSpace]:
    """Return Padé's approximation of a dead time, in sections of two states."""
    n = _PADE_ORDER
    rising = reduce(lambda c, k: [*c, c[-1] * (n - k) / ((2 * n - k) * (k + 1))], range(n), [1.0])
    poles = [pole / delay for pole in np.roots(rising[::-1]) if pole.imag > 0]
    return [
        StateSpace(
            np.array([[2 * pole.real, -abs(pole)], [abs(pole), 0.0]]),
            np.array([[abs(pole)], [0.0]]),
            np.array([[4 * pole.real / abs(pole), 0.0]]),
            np.ones((1, 1)),
        )
        for pole in poles
    ]
