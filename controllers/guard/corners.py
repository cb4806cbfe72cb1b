"""Chooses the few plants that stand for all those within the tolerances."""

from collections import Counter
from itertools import product

import casadi
import numpy as np

from ...plants.equations import column
from ...plants.linearization import Matrix
from .dynamics import Dynamics
from .plan import GuardPlan, KeptPlan

_MOST_COMBINED = 3  # tolerances whose corners are all tried


def corners_of(plan: GuardPlan, kept: KeptPlan, dynamics: Dynamics) -> Matrix:
    """Return a row for each plant, with -1, 0 or 1 for each parameter. The model comes first."""
    model, names = plan.model, plan.model.equations.parameter_names
    value = dynamics.value(dynamics.x, dynamics.p, dynamics.u, dynamics.given)
    used = column([dynamics.rates, dynamics.readings, value])
    delays = {model.delays.get(actuator.signal) for actuator in plan.actuators.values()}
    doubtful = [
        index
        for index, name in enumerate(names)
        if plan.tolerances.get(name)
        and (
            name in delays
            or casadi.depends_on(used, dynamics.p[index])
            or start_shift(plan, dynamics, {name: plan.tolerances[name]}).any()
        )
    ]
    if len(doubtful) > _MOST_COMBINED:
        late = [index for index in doubtful if names[index] in delays]
        others = [index for index in doubtful if index not in late]
        patterns = _worst_patterns(plan, kept, dynamics, others)
        doubtful = others + late
        sides = [
            [*(side * each for each in pattern), *[lateness] * len(late)]
            for pattern in patterns[: 2 if late else 4]
            for side in (1, -1)
            for lateness in ((1, -1) if late else (0,))
        ]
    else:
        sides = [list(corner) for corner in product((1, -1), repeat=len(doubtful)) if corner]
    rows = np.zeros((1 + len(sides), len(names)))
    rows[1:, doubtful] = np.reshape(sides, (len(sides), len(doubtful)))
    return rows


def start_shift(plan: GuardPlan, dynamics: Dynamics, changes: dict[str, float]) -> Matrix:
    """Return how far other parameters, such as another charge, move the starting state."""
    model = plan.model
    states = model.changed({n: model.values[n] + size for n, size in changes.items()}).states
    shift = [states[name].start - model.states[name].start for name in dynamics.states]
    return np.array(shift + [0.0] * (dynamics.x.numel() - len(shift)))


def _worst_patterns(
    plan: GuardPlan, kept: KeptPlan, dynamics: Dynamics, doubtful: list[int]
) -> list[tuple[int, ...]]:
    """Return the corners that move the value most, at some time after a step of the lever."""
    model, lever = plan.model, kept.levers[0]
    names, timing = model.equations.parameter_names, lever.timing
    start = [model.states[name].start for name in dynamics.states]
    start += [0.0] * (dynamics.x.numel() - len(start))
    parameters = np.tile(model.parameter_vector, (1 + len(doubtful), 1))
    for row, index in enumerate(doubtful, 1):
        parameters[row, index] += plan.tolerances[names[index]]
    steps = np.diff(np.geomspace(timing.hold / 4, timing.horizon, 24), prepend=0.0)
    weights: Counter[tuple[int, ...]] = Counter()
    for end in (0, 1):
        outputs = [
            actuator.range[end] if index in lever.actuators else model.inputs[actuator.signal].start
            for index, actuator in enumerate(plan.actuators.values())
        ]
        state = np.tile(start, (len(parameters), 1)).T
        for seconds in steps:
            state = dynamics.step(state, 0.0, parameters.T, outputs, seconds)
            values = dynamics.value(state, parameters.T, outputs, 1.0).full().ravel()
            effects = np.nan_to_num(values[1:] - values[0], posinf=0.0, neginf=0.0)
            # A corner and its opposite count as one, and a runaway no more than any other time.
            if effects.any():
                signs = np.where(effects < 0, -1, 1)
                weights[tuple((signs * signs[0]).tolist())] += 1
    return [pattern for pattern, _ in weights.most_common()] or [(1,) * len(doubtful)]
