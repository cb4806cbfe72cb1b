"""Says which faults a rig's monitor can see, from a rehearsal on a plant within the tolerances."""

import math
from dataclasses import replace

import numpy as np

from ...config.errors import InputError
from ...controllers.monitor.sensitivity import Sensitivity, Smallest, sensitivity
from ..rig.rig import Rig
from .trials import MOST_SCANS, Trial, bare
from .verdict import WholeRig

_USUAL_SCANS = 1800  # of a rig that gives no duration
_WORTH_TELLING = 0.02  # of the run


def judge_monitor(found: WholeRig, rig: Rig, trial: Trial | None) -> None:
    """Add what the monitor sees to `found`. `rig` holds its design; a `trial` saves making one."""
    if rig.monitor is None:
        return
    if (seen := _rehearsed(rig, trial)) is None:
        found.not_checked.append("what the monitor can see, since the recipe cannot be simulated")
        return
    for name, jump in seen.jumps.items():
        unit, drift = rig.sensors[name].unit, seen.drifts.get(name)
        found.smallest_faults[name] = {"jump": _figure(jump)}
        sentence = f"In {name} it sees a jump of {_amount(jump.usual, unit)}"
        if drift:
            found.smallest_faults[name]["drift"] = _figure(drift)
            sentence += f", and a drift of {_amount(60 * drift.usual, unit)} a minute"
        found.monitor.append(f"{sentence}.")
    hidden = [name for name, offset in seen.offsets.items() if math.isinf(offset.usual)]
    for name, offset in seen.offsets.items():
        found.smallest_faults[name] = {"offset": _figure(offset), "hidden": offset.hidden}
        share = f"for {100 * offset.hidden:.0f} % of the recipe"
        if name in hidden:
            found.monitor.append(f"{share.capitalize()}, no fault of {name} can be seen.")
            continue
        amount = _amount(offset.usual, rig.actuators[name].unit)
        but = f", but {share} the tolerances hide any" * (offset.hidden > _WORTH_TELLING)
        found.monitor.append(f"It sees {name} stay {amount} from its command{but}.")
    if hidden and len(hidden) == len(seen.offsets):
        found.warnings.append(
            "The tolerances hide every fault of an actuator from the monitor. Narrow them, in "
            "plant.uncertainty or monitor.uncertainty, or give each actuator a read-back."
        )


def _rehearsed(rig: Rig, trial: Trial | None) -> Sensitivity | None:
    plan, simulation = rig.monitor, rig.settings.simulation
    assert plan
    seconds = min(simulation.duration or _USUAL_SCANS * rig.period, MOST_SCANS * rig.period)
    try:
        trial = trial or Trial.of(bare(rig), {}, seconds)
    except InputError:
        return None
    noises = [
        simulation.noise.get(s.name, 0.0) if s.noise is None else s.noise for s in plan.sensors
    ]
    readings = trial.all_readings[:, [list(rig.sensors).index(s.name) for s in plan.sensors]]
    # A reading that stood quite still would be taken for a coarse one.
    readings *= 1 + 1e-9 * np.random.default_rng(0).standard_normal(readings.shape)
    sensors = [replace(s, noise=noise) for s, noise in zip(plan.sensors, noises, strict=True)]
    scans = zip(readings.tolist(), trial.all_outputs.tolist(), strict=True)
    return sensitivity(replace(plan, sensors=sensors), scans)


def _figure(smallest: Smallest) -> float | None:
    return smallest.usual if math.isfinite(smallest.usual) else None


def _amount(size: float, unit: str) -> str:
    return f"{float(f'{size:.2g}'):g} {unit}".rstrip()
