"""Runs the members side by side, and gives the band in which each reading should lie."""

import math
import zlib
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import casadi

from ...plants.equations import Compiled, Expression, column
from ...plants.integrator import IntegrationError, Integrator
from ..estimators import least_value
from .members import Group, Member, Members
from .plan import MonitorPlan
from .structure import Structure

_MARGIN = 1.25  # on what the tolerances explain
# A hidden state may start 150 % of its size off. The members are nearer, to stay physical.
_START_OFFSET, _START_WEIGHT = 0.5, 3.0


class Band(NamedTuple):
    """What the members say of one reading."""

    expected: float
    above: float  # how far from that it may be
    below: float
    slopes: list[float]  # of its rate, by each reading
    effects: list[float]  # on it, of each actuator being as high as it may be


class Ensemble:
    """All the members are one system of equations, so a check costs three compiled calls."""

    def __init__(self, plan: MonitorPlan, structure: Structure) -> None:
        self._plan, self._structure = plan, structure
        members = self._members = Members(plan, structure)
        equations = plan.model.equations
        own = structure.symbols(structure.states)
        # A second sensor of one state carries an offset of its own.
        self._seconds = [
            sensor
            for sensor, name in enumerate(structure.carried)
            if name and structure.carried.index(name) < sensor
        ]
        offsets = casadi.SX.sym("offset", len(self._seconds))
        # A state that follows a sensor which is not judged stands still while that is read.
        judged = {name for name, s in zip(structure.carried, plan.sensors, strict=True) if s.judged}
        self._following = [i for i, name in enumerate(structure.carried) if name not in judged]
        unread = casadi.SX.sym("unread", len(self._following))
        x, outputs = column([own, offsets, unread]), list(structure.outputs)
        self._places = [structure.states.index(n) if n else None for n in structure.carried]
        for index, sensor in enumerate(self._seconds):
            outputs[sensor] = outputs[sensor] + offsets[index]
            self._places[sensor] = own.numel() + index
        rates = column([structure.rates(structure.states), *[0.0] * (x.numel() - own.numel())])
        for index, sensor in enumerate(self._following):
            rates[self._places[sensor]] *= unread[index]
        self._width = x.numel()
        self.identity = f"{zlib.crc32(repr((structure.states, members.all)).encode()):08x}"

        self._set, self._slack = (casadi.SX.sym(n, len(plan.actuators)) for n in ("set", "slack"))
        self._centres = casadi.SX.sym("centre", len(plan.wandering))
        self._x = {member: casadi.SX.sym("x", self._width) for member in members.all}
        self._p = {member: self._parameters(member) for member in members.all}
        states, inputs = column(self._x.values()), column([self._set, self._slack])
        move = casadi.Function("move", [x, equations.u, equations.p], [rates])
        self._read = casadi.Function("read", [x, equations.p], [column(outputs)])
        all_rates = column(move(self._x[m], self._inputs(m), self._p[m]) for m in members.all)
        accuracy = [*structure.accuracy, *[1.0] * (self._width - own.numel())] * len(members.all)
        self._integrator = Integrator(states, inputs, self._centres, all_rates, rough=accuracy)
        self.state, self.centres = self._integrator.state, self._integrator.parameters
        self._bands = Compiled([states, inputs, self._centres], self._band_formulas(move))
        readings = casadi.SX.sym("reading", len(outputs))
        self._taking = Compiled([states, self._centres, readings], self._taken(readings))

        centres = [plan.initial.get(name, plan.model.values[name]) for name in plan.wandering]
        self._integrator.load([v for m in members.all for v in self._start(m)], [], centres)
        self.doubt_hidden_states()

    def advance(self, seconds: float, inputs: list[float]) -> None:
        """`inputs` has each actuator's value, and then its slack. Raises IntegrationError."""
        self._integrator.inputs[:] = array("d", inputs)
        self._integrator.advance(seconds)

    @property
    def slacks(self) -> Sequence[float]:
        """How far each actuator may have been from its value, in the last advance."""
        return self._integrator.inputs[len(self._plan.actuators) :]

    def bands(self) -> list[Band]:
        """Return one for each sensor. Raises IntegrationError."""
        state, inputs, centres = self._bands.arguments
        state[:], inputs[:], centres[:] = self.state, self._integrator.inputs, self.centres
        self._bands.evaluate()
        found, sensors = self._bands.result.tolist(), len(self._places)
        if not math.isfinite(found.pop()):
            raise IntegrationError("the model's outputs are not finite")
        length = len(found) // sensors
        return [
            Band(
                found[at],
                found[at + 1],
                found[at + 2],
                found[at + 3 : at + 3 + sensors],
                found[at + 3 + sensors : at + length],
            )
            for at in range(0, len(found), length)
        ]

    def take(self, readings: list[float]) -> None:
        """Put each carried state where its reading says, unless that is NaN."""
        state, centres, given = self._taking.arguments
        state[:], centres[:], given[:] = self.state, self.centres, array("d", readings)
        self._taking.evaluate()
        self.state[:] = self._taking.result

    def doubt_hidden_states(self) -> None:
        structure, width = self._structure, self._width
        for index, member in enumerate(self._members.all):
            for name, side in member.states.items():
                place = structure.states.index(name)
                self.state[index * width : (index + 1) * width] = self.state[:width]
                value = self.state[place] + side * _START_OFFSET * structure.sizes[name]
                self.state[index * width + place] = max(value, self._floor(name))

    def restart(self, state: Sequence[float]) -> None:
        """Put every member at the model's own state within an earlier `state`."""
        self.state[:] = array("d", state[: self._width]) * len(self._members.all)

    def _floor(self, state: str) -> float:
        return self._plan.model.states[state].at_least

    def _start(self, member: Member) -> list[float]:
        model, initial = self._plan.model, self._plan.initial
        fixed = {n: d for n, d in member.parameters.items() if n not in self._plan.wandering}
        own = model.changed({name: model.values[name] + d for name, d in fixed.items()}).states
        start = [
            initial.get(n, model.states[n].start) + own[n].start - model.states[n].start
            for n in self._structure.states
        ]
        floors = map(self._floor, self._structure.states)
        return [*map(max, start, floors), *[0.0] * (self._width - len(start))]

    def _parameters(self, member: Member) -> Expression:
        model = self._plan.model
        values = {
            name: model.values[name] + member.parameters.get(name, 0.0)
            for name in model.equations.parameter_names
        }
        for index, name in enumerate(self._plan.wandering):
            value = self._centres[index] + member.parameters.get(name, 0.0)
            values[name] = casadi.fmax(value, least_value(model, name))
        return column(values.values())

    def _inputs(self, member: Member) -> Expression:
        inputs = {name: variable.start for name, variable in self._plan.model.inputs.items()}
        for index, actuator in enumerate(self._plan.actuators):
            value, (low, high) = self._set[index], actuator.range
            if side := member.actuators.get(actuator.name):
                value = casadi.fmin(casadi.fmax(value + side * self._slack[index], low), high)
            inputs[actuator.signal] = value
        return column(inputs.values())

    def _band_formulas(self, move: casadi.Function) -> list[Expression]:
        """Return each `Band` in a row, and last a sum that is finite only if all members are."""
        members, nominal = self._members, self._members.nominal
        outputs = {member: self._read(x, self._p[member]) for member, x in self._x.items()}
        expected, x = outputs[nominal], self._x[nominal]

        def furthest(group: Group, *sides: int) -> Expression:
            found = casadi.SX.zeros(expected.shape)
            for member in group:
                for side in sides:
                    found = casadi.fmax(found, side * (outputs[member] - expected))
            return found

        def explained(side: int) -> Expression:
            corners, between = (
                sum(furthest(group, *((1, -1) if len(group) == 1 else (side,))) for group in groups)
                for groups in (members.corners, [*members.between, members.inner])
            )
            return _MARGIN * casadi.fmax(corners, between)

        # Both ways, since an actuator's slack also stands for disturbances at the end of its range.
        either = sum(furthest(group, 1, -1) for group in members.actuators)
        either += _START_WEIGHT * sum(furthest(group, 1, -1) for group in members.starts)
        zeros = casadi.SX.zeros(expected.shape)
        above, below = (zeros + explained(side) + either for side in (1, -1))
        gains = casadi.jacobian(expected, x)
        slopes = casadi.jacobian(gains @ move(x, self._inputs(nominal), self._p[nominal]), x)
        by_reading = casadi.horzcat(
            *(
                zeros if place is None else casadi.densify(slopes[:, place] / gains[other, place])
                for other, place in enumerate(self._places)
            )
        )
        by_reading = casadi.if_else(casadi.fabs(by_reading) < math.inf, by_reading, 0.0)
        formulas = []
        for sensor in range(expected.numel()):
            formulas += [expected[sensor], above[sensor], below[sensor], by_reading[sensor, :].T]
            for up, down in members.actuators:
                size = furthest([up, down], 1, -1)[sensor]
                formulas.append(casadi.sign((outputs[up] - outputs[down])[sensor]) * size)
        return [*formulas, casadi.sum1(column(outputs.values()))]  # fmax would hide a NaN

    def _taken(self, readings: Expression) -> list[Expression]:
        x, p = (casadi.SX.sym("v", self._read.size1_in(index)) for index in range(2))
        outputs, taken = self._read(x, p), casadi.SX(x)
        for index, name in enumerate(self._structure.states):
            if self._floor(name) > -math.inf:
                taken[index] = casadi.fmax(x[index], self._floor(name))
        for sensor, place in enumerate(self._places):
            if place is not None:
                miss = readings[sensor] - self._read(taken, p)[sensor]
                change = miss / casadi.jacobian(outputs[sensor], x[place])
                taken[place] += casadi.if_else(casadi.fabs(change) < math.inf, change, 0.0)
        for place, sensor in enumerate(self._following, self._width - len(self._following)):
            taken[place] = 1 - (casadi.fabs(readings[sensor]) < math.inf)
        take = casadi.Function("take", [x, p, readings], [taken])
        members = self._members
        reset = {member for group in members.between for member in group}
        return [
            take(self._x[members.nominal if m in reset else m], self._p[m], readings)
            for m in members.all
        ]
