"""The verdict and the charts of a `mu` or `hinf` design."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....config.durations import describe
from ..linear.lti import Reals, evaluate, gains
from ..linear.sampled_loop import SampledLoop
from ..operating.loop_check import Worst
from ..operating.point import named
from ..operating.wording import coverage
from ..result import Chart, Curve
from ..robust.robustness import Robustness
from .problem import MuProblem

_LARGE_ERROR = 0.1  # relative


def verdict(
    problem: MuProblem, figures: Mapping[str, Any], reasons: Sequence[str], worst: Worst
) -> list[str]:
    mu, nominal, stability = (figures[k] for k in ("mu", "nominal_performance", "robust_stability"))
    states = f"{figures['order']} state{'s' * (figures['order'] != 1)}"
    digits = 5 if abs(mu - 1) < 0.001 else 3
    met = mu < 1 and worst.peak < 1
    lines = [
        f"The specification is {'met' if met else 'missed'}: μ = {mu:.{digits}f} for the "
        f"controller as it will run, with {states}, sampled every {describe(problem.period)}."
    ]
    verified = f"the weighted sensitivity peaks at {worst.peak:.3f}, for {worst.point.place}"
    if worst.growth:
        verified = f"the loop is {worst.instability()}"
    if mu >= 1:
        lines += reasons or [_advice(nominal, stability, figures["mu_continuous"])]
    elif not met:
        lines[0] = f"The specification is missed: {verified}."
        lines.append(f"μ = {mu:.{digits}f} does not show it. {_blind_spot(problem)}")
    lines.append(f"Checked for {coverage(problem.operation)}: {verified}.")
    if not problem.blocks:
        return [*lines, "No tolerance or box changes this plant, so μ covers the nominal one only."]
    lines.append(
        f"Nominal performance is {nominal:.3f} and robust stability {stability:.3f}; each holds "
        f"below 1. Before reduction and sampling, {figures['method']} gave "
        f"μ = {figures['mu_continuous']:.3f}."
    )
    if (lower := figures["mu_lower"]) and not problem.points:
        case, settings = figures["worst_case"], problem.settings
        delays = [f"an error in {block.name}" for block in problem.blocks if block.kind != "real"]
        plant = ", and ".join(filter(None, [named(case["values"]), *delays]))
        lines.append(
            f"μ is at least {lower:.3f}, at {case['frequency'] * settings.unit_seconds:.3g} "
            f"rad/{settings.time_unit}. The worst plant found takes {100 / lower:.0f} % of the "
            f"tolerances and the box: {plant}."
        )
    error = figures["approximation_error"]
    return [*lines, f"The uncertainty model is within {100 * error:.1f} % of exact linearizations."]


def _blind_spot(problem: MuProblem) -> str:
    if problem.inner_laws:
        return "It takes the inner loop as instant. Lower the bandwidth, or speed that loop up."
    if problem.settings.box and not problem.points:
        return "Widen the box to where the plant operates, or remove it."
    return "Lower the bandwidth, or narrow the tolerances or the range of the setpoints."


def _advice(nominal: float, stability: float, continuous: float) -> str:
    if continuous < 1:
        return "Reduction or sampling lost it. Raise `max_states`, or shorten the period."
    if stability >= 1:
        return (
            "Stability is not guaranteed for every plant: do not rely on this controller. "
            "Lower the bandwidth, or narrow the box or the tolerances."
        )
    if nominal >= 1:
        return (
            "Every plant is stable, but even the nominal one misses the performance weight. "
            "Ease `performance`, lower `effort`, or give a harder `synthesis_weight`."
        )
    return (
        "Every plant is stable, but the performance is not guaranteed for all of them. "
        "Ease `performance`, narrow the box or the tolerances, or try another `synthesis_weight`."
    )


def approximation_warnings(problem: MuProblem, sampled: SampledLoop) -> list[str]:
    """Warn where μ rests on an approximation that fits this loop badly."""
    warnings = []
    omega = problem.frequencies(20)
    loop = sampled.loop_gain(omega)
    aliases = loop - evaluate(problem.nominal, 1j * omega) @ sampled.drive(omega)
    if gains(np.linalg.solve(np.eye(loop.shape[1]) + loop, aliases)).max() > _LARGE_ERROR:
        warnings.append(
            "The loop is still active near the Nyquist frequency, and μ counts the aliases of the "
            "nominal plant only. Shorten the period, or raise `effort`."
        )
    if (error := problem.family.approximation_error) > _LARGE_ERROR:
        warnings.append(
            f"The uncertainty model is up to {100 * error:.0f} % off the exact linearizations, so "
            "μ is only a guide. Narrow the box or the tolerances, or simulate their corners."
        )
    return warnings


def charts(problem: MuProblem, sampled: SampledLoop, found: Robustness) -> list[Chart]:
    axis = f"frequency (rad/{problem.settings.time_unit})"

    def curve(name: str, omega: Reals, values: Reals, role: Any = "result") -> Curve:
        shown = omega > 0
        x = omega[shown] * problem.settings.unit_seconds
        return Curve(name, x.tolist(), values[shown].tolist(), role)

    omega, worst = problem.frequencies(20), found.worst_case
    sweeps = {
        "robust performance": found.robust_performance,
        "robust stability": found.robust_stability,
        "nominal performance": found.nominal_performance,
    }
    mu_curves = [
        *(curve(name, sweep.frequencies, sweep.bounds) for name, sweep in sweeps.items()),
        curve("worst plant", np.maximum([worst.frequency], omega[0]), np.r_[worst.mu], "point"),
        curve("limit", omega[[0, -1]], np.ones(2), "limit"),
    ]
    loop = sampled.loop_gain(omega)
    S = np.linalg.inv(np.eye(loop.shape[1]) + loop)
    sensitivities = [
        curve("sensitivity S", omega, gains(S)),
        curve("complementary sensitivity T", omega, gains(loop @ S)),
        curve("1/|weight|", omega, 1 / gains(evaluate(problem.performance, 1j * omega)), "limit"),
    ]
    mu_caption = "Upper bounds for the sampled controller, hold included. Each holds below 1."
    caption = "Largest singular values of the nominal loop. S is to stay below the inverse weight."
    return [
        Chart("μ against frequency", mu_caption, axis, "μ", "log-x", mu_curves),
        Chart("Sensitivities", caption, axis, "gain", "log-log", sensitivities),
    ]
