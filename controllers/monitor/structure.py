"""Which states the sensors give, what moves each reading, and the model's scales."""

import casadi
import numpy as np

from ...plants.equations import Expression, column
from ...plants.linearization import linearize
from .plan import MonitorPlan, memory

_FEWEST_SCANS = 5  # between checks, where the scans are short
_USUAL_STRIDE, _LONGEST_STRIDE = 10.0, 30.0  # seconds between checks, unless a scan is longer
_REACH_STRIDES = 12  # the time in which the actuators' reach is taken


class Structure:
    """A reading that is a straight line in one state *carries* it: that state takes the reading.

    Any other output is compared with plants that run free. States that no reading carries are
    *hidden*, and those that no reading depends on are left out.
    """

    def __init__(self, plan: MonitorPlan) -> None:
        model, equations = plan.model, plan.model.equations
        self._symbols = dict(zip(model.states, equations.x.nz, strict=False))
        self._rates = dict(zip(model.states, casadi.vertsplit(equations.rates), strict=True))
        self.outputs = [casadi.SX(equations.outputs[sensor.signal]) for sensor in plan.sensors]
        self.carried = [self._carried_by(output) for output in self.outputs]
        self.states = self._behind(column(self.outputs), stop=set())
        self.hidden = [name for name in self.states if name not in self.carried]

        inputs, rates = vars(equations.names[1]), self.rates(self.states)
        # By actuator: whether the mean of its values does just what they do.
        self.linear = [casadi.is_linear(rates, inputs[a.signal]) for a in plan.actuators]

        start = [plan.initial.get(name, state.start) for name, state in model.states.items()]
        linear = linearize(model, start)
        kept = [list(model.states).index(name) for name in self.states]
        driven = [list(model.inputs).index(actuator.signal) for actuator in plan.actuators]
        read = [list(equations.outputs).index(sensor.signal) for sensor in plan.sensors]
        A, B, C = (
            np.nan_to_num(matrix, posinf=0.0, neginf=0.0)
            for matrix in (
                linear.A[kept][:, kept],
                linear.B[kept][:, driven],
                linear.C[read][:, kept],
            )
        )
        poles = np.linalg.eigvals(A)
        self.fastest = float(abs(poles).max(initial=1e-9))  # 1/s
        seconds = max(min(0.2 / self.fastest, _USUAL_STRIDE), _FEWEST_SCANS * plan.period)
        self.stride = max(int(min(seconds, _LONGEST_STRIDE) / plan.period + 1e-9), 1)  # scans

        # How far the actuators can move each state and reading in a short while.
        shift = 1 / (_REACH_STRIDES * self.stride * plan.period) + 2 * poles.real.max(initial=0.0)
        spans = [high - low for low, high in (actuator.range for actuator in plan.actuators)]
        moves = np.linalg.solve(shift * np.eye(len(A)) - A, B) * spans
        self.reach: list[float] = abs(C @ moves).sum(axis=1).tolist()
        sizes = np.maximum(abs(moves).sum(axis=1), abs(np.array(start)[kept]))
        self.sizes = dict(zip(self.states, sizes.tolist(), strict=True))
        self.accuracy: list[float] = (0.05 * abs(moves).sum(axis=1) + 1e-3 * sizes + 1e-9).tolist()

        # A batch's charge is weighed, but nobody knows where a quick state stands at the start.
        charged = model.batch and plan.charge_is_known
        quick = dict(zip(self.states, np.diag(A) * memory(plan.period) < -3, strict=True))
        self.doubtful = [name for name in self.hidden if quick[name] or not charged]

    def rates(self, states: list[str]) -> Expression:
        return column(self._rates[name] for name in states)

    def symbols(self, states: list[str]) -> Expression:
        return column(self._symbols[name] for name in states)

    def moves(self, symbol: Expression, sensor: int) -> bool:
        """Whether an input, parameter or state acts on a reading, other than through another."""
        others = {name for name in self.carried if name and name != self.carried[sensor]}
        output = self.outputs[sensor]
        return bool(
            casadi.depends_on(column([output, self.rates(self._behind(output, others))]), symbol)
        )

    def _carried_by(self, output: Expression) -> str | None:
        names = self._read_by(output)
        if len(names) == 1 and casadi.is_linear(output, self._symbols[names[0]]):
            return names[0]
        return None

    def _read_by(self, formula: Expression) -> list[str]:
        return [name for name, x in self._symbols.items() if casadi.depends_on(formula, x)]

    def _behind(self, formula: Expression, stop: set[str]) -> list[str]:
        """Return the states that `formula` depends on, however indirectly, short of `stop`."""
        found: set[str] = set()
        while new := set(self._read_by(formula)) - found - stop:
            found |= new
            formula = self.rates(list(new))
        return [name for name in self._symbols if name in found]
