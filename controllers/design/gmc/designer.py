"""Designs a GMC loop's references, one output at a time, and says what holds."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from ....config.durations import describe
from ...contract import LoopContext
from ...gmc_reference import Reference
from ...laws.gmc import GmcSettings, longest_delay
from ..result import DesignError, LoopDesign
from .charts import charts
from .data import Experiment, experiments
from .tuning import Shaping, Tuning, tune

_MOST_SIMULATIONS = 4
_SETTLED = 0.01  # a change in τ and ξ below this needs no further simulation
_MARGIN_ALLOWANCE = 0.8  # of b_opt; a sampled margin below this is worth a warning
# The paper's gap is unweighted, so between slow references it is small whatever their margins.
_LEAST_MARGIN = 0.25


@dataclass(frozen=True)
class _Output:
    """One output's design."""

    name: str
    shaping: Shaping
    most: Tuning
    tuning: Tuning  # under loop shaping, the standard reference nearest to K_opt
    reference: Reference  # what runs
    delay: float
    experiment: Experiment | None = None

    @property
    def gap(self) -> float:
        return self.shaping.gap(self.reference)

    @property
    def data_gap(self) -> float:
        if self.experiment is None:
            return 0.0
        ideal = self.experiment.response(self.shaping.optimal, ideal=True)
        return self.experiment.distance(self.reference, ideal)

    @property
    def stable(self) -> bool:
        return self.reference.is_stable(self.shaping.period, self.delay)

    @property
    def margin(self) -> float:
        return float(self.shaping.margins(self.reference, self.delay).min()) if self.stable else 0.0

    @property
    def is_near(self) -> bool:
        """The paper's condition, in eqs. 17 and 20."""
        return self.gap + self.data_gap < self.shaping.b_opt

    @property
    def met(self) -> bool:
        return self.is_near and self.margin >= _LEAST_MARGIN


def design(settings: GmcSettings, loop: LoopContext) -> LoopDesign:
    """Raises InputError if the settings do not fit, and DesignError if no loop is stable."""
    settings.check(loop)
    outputs = [_for_stability(settings, loop, index) for index in range(len(loop.outputs))]
    source = ""
    if settings.method == "closed-loop":
        if loop.record is None:
            raise DesignError('the method "closed-loop" needs data. Design the loop within a rig.')
        for _ in range(1 if settings.run_file else _MOST_SIMULATIONS):
            record = loop.record(_figures(settings, outputs))
            data = experiments(record, settings.model(loop), loop)
            before, outputs = outputs, list(map(_for_performance, outputs, data))
            source = record.source
            if all(map(_is_settled, before, outputs)):
                break
    # The conclusion comes first, so an output that misses leads.
    ordered = sorted(outputs, key=lambda output: output.met)
    return LoopDesign(
        _figures(settings, outputs),
        all(output.met for output in outputs),
        [line for output in ordered for line in _verdict(output, settings.method, source)],
        [line for output in outputs for line in _warnings(output)],
        [c for o in outputs for c in charts(o.name, o.shaping, o.reference, o.delay, o.experiment)],
    )


def _for_stability(settings: GmcSettings, loop: LoopContext, index: int) -> _Output:
    """Loop shaping, and then Procedure 1."""

    def given(key: str, default: float = math.nan) -> float:
        return settings.each(key, loop, default)[index]

    name, delay = loop.outputs[index], longest_delay(loop)
    k, z = (given(key) / settings.unit_seconds for key in ("weight_gain", "weight_zero"))
    if not 1e-12 < min(k, z) * loop.period <= max(k, z) * loop.period < 2:
        raise DesignError(
            f"the weight of {name}, k = {k:g}/s and z = {z:g}/s, is out of scale for a period of "
            f"{describe(loop.period)}. Keep both well below 1/period, and check time_unit."
        )
    shaping = Shaping(k, z, loop.period)
    tau, xi = shaping.weight_tuning
    most = given("max_tau", 100 * tau), given("max_xi", 100 * xi)
    starts = {(given("start_tau", tau), given("start_xi", xi)), (tau, xi)}
    # Far from K_opt the gap is flat, so the weight's own tuning is always tried too.
    tuning = min(
        (tune(shaping.gap, start, most) for start in starts),
        key=lambda found: shaping.gap(Reference.standard(*found)),
    )
    shaped = settings.method == "loop-shaping"
    reference = shaping.optimal if shaped else Reference.standard(*tuning)
    output = _Output(name, shaping, most, tuning, reference, delay)
    if not (output.stable and shaping.optimal.is_stable(loop.period, 0.0)):
        late = f" and a dead time of {describe(delay)}" if delay else ""
        raise DesignError(
            f"with a period of {describe(loop.period)}{late}, the reference makes {name} unstable "
            "even if the model is exact. Lower weight_gain and weight_zero, raise any max_tau or "
            "max_xi, or shorten the period."
        )
    return output


