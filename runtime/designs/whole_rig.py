"""Checks a rig with all its loops closed, and says what that leaves out."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...config.durations import describe
from ...config.errors import InputError
from ...config.formulas.parsing import names_in
from ...controllers.contract import LoopContext
from ...controllers.design.operating.loop_check import MOST_STATES, least_stable
from ...controllers.design.operating.pairing import GOOD, best_columns, relative_gains
from ...controllers.design.operating.point import Operation, Point, plant_in_words
from ...controllers.design.operating.survey import survey
from ...controllers.design.operating.wording import coverage, some
from ..rig.rig import Rig
from .contexts import inner_loops, loop_contexts
from .omissions import omissions
from .trials import MOST_SCANS, Trial, bare
from .verdict import WholeRig
from .visibility import judge_monitor

_ALL_SCANS = 30_000  # every corner is tried if that takes no more than this,
_FEW_SCANS = 6000  # and otherwise as many as fit into this, but at least two
_SETTLING = 12  # of the plant's slowest time constants, after the recipe's last move


def check_whole_rig(rig: Rig) -> WholeRig:
    """`rig` holds its design."""
    trials: list[Trial] = []
    found = _check_loops(rig, trials)
    judge_monitor(found, rig, trials[-1] if trials and found.stable else None)
    return found


def _check_loops(rig: Rig, trials: list[Trial]) -> WholeRig:
    loops = loop_contexts(rig, rig.design.get("loops", {}))
    found = WholeRig(not_checked=list(omissions(rig, loops)))
    if not loops:
        return found
    is_linear = _is_linear(rig, loops)
    if (operation := survey(list(loops.values()), roughly=not is_linear)) is None:
        found.not_checked.insert(0, "the loops together: the model cannot be led along the recipe")
        return found
    found.not_checked += operation.notes
    if operation.frozen and is_linear:
        drifting = ", ".join(operation.frozen)
        found.not_checked.append(f"feedback through the drift of {drifting}, except in simulation")
    found.setpoints = _verified_setpoints(rig, loops, operation)
    _judge_pairing(found, rig, list(loops), operation)

    failure = _runaway(operation) or (_linear_failure(found, operation) if is_linear else "")
    is_whole = len(loops) == len(rig.loops)
    if is_whole and not failure and not (is_linear and operation.plant.is_linear):
        failure = _trial_failure(found, rig, operation, trials)
    if missed := [place for place in operation.out_of_reach if place not in operation.runaways]:
        found.warnings.append(
            f"The setpoint is out of reach for {some(missed)}. There an actuator stands at its "
            "limit, and an error remains."
        )
    if failure and is_whole:
        found.stable, found.verdict = False, [failure]
    elif failure:  # one of the others may be what holds the plant
        found.verdict = []
        found.warnings.append(f"Without the loops that were not checked: {failure}")
    elif found.verdict and is_whole:
        found.stable = True
    return found


def _is_linear(rig: Rig, loops: Mapping[str, LoopContext]) -> bool:
    """Whether all feedback runs through linear laws, of a size that can be analysed."""
    forms = [loop.law and loop.law.linear_form() for loop in loops.values()]
    given = [rig.settings.loops[name].feedforward or {} for name in loops]
    texts = [text for one in given for text in ([one] if isinstance(one, str) else one.values())]
    driven = [target for name in loops for target in rig.settings.loops[name].drives]
    feeds_back = any(
        name in rig.sensors or name in driven or name.startswith("estimate.")
        for text in texts
        for name in names_in(text)
    )
    states = sum(len(form.A) for form in forms if form)
    return all(forms) and states <= MOST_STATES and not feeds_back


def _runaway(operation: Operation) -> str:
    if not operation.runaways:
        return ""
    return (
        f"No controller can hold {some(operation.runaways)}: it runs away by itself, and the "
        "actuators' ranges are too small. Change the setpoint, or narrow the tolerances."
    )


def _linear_failure(found: WholeRig, operation: Operation) -> str:
    if worst := least_stable(operation, operation.plant.linear_laws()):
        return f"With all its loops closed, the rig is {worst.instability()}."
    found.verdict.append(f"With all its loops closed, it is stable for {coverage(operation)}.")
    return ""


def _trial_failure(found: WholeRig, rig: Rig, operation: Operation, trials: list[Trial]) -> str:
    """Simulate the plants that are hardest to control, for as long as is cheap. Keep the last."""
    recipe_ends, needed = _times(rig, operation)
    seconds, plants = min(needed, MOST_SCANS * rig.period), _hardest_first(operation)
    scans, is_cut = seconds / rig.period, False
    chosen = (
        plants if scans * len(plants) <= _ALL_SCANS else plants[: max(2, int(_FEW_SCANS / scans))]
    )
    try:
        rig = bare(rig)
    except InputError as error:
        found.not_checked.append(f"the recipe in simulation: {error.problem}")
        return ""
    for parameters in chosen:
        trials[:] = [trial := Trial.of(rig, parameters, seconds)]
        is_cut |= seconds < recipe_ends and not trial.is_complete
        in_reach = all(place.parameters != parameters for place in operation.out_of_reach)
        may_rest = in_reach and not operation.duration and seconds > recipe_ends
        trouble = trial.hunting(even_if_it_passes=bool(operation.duration))
        if trouble := trial.breakdown or trouble or (trial.lost() if may_rest else ""):
            return f"In simulation the rig is unstable for {plant_in_words(parameters)}: {trouble}."
    which = f"the {len(chosen)} hardest of {len(plants)} plants within the tolerances"
    if len(chosen) == len(plants):
        which = "every corner of the tolerances" if len(plants) > 1 else "the nominal plant"
    elif not found.verdict:
        found.not_checked.append("the other corners, for which `reactorloop sweep` is the tool")
    found.verdict.append(f"Simulated along the recipe, it stays in control for {which}.")
    if is_cut:
        found.not_checked.append(f"the recipe in simulation, after {describe(seconds)}")
    return ""


def _times(rig: Rig, operation: Operation) -> tuple[float, float]:
    """Return when the recipe has made its last move, and how long a trial should take."""
    loops = operation.plant.loops
    if rig.settings.procedure:
        return math.inf, math.inf
    if operation.duration:
        return operation.duration, operation.duration
    ends = max((p.duration for loop in loops for p in loop.profiles.values()), default=0.0)
    first, period = operation.distinct[0], max(loop.period for loop in loops)
    rates = abs(np.linalg.eigvals(first.A))
    slowest = 1 / rates[rates > 1e-6 / period].min(initial=0.01 / period)
    return ends, ends + _SETTLING * float(slowest + 3 * first.delays.max())


def _hardest_first(operation: Operation) -> list[Mapping[str, float]]:
    """Order the corners by turns: the highest gain, the least stable, and the lowest gain."""
    loop = operation.plant.loops[0]
    nominal, tolerances = loop.model.values, {n: t for n, t in loop.uncertainty.items() if t}

    def is_corner(parameters: Mapping[str, float]) -> bool:
        shifts = (
            abs(parameters.get(n, nominal[n]) - nominal[n]) / t for n, t in tolerances.items()
        )
        return all(shift > 0.999 for shift in shifts)

    points = [point for point in operation.points if is_corner(point.place.parameters)]
    gains = [_quick_gain(point, loop.period) for point in points]
    orders = np.argsort(gains)[::-1], np.argsort([-p.growth for p in points]), np.argsort(gains)
    ranked = (points[index].place.parameters for index in np.ravel(orders, "F"))
    return list({tuple(each.items()): each for each in [*ranked, {}]}.values())


def _quick_gain(point: Point, period: float) -> float:
    """Return how far the readings answer within about the time that the loops lag."""
    lag = 1j * np.eye(len(point.A)) / (10 * period + point.delays.max()) - point.A
    return float(np.linalg.norm(point.C @ np.linalg.solve(lag, point.B)))


def _verified_setpoints(
    rig: Rig, loops: Mapping[str, LoopContext], operation: Operation
) -> dict[str, tuple[float, float]]:
    spans = operation.setpoints
    if operation.duration:
        spans |= {n: p.extremes() for loop in loops.values() for n, p in loop.profiles.items()}
    signals = {
        n: rig.sensors[n].signal for loop in loops for n in rig.settings.loops[loop].measures
    }
    return {name: spans[signal] for name, signal in signals.items() if signal in spans}


def _judge_pairing(found: WholeRig, rig: Rig, names: list[str], operation: Operation) -> None:
    plant, outputs = operation.plant, list(operation.plant.pairs().values())
    owners = [
        next(n for n, loop in zip(names, plant.loops, strict=True) if output in loop.outputs)
        for output in (plant.outputs[index] for index in outputs)
    ]
    if len(set(owners)) < 2 or not (worst := relative_gains(operation)):
        return
    array = worst[1]
    for name in dict.fromkeys(owners):
        own = [index for index, owner in enumerate(owners) if owner == name]
        found.relative_gains[name] = float(array[np.ix_(own, own)].sum() / len(own))
    bad = {n: gain for n, gain in found.relative_gains.items() if not GOOD[0] <= gain <= GOOD[1]}
    if bad:
        found.warnings.append(" ".join(_pairing_warning(rig, found, bad, best_columns(array))))


def _pairing_warning(
    rig: Rig, found: WholeRig, bad: Mapping[str, float], better: tuple[int, ...] | None
) -> Iterator[str]:
    names = list(found.relative_gains)
    gains = ", ".join(f"{gain:.2f} for {name}" for name, gain in found.relative_gains.items())
    yield f"The loops {' and '.join(names)} interact, and are badly paired: the relative gains are"
    yield f"{gains}, where 1 is best."
    if min(bad.values()) < 0:
        yield "Below 0, a loop's gain changes sign when the others go to auto."
    if better and len(better) == len(names):
        movers = [rig.settings.loops[[name, *inner_loops(rig, name)][-1]] for name in names]
        swaps = [
            f"{rig.settings.loops[name].measures[0]} with {' and '.join(movers[column].drives)}"
            for name, column in zip(names, better, strict=True)
        ]
        yield f"Pair {', and '.join(swaps)}."
    else:
        yield "Give one `mu` loop all their sensors and actuators."
