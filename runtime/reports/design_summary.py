"""A design in three sentences: is it good enough, for which plants, and what to do."""

import re

from ...controllers.design.result import LoopDesign
from ..designs.store import Design

# A verdict gives its remedies as orders.
_VERBS = "Allow|Choose|Ease|Give|Lengthen|Lower|Narrow|Raise|Record|Remove|Shorten|Use"
_AN_ORDER = re.compile(rf"(?:^|\. )((?:{_VERBS}) .*?)\.(?: |$)")
_IN_GENERAL = "ask less of the loop, or narrow `plant.uncertainty` by measuring the plant"


def three_sentences(design: Design) -> tuple[str, str, str]:
    missed = {name: loop for name, loop in design.loops.items() if not loop.met}
    return _answer(design, list(missed)), _plants(design), _advice(design, missed)


def _answer(design: Design, missed: list[str]) -> str:
    if missed:
        what = "misses its" if len(missed) == 1 else "miss their"
        return f"This design is not good enough: {_loops(missed)} {what} specification."
    if not design.met:
        return "This design is not good enough: the rig is unstable with all its loops closed."
    what = "meets its" if len(design.loops) == 1 else "meet their"
    return f"This design is good enough: {_loops(list(design.loops))} {what} specification."


def _plants(design: Design) -> str:
    rig = design.rig
    plans = {name: plan for name, plan in rig.loops.items() if name in design.loops}
    model = f"the model {rig.settings.plant.model}" if rig.settings.plant else "the model"
    tolerances = {
        n: size for plan in plans.values() for n, size in plan.context.uncertainty.items()
    }
    spans = [
        f"{name} = {rig.model.values[name]:.5g} ± {size:.5g} "
        f"{rig.model.parameters[name].unit}".rstrip()
        for name, size in tolerances.items()
        if size
    ]
    boxes = (getattr(plan.controller, "box", {}) for plan in plans.values())
    spans += [f"{n} from {low:g} to {high:g}" for box in boxes for n, (low, high) in box.items()]
    if not spans:
        return f"It was judged for {model} alone, since the rig gives no tolerances."
    if nominal := [name for name, plan in plans.items() if plan.controller.type == "gmc"]:
        but = f", but the margin of {_loops(nominal)} is for the nominal values alone"
        return f"The rig allows for plants like {model} with {_listed(spans)}{but}."
    return f"It was judged for plants like {model} with {_listed(spans)}, and for no others."


def _advice(design: Design, missed: dict[str, LoopDesign]) -> str:
    if missed:
        remedies = [
            f"for {name}, " * (len(design.loops) > 1) + _remedy(loop)
            for name, loop in missed.items()
        ]
        return f"Do not run it yet: {'; '.join(remedies)}; then design again."
    if not design.met:
        remedy = "see below for which plant, and ask less of the loops or narrow the tolerances"
        if any(gain < 0.5 for gain in design.whole.relative_gains.values()):
            remedy = "pair the loops otherwise, or give one loop all their sensors"
        return f"Do not run it yet: {remedy}."
    warned = bool(design.warnings)
    return (
        f"{'Read the warnings below, and if' if warned else 'If'} your plant may lie outside that, "
        "widen `plant.uncertainty` and design again."
    )


def _remedy(loop: LoopDesign) -> str:
    found = next(filter(None, map(_AN_ORDER.search, loop.verdict)), None)
    return found[1][0].lower() + found[1][1:] if found else _IN_GENERAL


def _loops(names: list[str]) -> str:
    return f"the loop{'s' * (len(names) > 1)} {_listed([f'“{name}”' for name in names])}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
