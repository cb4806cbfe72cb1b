"""A model as a loop sees it from behind a combined input, a split range or a cascade."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Self

import casadi

from .equations import Compiled, Expression
from .model import CombinedInput, Formulas, Model, Names, Variable


class View(Model):
    """The same equations and parameters, with other inputs."""

    def __init__(self, base: Model) -> None:
        self.base, self.batch = base, base.batch
        self.time_unit, self.parameters, self.values = base.time_unit, base.parameters, base.values
        self.states, self.inputs, self.delays = base.states, base.inputs, base.delays

    def outputs(self, x: Names, p: Names) -> Formulas:
        return self.base.outputs(x, p)

    def changed(self, parameters: Mapping[str, object]) -> Self:
        view = object.__new__(type(self))
        vars(view).update({name: part for name, part in vars(self).items() if name != "equations"})
        view.base = self.base.changed(parameters)
        view.values = view.base.values
        return view


class Combined(View):
    """The model with one of its combined inputs in place of the real ones."""

    def __init__(self, base: Model, name: str, combined: CombinedInput | None = None) -> None:
        super().__init__(base)
        self.name = name
        self.combined = combined or base.combined_inputs[name]
        members = self.combined.inputs
        equations = base.equations
        self._to_combined = Compiled(
            [equations.x, equations.u, equations.p], [self.merged(*equations.names)]
        )
        start = self.value_of(base.start_state, base.start_input)
        self.inputs = {n: variable for n, variable in base.inputs.items() if n not in members}
        self.inputs[name] = Variable(start, self.combined.unit)
        self.delays = {n: delay for n, delay in base.delays.items() if n not in members}
        if delayed := [member for member in members if member in base.delays]:
            self.delays[name] = base.delays[max(delayed, key=base.delay)]

    def merged(self, x: Names, u: Names, p: Names) -> Expression:
        """Return the combined input, from the real ones."""
        return self.base.combine(x, u, p)[self.name]

    def members(self, x: Names, u: Names, p: Names) -> Formulas:
        """Return the real inputs, from the combined one."""
        unused = dict.fromkeys(self.base.combined_inputs, 0.0)
        real = self.base.split(x, Names(**unused | vars(u)), p)
        return {name: real[name] for name in self.combined.inputs}

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        real = {**vars(u), **self.members(x, u, p)}
        # Equations written in the combined input get it directly, without the split's corners.
        return self.base.derivatives(
            x, Names(**{**self.base.combine(x, Names(**real), p), **real}), p
        )

    def value_of(
        self, state: Sequence[float], real_inputs: Sequence[float], parameters: Sequence[float] = ()
    ) -> float:
        return self._to_combined(state, real_inputs, parameters or self.base.parameter_vector)[0]

    def reach(self, ranges: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
        """Return the range that the real inputs' `ranges` give at the starting state."""
        ends = [ranges.get(name, (variable.start,)) for name, variable in self.base.inputs.items()]
        values = [self.value_of(self.base.start_state, list(corner)) for corner in product(*ends)]
        return max(min(values), self.combined.range[0]), min(max(values), self.combined.range[1])


class SplitRange(Combined):
    """One signal that moves each input in a straight line over its own part of the signal.

    `parts` gives the signal's values at which an input is at the two ends of its `ranges`.
    """

    def __init__(
        self,
        base: Model,
        parts: Mapping[str, tuple[float, float]],
        ranges: Mapping[str, tuple[float, float]],
    ) -> None:
        self.layout = {name: (parts[name], ranges[name]) for name in parts}
        self._corners = sorted({end for part in parts.values() for end in part})
        span = self._corners[0], self._corners[-1]
        super().__init__(base, "+".join(parts), CombinedInput(tuple(parts), range=span))

    def members(self, x: Names, u: Names, p: Names) -> Formulas:
        return self._positions(getattr(u, self.name))

    def merged(self, x: Names, u: Names, p: Names) -> Expression:
        # The net travel of all inputs rises with the signal, so it can be read backwards.
        travels = [float(self._travel(self._positions(corner))) for corner in self._corners]
        travel, signal = self._travel(vars(u)), self._corners[0]
        for index in range(1, len(travels)):
            start, length = travels[index - 1], travels[index] - travels[index - 1]
            # In a gap between two parts, where nothing moves, the middle stands for all of it.
            share = (
                (travel - start) / length if length > 0 else (casadi.sign(travel - start) + 1) / 2
            )
            signal += (self._corners[index] - self._corners[index - 1]) * _clamp(share)
        return signal

    def _positions(self, signal: Expression) -> Formulas:
        positions = {}
        for name, ((start, end), (low, high)) in self.layout.items():
            positions[name] = low + (high - low) * _clamp((signal - start) / (end - start))
        return positions

    def _travel(self, positions: Formulas) -> Expression:
        return sum(
            (positions[name] - low) / (high - low) * (end - start)
            for name, ((start, end), (low, high)) in self.layout.items()
        )


class Cascaded(View):
    """The model with a state as an input, as if an inner loop held it at its setpoint.

    An output that is no state becomes an input that moves nothing, so only a controller that
    needs no model can drive it.
    """

    def __init__(self, base: Model, output: str) -> None:
        super().__init__(base)
        self.name = f"{output}.setpoint"
        self._state = measured_states(base).get(output, "")
        self._held = base.states.get(self._state, Variable(0.0))
        self.states = {name: state for name, state in base.states.items() if name != self._state}
        self.inputs = {**base.inputs, self.name: self._held}

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        x = Names(**vars(x), **{self._state: getattr(u, self.name)})
        return self.base.derivatives(x, Names(**vars(u), **self.base.combine(x, u, p)), p)

    def outputs(self, x: Names, p: Names) -> Formulas:
        return self.base.outputs(Names(**vars(x), **{self._state: casadi.SX(self._held.start)}), p)


def measured_states(model: Model) -> dict[str, str]:
    """Return, for each output that simply is a state, that state's name."""
    equations = model.equations
    return {
        output: state
        for output, formula in equations.outputs.items()
        for state, symbol in vars(equations.names[0]).items()
        if casadi.is_equal(casadi.SX(formula), symbol)
    }


def _clamp(share: Expression) -> Expression:
    return casadi.fmin(casadi.fmax(share, 0.0), 1.0)
