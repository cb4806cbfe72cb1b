"""The designer of `io-linearizing` loops: two routes to an outer loop, judged by mixed μ."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....config.durations import describe
from ...contract import LoopContext
from ...discretization import StateSpace
from ...laws.io_linearizing import IoLinearizingSettings
from ...state_space import anti_windup_gain
from ..linear.hinf import synthesize
from ..linear.lti import Reals, Response, System, evaluate
from ..linear.reduction import reduce_order
from ..linear.sampled_loop import SampledLoop
from ..operating.point import named
from ..result import Chart, Curve, DesignError, LoopDesign
from ..robust.dk_iteration import dk_iteration
from ..robust.robustness import Robustness, analyse
from .outer_tuning import tuned_controller
from .residual_problem import ResidualProblem

_ROUTES = {"tuned": "Fixed-structure tuning", "d-k": "D-K iteration"}
_SCALE_ORDER = 2
_ITERATIONS = 8
_LARGE_ERROR = 0.1  # relative
_NO_ALIASES = 1e-3  # of the Nyquist frequency; below it they are lost in rounding


@dataclass(frozen=True)
class _Certified:
    controller: System  # discrete
    found: Robustness

    @property
    def mu(self) -> float:
        return self.found.robust_performance.peak


def design(settings: IoLinearizingSettings, loop: LoopContext) -> LoopDesign:
    """Raises DesignError if there is no controller, and InputError for bad settings."""
    settings.check(loop)
    if settings.weights is None:
        raise DesignError("Placed poles need no design. Give `weights` for a μ design.")
    problem = ResidualProblem(settings, settings.weights, loop)
    results, failures = {}, []
    for route in _ROUTES if settings.method == "best" else [settings.method]:
        try:
            results[route] = _certified(problem, _controller(problem, route, settings.max_states))
        except DesignError as error:
            failures.append(f"{_ROUTES[route]} failed. {error}")
    if not results:
        raise DesignError(" ".join([*failures, "Narrow `uncertainty`, or shorten the period."]))
    method = min(results, key=lambda route: results[route].mu)
    best = results[method]
    found, worst = best.found, best.found.worst_case
    system = StateSpace(*(np.asarray(getattr(best.controller, key)) for key in "ABCD"))
    figures = {
        "mu": best.mu,
        "mu_lower": worst.mu,
        "nominal_performance": found.nominal_performance.peak,
        "robust_stability": found.robust_stability.peak,
        "worst_case": {
            "frequency": worst.frequency,
            "values": problem.family.values(worst.deltas),
        },
        "approximation_error": problem.family.approximation_error,
        "method": method,
        "mu_by_method": {route: result.mu for route, result in results.items()},
        "relative_degree": problem.degree,
        "order": len(system.A),
        "discrete": {
            **{k: part.tolist() for k, part in vars(system).items()},
            "period": loop.period,
        },
        "anti_windup": _anti_windup(system, problem.crossover * loop.period).tolist(),
    }
    warnings = failures
    if (misfit := problem.family.approximation_error) > _LARGE_ERROR:
        warnings.append(
            f"The uncertainty model is up to {100 * misfit:.0f} % off the exact residual, so μ is "
            "only a guide. Narrow `uncertainty`, or simulate its corners."
        )
    return LoopDesign(
        figures, best.mu < 1, _verdict(figures), warnings, [_chart(settings, results, method)]
    )


def _controller(problem: ResidualProblem, route: str, most_states: int) -> System:
    if route == "tuned":
        if problem.degree >= most_states:
            raise DesignError(f"It needs {problem.degree + 1} states. Raise `max_states`.")
        return tuned_controller(problem)
    controller = synthesize(problem.for_synthesis(uncertain=False)).controller
    if problem.blocks:
        plant, blocks = (
            problem.for_synthesis(uncertain=True),
            [*problem.blocks, problem.performance],
        )
        controller = dk_iteration(
            plant, blocks, problem.frequencies(6), _SCALE_ORDER, _ITERATIONS, start=controller
        ).controller
    lagged = problem.nominal * problem.lag()
    return reduce_order(controller, lagged, problem.frequencies(20), most_states)


def _certified(problem: ResidualProblem, controller: System) -> _Certified:
    """Analyse the controller as it will run: sampled, held, and against real parameters."""
    sampled = SampledLoop(problem.nominal, np.array([problem.delay]), controller, problem.period)
    if not sampled.is_stable(sampled.controller):
        raise DesignError(f"Sampled every {describe(problem.period)}, it is not stabilizing.")

    def response(omega: Reals) -> Response:
        drive, fast = sampled.drive(omega), omega * problem.period > _NO_ALIASES * np.pi
        direct = evaluate(problem.nominal, 1j * omega[fast]) @ drive[fast]
        # The aliases are a second feedback path around the controller.
        drive[fast] /= 1 + sampled.loop_gain(omega[fast]) - direct
        return problem.closed_loop(omega, drive)

    found = analyse(response, problem.blocks, problem.performance, problem.frequencies(3))
    return _Certified(sampled.controller, found)


def _anti_windup(system: StateSpace, crossover: float) -> Reals:
    """Condition the modes slower than `crossover`, in radians a period, and leave the filter alone.

    An integrator then follows the applied output at its integral time. Faster tracking would park
    a passing error in it, which it gives back only slowly.
    """
    A, B, C, D = vars(system).values()
    if A.size:
        poles, modes = np.linalg.eig(A)
        speeds = abs(1 - poles)
        slow = speeds <= max(crossover / 2, speeds.min())
        onto_slow = (modes[:, slow] @ np.linalg.pinv(modes)[slow]).real
        settled = np.linalg.solve(np.eye(len(A)) - A + onto_slow, B - onto_slow @ B)
        proportional = (D + C @ settled).item()
        gain = onto_slow @ B / (proportional or 1.0)
        if (C @ gain).item() < 1 and abs(np.linalg.eigvals(A - gain @ C)).max() < 1:
            return np.asarray(gain, float)
    try:
        return anti_windup_gain(system, [1.0])
    except ValueError as error:
        raise DesignError(f"Anti-windup is impossible: {error}. Lower `max_states`.") from None


def _verdict(figures: dict[str, Any]) -> list[str]:
    mu, stability = figures["mu"], figures["robust_stability"]
    lines = [
        f"The specification is {'met' if mu < 1 else 'missed'}: μ = {mu:.3f} for the outer loop as "
        f"it will run, of order {figures['order']}, sampled every "
        f"{describe(figures['discrete']['period'])}."
    ]
    if stability >= 1:
        lines.append(
            "Stability is not guaranteed for every plant: do not rely on this controller. "
            "Narrow `uncertainty` or `delay`, or ease `weights`."
        )
    elif mu >= 1:
        lines.append("Every plant is stable, but not all meet the weights. Ease `weights`.")
    lines += [
        " ".join(f"{_ROUTES[r]} gave μ = {m:.3f}." for r, m in figures["mu_by_method"].items()),
        f"Nominal performance is {figures['nominal_performance']:.3f} and robust stability "
        f"{stability:.3f}; each holds below 1.",
    ]
    if (values := figures["worst_case"]["values"]) and (lower := figures["mu_lower"]):
        lines.append(
            f"μ is at least {lower:.3f}. The worst plant found takes {100 / lower:.0f} % of the "
            f"tolerances: {named(values)}."
        )
    return [*lines, "μ covers the residual at `point`, with no actuator at a limit."]


def _chart(settings: IoLinearizingSettings, results: dict[str, _Certified], method: str) -> Chart:
    sweeps = {
        **{f"robust performance, {r}": one.found.robust_performance for r, one in results.items()},
        f"robust stability, {method}": results[method].found.robust_stability,
        f"nominal performance, {method}": results[method].found.nominal_performance,
    }
    curves = [
        Curve(
            name,
            (sweep.frequencies[1:] * settings.unit_seconds).tolist(),
            sweep.bounds[1:].tolist(),
        )
        for name, sweep in sweeps.items()
    ]
    curves.append(Curve("limit", [curves[0].x[0], curves[0].x[-1]], [1.0, 1.0], "limit"))
    caption = "Upper bounds for the sampled outer loop, with real parameters. Each holds below 1."
    axis = f"frequency (rad/{settings.time_unit})"
    return Chart("μ against frequency", caption, axis, "μ", "log-x", curves)
