"""Chooses the few plants that stand for all those within the tolerances."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product

import casadi

from ...plants.equations import column
from .plan import MonitorPlan
from .structure import Structure

_MOST_COMBINED = 5  # tolerances whose corners are all tried; the effects of the rest are added
_WIDE = 0.2  # of its parameter; narrower tolerances hardly multiply each other
_SIDES = (1, -1)
_INNER_SHARES = (-0.8, -0.6, -0.4, -0.2, 0.2, 0.4, 0.6, 0.8)  # of a tolerance


@dataclass(frozen=True, eq=False)
class Member:
    """How a plant differs from the model."""

    parameters: Mapping[str, float] = field(default_factory=dict)  # what is added to each
    actuators: Mapping[str, int] = field(default_factory=dict)  # to which side each is off
    states: Mapping[str, int] = field(default_factory=dict)  # and each hidden state starts


Group = list[Member]


class Members:
    """Within a group the furthest member counts, and groups add up. One alone counts both ways."""

    def __init__(self, plan: MonitorPlan, structure: Structure) -> None:
        model, equations = plan.model, plan.model.equations
        symbols = dict(zip(equations.parameter_names, equations.p.nz, strict=False))
        used = column([structure.rates(structure.states), *structure.outputs])
        sizes = {
            name: size
            for name, size in {**plan.tolerances, **plan.wandering}.items()
            if size and (casadi.depends_on(used, symbols[name]) or _sets_start(plan, name, size))
        }
        combined = list(sizes)
        if len(sizes) > _MOST_COMBINED:
            wide = [name for name in sizes if sizes[name] >= _WIDE * abs(model.values[name])]
            wide.sort(key=lambda name: abs(model.values[name]) / sizes[name])
            combined = wide[:_MOST_COMBINED]

        def corners(names: list[str]) -> Group:
            sides = product(_SIDES, repeat=len(names))
            return [Member({n: s * sizes[n] for n, s in zip(names, c, strict=True)}) for c in sides]

        def single(name: str) -> Group:
            narrow = sizes[name] < _WIDE * abs(model.values[name])
            return corners([name])[: 1 if narrow and casadi.is_linear(used, symbols[name]) else 2]

        self.nominal = Member()
        self.corners = [corners(combined)] if combined else []
        self.corners += [single(name) for name in sizes if name not in combined]
        # A corner's hidden states make up for its parameters: a fast reaction has little left
        # to burn. These take the model's states in each check, and so cover the plants between.
        hidden = structure.rates(structure.hidden)
        carried = structure.rates([name for name in structure.carried if name])
        deep = [name for name in sizes if casadi.depends_on(hidden, symbols[name])]
        self.between = [
            single(name)
            for name in (sizes if model.batch and deep else deep)
            if casadi.depends_on(carried, symbols[name])
        ]
        # A batch's heat can peak sharply, and at a time when no corner's does.
        self.inner = [
            Member({name: share * sizes[name] for name, share in zip(deep, shares, strict=True)})
            for shares in (_spread(len(deep)) if model.batch and deep else ())
        ]
        self.actuators = [[Member(actuators={a.name: s}) for s in _SIDES] for a in plan.actuators]
        self.starts = [[Member(states={name: s}) for s in _SIDES] for name in structure.doubtful]
        groups = (*self.corners, *self.between, self.inner, *self.actuators, *self.starts)
        self.all = [self.nominal, *(member for group in groups for member in group)]


def _spread(parameters: int) -> list[list[float]]:
    """Return points at which each parameter takes each inner share once, in its own order."""
    count = len(_INNER_SHARES)
    return [
        [_INNER_SHARES[((2 * index + 1) * point + index) % count] for index in range(parameters)]
        for point in range(count)
    ]


def _sets_start(plan: MonitorPlan, name: str, size: float) -> bool:
    changed = plan.model.changed({name: plan.model.values[name] + size})
    return changed.start_state != plan.model.start_state