def _for_performance(output: _Output, experiment: Experiment) -> _Output:
    """Procedure 2, eq. 20."""
    shaping = output.shaping
    ideal = experiment.response(shaping.optimal, ideal=True)

    least_margin = min(output.margin * (1 - 1e-9), _LEAST_MARGIN)

    def cost(reference: Reference) -> float:
        if replace(output, reference=reference).margin < least_margin:
            return 1e100
        return shaping.gap(reference) + experiment.distance(reference, ideal)

    tuning = tune(cost, output.tuning, output.most)
    reference = Reference.standard(*tuning)
    return replace(output, tuning=tuning, reference=reference, experiment=experiment)


def _is_settled(before: _Output, after: _Output) -> bool:
    pairs = zip(before.tuning, after.tuning, strict=True)
    return all(math.isclose(old, new, rel_tol=_SETTLED) for old, new in pairs)


def _figures(settings: GmcSettings, outputs: list[_Output]) -> dict[str, Any]:
    each = {
        "tau": [output.tuning[0] for output in outputs],
        "xi": [output.tuning[1] for output in outputs],
        "b_opt": [output.shaping.b_opt for output in outputs],
        "nu_gap": [output.gap for output in outputs],
        "sampled_margin": [output.margin for output in outputs],
    }
    if settings.method == "closed-loop":
        each["data_gap"] = [output.data_gap for output in outputs]
    return {
        "method": settings.method,
        **{name: values if len(values) > 1 else values[0] for name, values in each.items()},
        "references": [asdict(output.reference) for output in outputs],
    }


def _verdict(output: _Output, method: str, source: str) -> list[str]:
    name, b_opt, (tau, xi) = output.name, output.shaping.b_opt, output.tuning
    tuning = f"tau = {tau:.4g} s and xi = {xi:.3g}"
    outcome = "below" if output.is_near else "not below"
    if method == "loop-shaping":
        lines = [
            f"{name} follows K_opt, which has the best margin that the weight allows: "
            f"b_opt = {b_opt:.3f}.",
            f"The nearest standard reference has {tuning}.",
        ]
    elif method == "nu-gap":
        lines = [
            f"With {tuning}, the reference of {name} is a ν-gap of {output.gap:.2g} from K_opt, "
            f"which is {outcome} the margin b_opt = {b_opt:.3f}."
        ]
    else:
        lines = [
            f"With {tuning}, the cost of {name} is {output.gap + output.data_gap:.3g}, which is "
            f"{outcome} the margin b_opt = {b_opt:.3f}.",
            f"The ν-gap from K_opt makes up {output.gap:.2g} of it, and the distance from the "
            f"ideal loop in {source} {output.data_gap:.2g}.",
        ]
    if not output.is_near and output.data_gap > output.gap:
        lines.append(
            "Noise and model error outweigh the setpoint's moves. Record larger moves, or improve "
            "the model."
        )
    elif not output.is_near:
        lines.append("Raise max_tau and max_xi, or choose a weight that they can follow.")
    sampled = f"Sampled every {describe(output.shaping.period)}, the margin of {name} is"
    if output.margin < _LEAST_MARGIN:
        remedy = "Choose a slower weight or a shorter period, or raise any max_tau and max_xi."
        return [f"{sampled} {output.margin:.3f}, and {_LEAST_MARGIN} is needed. {remedy}", *lines]
    return [
        *lines,
        f"{sampled} {output.margin:.3f}. That is for an exact model without limits: simulate the "
        "plant's uncertainty too.",
    ]


def _warnings(output: _Output) -> list[str]:
    found = [
        f"{key} of {output.name} is held at max_{key}: the method alone would go higher."
        for key, value, most in zip(("tau", "xi"), output.tuning, output.most, strict=True)
        if value > 0.999 * most
    ]
    if _LEAST_MARGIN <= output.margin < _MARGIN_ALLOWANCE * output.shaping.b_opt:
        found.append(
            f"The margin of {output.name} is only {output.margin:.2f}, against b_opt = "
            f"{output.shaping.b_opt:.2f}: sampling, dead time or the tuning uses up the rest."
        )
    if output.delay:
        found.append("gmc does not compensate the plant's dead time. Consider smith.")
    return found
