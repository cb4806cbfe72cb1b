"""Reads from the model how quickly a kept value answers a lever, and so how far to look."""

from collections.abc import Mapping
from dataclasses import replace

import casadi
import numpy as np

from ...plants.equations import Expression, column
from ...plants.linearization import Matrix
from ..discretization import StateSpace
from .plan import GuardPlan, Timing
from .quantity import Quantity

_FEWEST_PERIODS = 4  # in a hold
_NEAR = 0.02  # of the way to the limit: the whole range moves the value that far in a hold
_SETTLED = 0.02
_LONGEST_HORIZON = 1000  # holds


def timing_of(
    plan: GuardPlan,
    name: str,
    moves: Mapping[int, float],
    period: float,
    scale: float,
    shortest_hold: float,
) -> Timing | None:
    """Return None if the lever does nothing. `moves` is what its range does to each actuator."""
    # Where the plant starts, a product of two zeros may hide the way.
    for nudge in (0.0, 0.01):
        system = _linearized(plan, name, moves, nudge)
        times, slopes = _impulse_response(system, period)
        if system.D.item() or slopes.any():
            break
    else:
        return None
    direct = system.D.item()
    steps = direct + np.r_[0.0, np.cumsum(np.diff(times) * (slopes[1:] + slopes[:-1]) / 2)]
    # A response that comes back to nothing has only its swing.
    lasting = steps[-1] if abs(steps[-1]) > 0.05 * abs(steps).max() else steps[abs(steps).argmax()]
    direction = 1 if lasting > 0 else -1
    along = direction * slopes
    steepest = float(times[np.argmax(along >= 0.9 * along.max())])
    left = abs(slopes - slopes[-1])
    settled = float(times[left >= _SETTLED * left.max()][-1]) if left.any() else 0.0
    rises = abs(slopes[-1]) > _SETTLED * abs(slopes).max()
    if not rises:
        settled = max(settled, times[abs(steps - steps[-1]) >= 0.05 * np.ptp(steps)][-1])

    actuators = list(plan.actuators.values())
    dead = max(plan.model.delay(actuators[index].signal) for index in moves)
    stroke = max(np.ptp(actuators[index].range) / actuators[index].rate for index in moves)
    authority = float(abs(slopes).max() + abs(direct) / period)
    felt = min(_NEAR * scale / authority, 60 * period)
    cycle = max(actuators[index].cycle for index in moves)
    dwells = [dwell for index in moves if (dwell := actuators[index].dwell) is not None]
    # A switch can only hold all or nothing, so a long hold would keep it far from the limit.
    gentle = dwells if len(dwells) == len(moves) else [*dwells, dead, steepest / 6]
    hold = max(_FEWEST_PERIODS * period, shortest_hold, felt, cycle, *gentle)
    least = 2 * hold + 2 * steepest
    return Timing(
        direction,
        authority,
        inverse=bool((direction * steps).min() < -1e-3 * authority * hold),
        hold=hold,
        least=least,
        horizon=max(min(float(settled), _LONGEST_HORIZON * hold), 4 * least) + 2 * float(stroke),
        tracking=max(_FEWEST_PERIODS * period, dead + steepest / 16) / 1.5,
        ripple=float(abs(slopes[times <= cycle]).max()) * cycle / 4,
        decay=0.0 if rises else 3 / max(float(settled), period),
    )


def start_value(plan: GuardPlan, name: str) -> float:
    quantity = Quantity(plan, name)
    return float(_evaluated(plan, quantity, [quantity.modelled()], 0.0)[0].item())


def _linearized(plan: GuardPlan, name: str, moves: Mapping[int, float], nudge: float) -> StateSpace:
    equations, quantity = plan.model.equations, Quantity(plan, name)
    value, inputs = quantity.modelled(), list(plan.model.inputs)
    driven = column(equations.u[inputs.index(a.signal)] for a in plan.actuators.values())
    pairs = [(equations.rates, equations.x), (equations.rates, driven)]
    pairs += [(value, equations.x), (value, quantity.outputs)]
    jacobians = [casadi.jacobian(*pair) for pair in pairs]
    A, B, C, D = _evaluated(plan, quantity, jacobians, nudge)
    move = np.array([[moves.get(index, 0.0)] for index in range(len(plan.actuators))])
    return StateSpace(A, B @ move, C, D @ move)


def _evaluated(
    plan: GuardPlan, quantity: Quantity, formulas: list[Expression], nudge: float
) -> list[Matrix]:
    """At the start, or a little away from it."""
    model, equations = plan.model, plan.model.equations
    inputs = dict(zip(model.inputs, model.start_input, strict=True))
    for actuator in plan.actuators.values() if nudge else ():
        inputs[actuator.signal] = sum(actuator.range) / 2
    state = [x + nudge * (1 + index) * (abs(x) or 1.0) for index, x in enumerate(model.start_state)]
    setpoints = column(quantity.setpoints.values())
    symbols = [equations.x, equations.u, equations.p, quantity.outputs, setpoints]
    outputs = [inputs[actuator.signal] for actuator in plan.actuators.values()]
    point = state, list(inputs.values()), model.parameter_vector, outputs, [1.0] * setpoints.numel()
    results = casadi.Function("at_start", symbols, formulas).call([casadi.DM(v) for v in point])
    return [np.nan_to_num(result.full(), posinf=0.0, neginf=0.0) for result in results]


def _impulse_response(system: StateSpace, period: float) -> tuple[Matrix, Matrix]:
    """Return times that double at every eighth, and the response at each.

    An unstable plant's growth is taken out, and it is followed only until it would have run away.
    """
    growth = np.linalg.eigvals(system.A).real.max(initial=0.0)
    system = replace(system, A=system.A - growth * np.eye(len(system.A)))
    times, slopes = [0.0], [(system.C @ system.B).item()]
    first = period / 8 * 2 ** (np.arange(8) / 8)
    moves = np.array([system.zero_order_hold(time).A for time in first])
    for doubling in range(20):
        times += (first * 2**doubling).tolist()
        slopes += (system.C @ moves @ system.B).ravel().tolist()
        moves = moves @ moves
        if growth * times[-1] > 2:
            break
    return np.array(times), np.nan_to_num(slopes)
