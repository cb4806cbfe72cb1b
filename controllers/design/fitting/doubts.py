"""Why a fit is refused, and what its user should be warned of."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ....config.durations import describe
from ....config.errors import InputError
from .problem import Candidate
from .responses import Shape
from .search import best_of, polish

Tolerances = Sequence[Mapping[str, float]]  # by input

WIDEST_TOLERANCE = 0.75  # of the gain or the lag; beyond it no design is worth having
_GIVE_BEFORE = "If the input was another just before the first row, give it with --input-before."


def refuse_if_unsupported(found: Candidate, tolerances: Tolerances) -> None:
    """Judge by the input that moved the output most. Raises InputError."""
    problem, position = found.problem, found.strongest
    gain_share, lag_share = _shares(found, tolerances, position)
    known = gain_share < WIDEST_TOLERANCE and lag_share < WIDEST_TOLERANCE
    if not known and found.mean_square > 0.49 * np.var(problem.output):
        raise InputError(
            "the output shows no clear response to the input",
            "Check the two columns, or make a step that stands out from the noise.",
        )
    shape, observed = found.shapes[position], found.observed(position)
    if found.integrates:
        if shape.size > observed / 2:
            raise InputError(
                f"the output reaches no steady slope in the {describe(observed)} that it responds "
                "for: the process is unstable or does not integrate, or the test is too short",
                "Record until the output settles, or moves in a straight line.",
            )
    elif shape.lags[0] > observed or _as_integrator(found, position) < found.mean_square:
        raise InputError(
            f"the output does not level off in the {describe(observed)} that it responds for: "
            "the process is integrating or unstable, or the test is too short",
            "Record until the output settles. If it never does, try --model integrating.",
        )
    elif shape.lags[0] < problem.interval / 3:
        raise InputError(
            f"the output settles within one sample, {describe(problem.interval)}, "
            "so no lag is seen",
            "Sample faster: ten times in a time constant.",
        )
    if not known:
        lag = "" if found.integrates else f", and the time constant by {lag_share:.0%}"
        raise InputError(
            f"the test leaves the gain uncertain by {gain_share:.0%}{lag}: noise or drift hides "
            "the response, or the model does not suit it",
            f"Make larger steps, and more of them, or record for longer. {_GIVE_BEFORE}",
        )


def doubts(
    found: Candidate, tolerances: Tolerances, names: Sequence[str], rested: bool
) -> list[str]:
    said = [] if rested else _about_the_start(found)
    for position, (name, shape) in enumerate(zip(names, found.shapes, strict=True)):
        response = f"The response to {name}" if names[1:] else "The response"
        lags = found.observed(position) / (sum(shape.lags) or np.nan)
        if not max(_shares(found, tolerances, position)) < WIDEST_TOLERANCE:
            said.append(f"{response} is too faint to trust its figures. Move it more.")
        elif lags < 3 and not found.integrates:
            said.append(
                f"{response} was recorded for only {lags:.1f} time constants, so the gain is "
                "extrapolated. Record for four or more."
            )
        elif shape.lags[1:] and tolerances[position]["time_constant_2"] > shape.lags[1]:
            said.append(f"{response} shows no clear second lag. One lag may do as well.")
    if found.integrates and _may_level_off(found):
        said.append(
            "The output did not level off, so it is taken as an integrator. A slow lag would look "
            "the same: if the process does settle, record for longer."
        )
    wandering = np.sqrt(max(found.mean_square - found.white_variance, 0))
    if (misfit := wandering / _swing(found)) > 0.03:
        said.append(
            f"The residuals wander by {misfit:.0%} of the response. Look at them: the process may "
            "be disturbed, nonlinear or of higher order, and then needs wider tolerances. "
            + _GIVE_BEFORE
        )
    return said


def _shares(found: Candidate, tolerances: Tolerances, position: int) -> tuple[float, float]:
    """Return how uncertain the gain and the main lag are. An integrator has no main lag."""
    own, lags = tolerances[position], found.shapes[position].lags
    gain_share = own["gain"] / max(abs(found.coefficients[position]), 1e-100)
    return gain_share, 0.0 if found.integrates else own["time_constant"] / lags[0]


def _swing(found: Candidate) -> float:
    return float(np.ptp(found.problem.output - found.residuals))


def _as_integrator(found: Candidate, position: int) -> float:
    """Return the error with an endless lag. A logger may put the input one row late."""
    problem, shape = found.problem, found.shapes[position]
    lags = (1000 * float(np.ptp(problem.times)), *shape.lags[1:])
    delays = shape.delay - problem.interval * np.linspace(0, 1, 5)
    tried = (found.with_shape(position, Shape(lags, delay)) for delay in delays)
    return best_of(Candidate(problem, shapes) for shapes in tried).error


def _may_level_off(found: Candidate) -> bool:
    """Whether a lag only a few times as long as the test fits about as well as the integrator."""
    problem = found.problem.sample()
    slow = max(5 * found.observed(found.strongest), *(2 * shape.size for shape in found.shapes))
    tried = (
        [Shape((slow, *shape.lags), shape.delay + later) for shape in found.shapes]
        for later in slow * np.linspace(0, 0.005, 6)
    )
    starts = {replace(problem, start="rest"), problem}
    levelling = best_of(Candidate(start, shapes) for shapes in tried for start in starts)
    return levelling.error < 1.2 * Candidate(problem, found.shapes).error


def _about_the_start(found: Candidate) -> list[str]:
    if found.integrates:
        return []
    if found.problem.start != "rest":
        fitted = "The process was not at rest at the start; that transient was fitted too."
        return [f"{fitted} {_GIVE_BEFORE}"]
    if _began_moving(found):
        return [
            "The output was still moving before the step, so the gain may be far outside its "
            f"interval. Repeat the test from rest, or step back too. {_GIVE_BEFORE}"
        ]
    if _may_have_begun_moving(found):
        return [
            "The process may not have been at rest, and too few rows precede the step to tell. "
            f"The gain may be far outside its interval. {_GIVE_BEFORE}"
        ]
    return []


def _may_have_begun_moving(found: Candidate) -> bool:
    """Whether a transient that no reading shows would fit far better, with another gain."""
    problem, position = found.problem.sample(), found.strongest
    if np.sum(found.problem.times < problem.first_move) >= 5 or not found.leaves_a_pattern:
        return False
    moving = polish(replace(problem, start="moving"), [found.shapes])
    change = moving.coefficients[position] / found.coefficients[position] - 1
    return bool(moving.error < 0.5 * found.error and abs(change) > 0.1)


def _began_moving(found: Candidate) -> bool:
    """Whether a slope before the first step is clear, and enough to spoil the gain."""
    problem = found.problem
    before = problem.times < problem.first_move
    if len(np.unique(problem.times[before])) < 5:
        return False
    times, output = problem.times[before] - problem.times[before].mean(), problem.output[before]
    slope = times @ output / (times @ times)
    scatter = max(np.var(output - slope * times), found.white_variance)
    clear = slope**2 * (times @ times) > 25 * scatter
    return bool(clear and abs(slope) * found.shapes[found.strongest].size > 0.1 * _swing(found))
