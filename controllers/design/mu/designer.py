"""The designer of `mu` and `hinf` loops: synthesis, then analysis of what will really run."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import control
import numpy as np

from ...contract import LoopContext
from ...laws.mu import HinfSettings, MuSettings
from ...state_space import anti_windup_gain
from ..linear.hinf import synthesize
from ..linear.lti import Reals, Response, System, evaluate, gains, is_stable
from ..linear.paired_anti_windup import paired_anti_windup
from ..linear.reduction import reduce_order
from ..linear.sampled_loop import SampledLoop
from ..operating.loop_check import LoopCheck
from ..result import DesignError, LoopDesign
from ..robust.dk_iteration import dk_iteration
from ..robust.robustness import Robustness, analyse
from ..robust.structure import Block
from .evidence import approximation_warnings, charts, verdict
from .obstacles import obstacles, require_independent_inputs, unreachable
from .problem import MuProblem

Path = Callable[[Reals], Response]

_HASTES = (2, 4, 8)
_ENOUGH = 0.98  # μ, with room for reduction and sampling


def design(settings: HinfSettings, loop: LoopContext) -> LoopDesign:
    """Raises DesignError if there is no controller, and InputError for bad settings."""
    settings.check(loop)
    problem = MuProblem(settings, loop)
    require_independent_inputs(problem)
    reasons = obstacles(problem)
    lags = problem.lags()
    peak, method, full = _best(problem, hopeless=bool(reasons))

    reduced = reduce_order(
        full, problem.nominal * lags, problem.frequencies(20), settings.max_states
    )
    sampled = SampledLoop(problem.nominal, problem.delays, reduced, loop.period)
    if not sampled.is_stable(sampled.controller):
        advice = "Shorten the period, lower the bandwidth, or raise `effort`."
        problem_found = f"Sampled every {loop.period:g} s, the controller is not stabilizing."
        raise DesignError(" ".join([problem_found, *(reasons or [advice])]))
    running = _analysed(problem, sampled.drive, sampled.loop_gain)

    figures = {
        "mu": running.robust_performance.peak,
        "mu_continuous": peak,
        **_margins(problem, running),
        "method": method,
        "full_order": full.nstates,
        "order": reduced.nstates,
        **_law(problem, sampled, loop),
    }
    law = settings.build(replace(loop, design=figures))
    check = LoopCheck(problem.operation, loop, problem.inner_laws, problem.output_scales)
    worst = check.worst(law, lambda omega: gains(evaluate(problem.performance, 1j * omega)))
    figures["verified_peak"] = None if worst.growth else worst.peak
    if problem.points:
        figures["worst_case"]["values"] = dict(worst.point.place.parameters)
    warnings = unreachable(loop, settings.box)
    warnings += approximation_warnings(problem, sampled)
    return LoopDesign(
        figures=figures,
        met=figures["mu"] < 1 and worst.peak < 1,
        verdict=verdict(problem, figures, reasons, worst),
        warnings=warnings,
        charts=charts(problem, sampled, running),
        follows_recipe=bool(problem.points),
    )


def _best(problem: MuProblem, hopeless: bool) -> tuple[float, str, System]:
    """Return μ, the method and the controller: the first that meets the weight, or the nearest."""
    lags, found = problem.lags(), []
    for candidates in _attempts(problem, hopeless):
        # D-K iteration minimizes a cruder bound, so by mixed μ its start may still be better.
        for method, K in candidates.items():
            if is_stable(control.feedback(problem.nominal * lags, K)):
                found.append((_continuous_mu(problem, lags * K), method, K))
        if any(peak < _ENOUGH for peak, _, _ in found):
            break
    return min(found, key=lambda candidate: candidate[0])


def _attempts(problem: MuProblem, hopeless: bool) -> Iterator[dict[str, System]]:
    for leak in problem.leaks():
        yield _synthesized(problem, hopeless, leak)
        # Over a wide spread, a loop that just suits the centre is too slow where the gain is low.
        if problem.points and not (hopeless or problem.settings.synthesis_weight):
            for haste in _HASTES:
                plant, _ = problem.for_synthesis(False, leak * haste**0.5, haste)
                yield {
                    f"H∞ synthesis for {haste} times the bandwidth": synthesize(plant).controller
                }


def _synthesized(problem: MuProblem, hopeless: bool, leak: float) -> dict[str, System]:
    settings = problem.settings
    nominal = synthesize(problem.for_synthesis(False, leak)[0]).controller
    candidates = {"H∞ synthesis for the nominal plant": nominal}
    if not isinstance(settings, MuSettings) or not problem.blocks:
        return candidates
    plant, blocks = problem.for_synthesis(True, leak)
    iterations = min(settings.max_iterations, 2) if hopeless else settings.max_iterations
    frequencies = problem.frequencies(5)
    found = dk_iteration(
        plant, blocks, frequencies, settings.d_scale_order, iterations, start=nominal
    )
    return {"D-K iteration": found.controller, **candidates}


def _continuous_mu(problem: MuProblem, drive: System) -> float:
    loop_gain = problem.nominal * drive
    return _analysed(
        problem,
        lambda omega: evaluate(drive, 1j * omega),
        lambda omega: evaluate(loop_gain, 1j * omega),
    ).robust_performance.peak


def _analysed(problem: MuProblem, drive: Path, loop_gain: Path) -> Robustness:
    return analyse(
        lambda omega: problem.closed_loop(omega, drive(omega), loop_gain(omega)),
        problem.blocks,
        Block.full(problem.nominal.noutputs),
        problem.frequencies(2),
    )


def _margins(problem: MuProblem, found: Robustness) -> dict[str, Any]:
    worst = found.worst_case
    return {
        "nominal_performance": found.nominal_performance.peak,
        "robust_stability": found.robust_stability.peak,
        "mu_lower": worst.mu,
        "worst_case": {"frequency": worst.frequency, "values": problem.family.values(worst.deltas)},
        "approximation_error": problem.family.approximation_error,
    }


def _law(problem: MuProblem, sampled: SampledLoop, loop: LoopContext) -> dict[str, Any]:
    controller = problem.unscaled(sampled.controller)
    if (paired := paired_anti_windup(sampled)) is not None:
        gain = paired / problem.input_scales
    else:
        try:
            gain = anti_windup_gain(controller, [high - low for low, high in loop.ranges])
        except ValueError as error:
            raise DesignError(f"Anti-windup is impossible: {error}. Lower `max_states`.") from None
    matrices = {key: np.asarray(getattr(controller, key)).tolist() for key in "ABCD"}
    return {"discrete": {**matrices, "period": loop.period}, "anti_windup": gain.tolist()}
