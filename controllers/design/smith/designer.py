"""Designs a Smith loop, or analyses a given λ, and says what holds."""

import math

import numpy as np

from ....config.durations import describe
from ....plants.linearization import is_linear
from ....plants.views import Cascaded
from ...contract import LoopContext
from ...laws.smith import Smith, SmithSettings, has_one_process
from ..operating.loop_check import MOST_STATES, LoopCheck, Worst
from ..operating.point import Point
from ..operating.survey import operation_for, own_paths
from ..operating.wording import coverage
from ..result import DesignError, LoopDesign
from .charts import charts
from .family import Family
from .regions import Regions, Weight
from .sampled import SAMPLING_ALLOWANCE, SampledLoop
from .tolerances import described, family_along, family_of
from .tuning import (
    shortest_bandwidth_time,
    stability_limit,
    tune_multiplicative,
    tune_on_regions,
    tune_quickly,
    tune_with_model,
)
from .unsettled import design_unsettled

_RUNG, _MOST_RUNGS = 1.08, 80
_METHODS = {
    "regions": tune_on_regions,
    "multiplicative": tune_multiplicative,
    "quick": tune_quickly,
    "optimized": tune_with_model,
}


def design(settings: SmithSettings, loop: LoopContext) -> LoopDesign:
    """Raises InputError if the settings do not fit, and DesignError if no λ can be found."""
    settings.check(loop)
    operation, inner_laws = operation_for(loop)
    paths = own_paths(operation, loop)
    if settings.needs_design and (operation.duration or any(map(_integrates, paths))):
        return design_unsettled(settings, loop, paths, LoopCheck(operation, loop, inner_laws))
    # A linear model has no operating point to move, and its regions are exact.
    is_exact = has_one_process(loop)
    family = family_of(loop) if is_exact else family_along(paths, loop)
    weight = Weight(settings.max_peak, settings.bandwidth_time)
    if settings.filter_time is None:
        tuned = _METHODS[settings.method](family, weight, loop.period)
        if settings.method != "quick" and not _holds(tuned, weight):
            # Not worth storing: the nearest miss of a hopeless weight is barely stable.
            remedy = _remedy(settings.method, family, weight, loop.period)
            raise DesignError(f"the {settings.method} method cannot meet this weight. {remedy}")
    else:
        tuned = Regions(family, settings.filter_time)
    worst = None
    if (inner_laws or not is_exact) and family.nominal.delay <= MOST_STATES * loop.period:
        may_slow = settings.needs_design and settings.method != "quick"
        tuned, worst = _verified(tuned, weight, LoopCheck(operation, loop, inner_laws), may_slow)
    findings = _Findings(settings, loop, tuned, weight)
    verdict = findings.verdict()
    if worst:
        found = worst.instability() if worst.growth else f"too sensitive for {worst.point.place}"
        verdict[0] = f"With lambda = {describe(tuned.filter_time)} the loop is {found}."
    if not is_exact:
        verdict.append(f"Checked for {coverage(operation)}.")
    warnings = findings.warnings(inner_is_closed=bool(inner_laws))
    met = findings.met and not worst
    return LoopDesign(
        findings.figures(), met, verdict, warnings, charts(tuned, weight), not is_exact
    )


def _integrates(point: Point) -> bool:
    rates = abs(np.linalg.eigvals(point.A))
    return bool(rates.min() <= 1e-9 * max(rates.max(), 1e-3))


def _verified(
    tuned: Regions, weight: Weight, check: LoopCheck, may_slow: bool
) -> tuple[Regions, Worst | None]:
    """Lengthen λ until it holds at every point too. If it never does, say where it fails."""
    period = check.systems[0].period
    sampled = SampledLoop(tuned, period).peak(weight)
    allowed = max(SAMPLING_ALLOWANCE, 1.01 * sampled if math.isfinite(sampled) else 0.0)
    for rung in range(_MOST_RUNGS if may_slow else 1):
        time = tuned.filter_time * _RUNG**rung
        law = Smith(tuned.model, time, period)
        if check.highest(law, weight).peak <= allowed and not check.unstable(law):
            return Regions(tuned.family, time, tuned.model) if rung else tuned, None
    return tuned, check.worst(Smith(tuned.model, tuned.filter_time, period), weight)


def _holds(tuned: Regions, weight: Weight) -> bool:
    return tuned.peak(weight) <= 1 + 1e-6


def _remedy(method: str, family: Family, weight: Weight, period: float) -> str:
    if weight.a is not None:
        needed = shortest_bandwidth_time(family, weight.max_peak, period)
        if math.isinf(needed):
            return "No lambda keeps even the peak, whatever the bandwidth. Raise max_peak."
        if needed > weight.a or method in ("regions", "optimized"):
            return (
                "No lambda gives both this bandwidth and this peak. Lengthen bandwidth_time "
                f"to {describe(1.005 * needed)} or more, or raise max_peak."
            )
    if method == "given":
        return 'Remove lambda, and method = "regions" searches for one that meets it.'
    cause = "looks at one frequency only" if method == "quick" else "is conservative"
    return f'The {method} method {cause}. Use method = "regions".'


