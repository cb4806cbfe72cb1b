"""What no controller can mend: limits of the plant itself, put in plain words."""

from collections.abc import Mapping

import casadi
import numpy as np

from ....config.durations import describe
from ....plants.linearization import SteadyStateSolver
from ...contract import LoopContext
from ..linear.lti import Reals, evaluate
from ..operating.point import named
from ..result import DesignError
from ..robust.lft import box_corners
from .problem import MuProblem

_MOST_CORNERS = 512
_CONTINUATION_STEPS = 4


def require_independent_inputs(problem: MuProblem) -> None:
    """Raise DesignError if the weight asks for a steady accuracy that the inputs cannot give."""
    plant = problem.nominal
    steady, *others = evaluate(plant, 1j * np.r_[0.0, problem.frequencies(2)])
    size = max(np.linalg.norm(response, 2) for response in (steady, *others))
    rank = np.linalg.matrix_rank(steady, 1e-9 * size)
    if rank < plant.noutputs and abs(problem.performance(0)) >= 1:
        raise DesignError(
            f"The plant's steady gain is rank-deficient: the actuators can set {rank} of the "
            f"{plant.noutputs} measured outputs independently, so no controller holds them all at "
            "their setpoints. Drive other inputs, measure fewer outputs, or move the box."
        )


def obstacles(problem: MuProblem) -> list[str]:
    """Return the reasons, if any are plain, why the specification cannot be met."""
    found = []
    weight, plant = problem.performance, problem.nominal
    unit, per_unit = problem.settings.time_unit, problem.settings.unit_seconds
    # The sensitivity is 1 at a right-half-plane zero, whatever the controller.
    zeros = [zero for zero in plant.zeros() if zero.real > 0]
    if zeros and abs(weight(zero := max(zeros, key=lambda z: abs(weight(z))))) >= 1:
        found.append(
            f"No controller can meet it: the plant's inverse response (a zero at "
            f"{abs(zero) * per_unit:.4g} rad/{unit}) keeps μ at {abs(weight(zero)):.3g} or more. "
            "Ask for a bandwidth well below that zero."
        )
    lag = problem.delays.min() + problem.period / 2
    if abs(weight(1j / lag)) >= 1:
        found.append(
            f"The dead time and the hold delay the loop by {describe(lag)}, which limits its "
            f"bandwidth to about {per_unit / lag:.3g} rad/{unit}. Ask for less, or shorten the "
            "period."
        )
    if plant.ninputs == plant.noutputs and abs(weight(0)) >= 1:
        found += _gain_reversal(problem)
    return found


def _gain_reversal(problem: MuProblem) -> list[str]:
    def sign(A: Reals, B: Reals, C: Reals, *_: Reals) -> float:
        return float(np.linalg.slogdet(np.block([[A, B], [C, np.zeros((len(C), len(C)))]]))[0])

    family = problem.family
    if problem.points:
        signs = {str(point.place): sign(point.A, point.B, point.C) for point in problem.points}
    else:
        corners = box_corners(len(family.blocks), _MOST_CORNERS)
        signs = {"the centre": sign(*family.closed())}
        signs |= {named(family.values(each)): sign(*family.closed(each)) for each in corners}
    first = next(iter(signs))
    return [
        f"No controller can meet it: the steady gain changes sign between {first} and {other}. "
        "Narrow the box or the tolerances."
        for other in signs
        if signs[other] != signs[first]
    ][:1]


def unreachable(loop: LoopContext, box: Mapping[str, tuple[float, float]]) -> list[str]:
    """Warn of corners of the tolerances and of the box's outputs that the actuators cannot hold.

    μ is blind to this. Outputs outside the box, and other loops' inputs, stay where they start.
    """
    if len(loop.inputs) != len(loop.outputs) or not box.keys() & loop.outputs:
        return []
    model, equations = loop.model, loop.model.equations
    outputs = casadi.vertcat(*(equations.outputs[name] for name in loop.outputs))
    targets = casadi.SX.sym("targets", len(loop.outputs))
    inputs = dict(zip(model.inputs, casadi.vertsplit(equations.u), strict=True))
    held = [name for name in inputs if name not in loop.inputs]
    solver = SteadyStateSolver(
        casadi.vertcat(equations.x, *(inputs[name] for name in loop.inputs)),
        casadi.vertcat(targets, equations.p, *(inputs[name] for name in held)),
        casadi.vertcat(equations.rates, outputs - targets),
    )
    read = casadi.Function("outputs", [equations.x, equations.p], [outputs])
    at_start = read(model.start_state, model.parameter_vector).full().ravel()
    start = np.r_[at_start, model.parameter_vector, [model.inputs[name].start for name in held]]
    names = [*loop.outputs, *equations.parameter_names]
    ranges = {name: box[name] for name in loop.outputs if name in box} | {
        name: (model.values[name] - tolerance, model.values[name] + tolerance)
        for name, tolerance in loop.uncertainty.items()
    }

    def is_held(corner: Mapping[str, float]) -> bool:
        end = start.copy()
        end[[names.index(name) for name in corner]] = list(corner.values())
        found = [*model.start_state, *(model.inputs[name].start for name in loop.inputs)]
        for given in np.linspace(start, end, _CONTINUATION_STEPS + 1)[1:]:
            if (solved := solver(found, given.tolist())) is None:
                return False
            found = solved
        needed = found[len(model.states) :]
        return all(low <= u <= high for u, (low, high) in zip(needed, loop.ranges, strict=True))

    corners = [
        {name: ranges[name][int(delta > 0)] for name, delta in zip(ranges, deltas, strict=True)}
        for deltas in box_corners(len(ranges), _MOST_CORNERS)
    ]
    missed = [corner for corner in corners if not is_held(corner)]
    if not missed:
        return []
    shared = {
        name: value
        for name, value in missed[0].items()
        if all(corner[name] == value for corner in missed)
    }
    where = f"all with {named(shared)}" if shared else f"for one, {named(missed[0])}"
    if held:
        where += f"; {', '.join(held)} held at the start"
    return [
        f"The box's outputs are unreachable within the actuators' ranges at {len(missed)} of "
        f"{len(corners)} corners of the box and the tolerances ({where}). There an actuator "
        "saturates and an error remains, which μ does not show."
    ]
