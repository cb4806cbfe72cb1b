"""The part of a model that moves one kept value, with room for the model's errors."""

import math

import casadi

from ...plants.equations import Expression, column
from .plan import GuardPlan
from .quantity import Quantity

_GAMMA = 1 - math.sqrt(0.5)  # makes the second-order Rosenbrock method L-stable
_LEAST_PIVOT = 0.5


class Dynamics:
    """Each sensor that matters *carries* one state, whose rate has an unknown error.

    That is the state that it reads, or else an offset of its own, which fades at `decay`.
    The functions take that state `x`, the errors `d`, the parameters `p` and the outputs `u`.
    """

    def __init__(self, plan: GuardPlan, name: str, decay: float) -> None:
        model, equations, quantity = plan.model, plan.model.equations, Quantity(plan, name)
        symbols, self.p, self.u = vars(equations.names[0]), equations.p, quantity.outputs
        driven = {a.signal: self.u[index] for index, a in enumerate(plan.actuators.values())}
        inputs = column(driven.get(n, variable.start) for n, variable in model.inputs.items())
        all_rates = casadi.vertsplit(casadi.substitute(equations.rates, equations.u, inputs))
        rate_of = dict(zip(symbols, all_rates, strict=True))

        def read_by(formula: Expression) -> list[str]:
            return [state for state, x in symbols.items() if casadi.depends_on(formula, x)]

        found, formula = set[str](), quantity.modelled()
        while new := set(read_by(formula)) - found:
            found |= new
            formula = column(rate_of[state] for state in new)
        self.states = [state for state in symbols if state in found]
        x, rates = [symbols[s] for s in self.states], [rate_of[s] for s in self.states]
        self.floors = [model.states[state].at_least for state in self.states]

        self.carried: dict[str, int] = {}  # by sensor: the place of its state
        readings = {}
        for sensor, sensed in plan.sensors.items():
            if sensed.formula:
                continue
            output = casadi.SX(equations.outputs[sensed.signal])
            state, *others = read_by(output) or [""]
            place = self.states.index(state) if state in found and not others else None
            free = place is not None and place not in self.carried.values()
            if place is not None and free and casadi.is_linear(output, x[place]):
                self.carried[sensor], readings[sensor] = place, output
            elif sensor in quantity.readings:
                offset = casadi.SX.sym("offset")
                self.carried[sensor], readings[sensor] = len(x), output + offset
                x.append(offset)
                rates.append(-decay * offset)
                self.floors.append(-math.inf)

        self.x, self.d = column(x), casadi.SX.sym("error", len(readings))
        self.readings = column(readings.values())
        self.gains = [casadi.jacobian(readings[s], x[at]) for s, at in self.carried.items()]
        for index, place in enumerate(self.carried.values()):
            rates[place] = rates[place] + self.d[index] / self.gains[index]
        self.rates = column(rates)
        self.setpoints, self.given = list(quantity.setpoints), column(quantity.setpoints.values())
        value = casadi.substitute(
            quantity.value,
            column(quantity.readings.values()),
            column(readings[sensor] for sensor in quantity.readings),
        )
        # fmax and fmin drop a NaN, and would make a failed prediction look safe.
        value = casadi.if_else(casadi.norm_1(self.x) < math.inf, value, math.nan)
        self.value = casadi.Function("value", [self.x, self.p, self.u, self.given], [value])
        self.step = self._stepper()

    def _stepper(self) -> casadi.Function:
        """Return one step of any length. It is stable however stiff the model is."""
        x, seconds = self.x, casadi.SX.sym("seconds")
        slopes = casadi.jacobian(self.rates, x)
        for entry in range(slopes.nnz()):  # a root has no slope at zero
            finite = casadi.fabs(slopes.nz[entry]) < math.inf
            slopes.nz[entry] = casadi.if_else(finite, slopes.nz[entry], 0.0)
        factors = _factored(casadi.SX.eye(x.numel()) - _GAMMA * seconds * slopes)
        first = _solved(factors, self.rates)
        ahead = casadi.substitute(self.rates, x, self.floored(x + seconds * first))
        second = _solved(factors, ahead - 2 * first)
        end = self.floored(x + seconds * (1.5 * first + 0.5 * second))
        arguments = [x, self.d, self.p, self.u, seconds]
        return casadi.Function("step", arguments, [end], {"cse": True})

    def floored(self, x: Expression) -> Expression:
        return column(
            casadi.if_else(x[index] < floor, floor, x[index]) if floor > -math.inf else x[index]
            for index, floor in enumerate(self.floors)
        )


def _factored(matrix: Expression) -> list[list[Expression]]:
    """Return L and U in one table. A runaway would take a pivot through zero, and seem to cool.

    The method keeps its order with any matrix, so the pivots are simply held up.
    """
    size = matrix.size1()
    rows = [[casadi.densify(matrix[row, at]) for at in range(size)] for row in range(size)]
    for at, pivot_row in enumerate(rows):
        pivot_row[at] = casadi.fmax(pivot_row[at], _LEAST_PIVOT)
        for row in rows[at + 1 :]:
            if not row[at].is_zero():
                row[at] = row[at] / pivot_row[at]
                for later in range(at + 1, size):
                    row[later] = row[later] - row[at] * pivot_row[later]
    return rows


def _solved(factors: list[list[Expression]], right: Expression) -> Expression:
    found = casadi.vertsplit(casadi.densify(right)) if factors else []
    for at, row in enumerate(factors):
        found[at] = found[at] - sum(row[index] * found[index] for index in range(at))
    for at, row in reversed(list(enumerate(factors))):
        known = sum(row[index] * found[index] for index in range(at + 1, len(row)))
        found[at] = (found[at] - known) / row[at]
    return column(found)