class _Findings:
    """What a tuned loop achieves. Whatever the method, it is judged on the exact regions."""

    def __init__(
        self, settings: SmithSettings, loop: LoopContext, tuned: Regions, weight: Weight
    ) -> None:
        self._loop, self._tuned, self._weight = loop, tuned, weight
        self._method = settings.method if settings.needs_design else "given"
        sampled = SampledLoop(tuned, loop.period)
        self._peak, self._weighted = tuned.peak(), tuned.peak(weight)
        self._sampled_peak = sampled.peak()
        self._sampled_weighted = (
            self._sampled_peak / weight.max_peak if weight.a is None else sampled.peak(weight)
        )
        self._mu = tuned.peak_mu(weight)
        self._limit = stability_limit(
            tuned.family, min(loop.period, tuned.filter_time), tuned.model
        )
        self._holds = _holds(tuned, weight)
        self.met = self._holds and math.isfinite(self._sampled_peak)

    def figures(self) -> dict[str, object]:
        model = self._tuned.model
        measured = {
            "peak": self._peak,
            "weighted_peak": self._weighted,
            "sampled_peak": self._sampled_peak,
            "sampled_weighted_peak": self._sampled_weighted,
            "multiplicative_mu": self._mu,
            "squared_error": self._tuned.squared_error(),
        }
        return {
            "method": self._method,
            "lambda": self._tuned.filter_time,
            "stable": self._tuned.stable,
            **{name: value if math.isfinite(value) else None for name, value in measured.items()},
            "stability_limit": self._limit,
            "model": model.stored(),
        }

    def verdict(self) -> list[str]:
        lines = [self._conclusion()]
        if not self._holds:
            lines.append(_remedy(self._method, self._tuned.family, self._weight, self._loop.period))
        if self._tuned.stable:
            lines.append(self._worst_case())
        if math.isfinite(self._sampled_peak):
            lines.append(
                f"Sampled every {describe(self._loop.period)}, the loop peaks at "
                f"{self._sampled_peak:.4g}."
            )
        proof = f"The more conservative multiplicative description has μ = {self._mu:.3g}"
        if self._limit is not None:
            proof += f", and proves stability for lambda above {describe(self._limit)}"
        lines.append(f"{proof}.")
        model, nominal = self._tuned.model, self._tuned.family.nominal
        if model is not nominal:
            lag = (model.denominator[0] / nominal.denominator[0]).item()
            lines.append(
                f"The predictor runs an optimized model: gain {model.gain:.4g}, delay "
                f"{describe(model.delay)}, and {lag:.3g} times the slowest nominal lag."
            )
        if idle := self._tuned.family.without_effect:
            lines.append(f"The tolerance of {', '.join(idle)} leaves the linear model unchanged.")
        return lines

    def warnings(self, inner_is_closed: bool) -> list[str]:
        found = []
        family, period = self._tuned.family, self._loop.period
        rise = max(self._sampled_peak / self._peak, self._sampled_weighted / self._weighted)
        if self._tuned.stable and rise > SAMPLING_ALLOWANCE:
            effect = (
                f"raises the peak by {100 * (rise - 1):.0f} %"
                if math.isfinite(rise)
                else "makes the loop unstable for some process"
            )
            remedy = "Shorten the period, or lower max_peak."
            found.append(f"Sampling every {describe(period)} {effect}. {remedy}")
        if self._tuned.filter_time < period:
            found.append(f"lambda is shorter than the period. Give {describe(period)} or more.")
        elif self._tuned.filter_time == period and self._method != "given":
            found.append("lambda is held at one period: the method alone would go lower.")
        if family.nominal.delay and not family.delay_tolerance:
            found.append(
                "The delay is taken as exact, and a small error in it can make a fast Smith "
                "predictor unstable. Give it a tolerance in plant.uncertainty."
            )
        if isinstance(self._loop.model, Cascaded) and not inner_is_closed:
            found.append(
                "The inner loop is taken as instant and exact. Give a lambda several times its "
                "response time if this one is shorter, and simulate."
            )
        if not is_linear(self._loop.model, self._loop.outputs):
            found.append(
                "The model is nonlinear, and these figures hold for small moves about each steady "
                "state. Simulate large ones."
            )
        return found

    def _conclusion(self) -> str:
        source = "as given" if self._method == "given" else f"method {self._method}"
        subject = f"With lambda = {describe(self._tuned.filter_time)} ({source})"
        if not self._tuned.stable:
            return f"{subject} the loop is unstable for some process within the tolerances."
        if self._holds and not self.met:
            return f"{subject} the specification holds in continuous time, but not once sampled."
        outcome = "holds for every process" if self._holds else "is missed for some process"
        if self._weight.a is None:
            limit = self._weight.max_peak
            figure = f"sensitivity peak is {self._peak:.4f}, against a limit of {limit:g}"
        else:
            figure = (
                f"weighted peak is {self._weighted:.5g}, against 1 (unweighted {self._peak:.4g})"
            )
        return f"{subject} the specification {outcome} within the tolerances: the worst {figure}."

    def _worst_case(self) -> str:
        worst = self._tuned.worst_case(self._weight)
        parts = [
            f"{worst.gain_factor:.4g} times the gain",
            f"a delay of {describe(worst.delay)}",
            described(worst.parameters),
        ]
        return (
            f"The worst process has {', '.join(filter(None, parts))} ({worst.frequency:.3g} rad/s)."
        )
