"""What a design was made from, and so whether it still fits a rig."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ...plants.user_model import written_out
from ...plants.views import SplitRange
from ..rig.own_parts import MODEL_KEY
from ..rig.rig import Rig
from .contexts import inner_loops, stated_noise

Fingerprints = dict[str, str]  # by loop, for those that need a design


def fits(wanted: Fingerprints, content: Mapping[str, Any]) -> bool:
    return wanted.items() <= dict(content.get("designed_from", {})).items()


def fingerprints_of(rig: Rig) -> Fingerprints:
    return {
        name: _fingerprint(rig, name)
        for name, plan in rig.loops.items()
        if plan.controller.needs_design
    }


def _fingerprint(rig: Rig, name: str) -> str:
    """Hash what a designer can see. Defaults are left out, so a new key leaves designs fresh."""
    plan = rig.loops[name]
    context, model = plan.context, plan.context.model
    return digest(
        {
            "model": _model_identity(rig),
            "parameters": {
                n: v for n, v in model.values.items() if v != model.parameters[n].default
            },
            "uncertainty": dict(context.uncertainty),
            "period": context.period,
            "outputs": context.outputs,
            "inputs": context.inputs,
            "split": model.layout if isinstance(model, SplitRange) else None,
            "ranges": context.ranges,
            "controller": plan.controller.model_dump(by_alias=True, exclude_defaults=True),
            **(_surroundings(rig, name) if plan.controller.type == "pid" else {}),
        }
    )


def _surroundings(rig: Rig, name: str) -> dict[str, object]:
    """Return what else a PID is tuned to. The other designs do without, and so stay fresh."""
    inner = [rig.settings.loops[other] for other in inner_loops(rig, name)]
    return {
        "given": sorted(rig.loops[name].controller.model_fields_set - {"time_unit"}),
        "inner": [
            (loop.period, loop.drives, str(sorted(loop.controller.items()))) for loop in inner
        ],
    }


def recipe_digest(rig: Rig) -> str:
    """Hash what may shape a design, and yet leaves it fresh."""
    settings, noise = rig.settings, [stated_noise(rig, name) for name in rig.loops]
    return digest(
        repr((settings.setpoints, settings.procedure, settings.simulation.duration, noise))
    )


def _model_identity(rig: Rig) -> object:
    if own := rig.document.classes.get(MODEL_KEY):
        return own.name, own.digest or written_out(rig.model)
    return rig.settings.plant and rig.settings.plant.model


def digest(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
