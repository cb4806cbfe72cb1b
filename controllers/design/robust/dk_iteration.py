"""μ-synthesis by D-K iteration."""

from collections.abc import Sequence
from dataclasses import dataclass

import control
import numpy as np

from ..linear.hinf import GeneralizedPlant, synthesize
from ..linear.lti import Reals, Response, System, diagonal, evaluate, gains, static
from ..result import DesignError
from .d_scales import Channels, best_scales, fitted_scales
from .structure import Block

_LEAST_PROGRESS = 0.002


@dataclass(frozen=True)
class DKDesign:
    controller: System
    mu: float  # the peak, on the grid, of the upper bound for independent complex blocks
    gammas: Sequence[float]  # the scaled H∞ norm after each K step


def dk_iteration(
    plant: GeneralizedPlant,
    blocks: Sequence[Block],
    frequencies: Reals,
    scale_order: int = 0,
    iterations: int = 20,
    back_off: float = 0.02,
    start: System | None = None,
) -> DKDesign:
    """Alternate H∞ synthesis with D scales of `scale_order`, fitted at positive `frequencies`.

    `blocks` ends with the performance block. Real and repeated scalars are treated as independent
    complex ones, so analyse the result with the true structure. It ends after `iterations` K steps,
    or once γ stops falling. The first scales are 1, or those of the stabilizing controller `start`.
    Raises DesignError if the problem is ill-posed.
    """
    channels = Channels.covering(blocks)
    sizes = plant.system.noutputs - plant.measurements, plant.system.ninputs - plant.controls
    if (len(channels.of_outputs), len(channels.of_inputs)) != sizes:
        raise ValueError(f"the blocks do not fit a closed loop of {sizes[0]} by {sizes[1]}")

    def closed_loop(controller: System) -> Response:
        return evaluate(plant.closed_by(controller), 1j * frequencies)

    def rescaled(controller: System) -> GeneralizedPlant:
        scales = fitted_scales(closed_loop(controller), frequencies, channels, scale_order)
        return _scaled(plant, channels, scales)

    best = synthesize(plant if start is None else rescaled(start), back_off)
    gammas = [best.gamma]
    while len(gammas) < iterations:
        try:
            design = synthesize(rescaled(best.controller), back_off, best.gamma)
        except DesignError:  # the scales spoilt the conditioning; the last controller stands
            break
        gammas.append(design.gamma)
        progress = 1 - design.gamma / best.gamma
        if progress > 0:
            best = design
        if progress < _LEAST_PROGRESS:
            break
    response = closed_loop(best.controller)
    logs = best_scales(response, channels, constant=False)
    return DKDesign(best.controller, float(gains(channels.scaled(response, logs)).max()), gammas)


def _scaled(
    plant: GeneralizedPlant, channels: Channels, scales: Sequence[System]
) -> GeneralizedPlant:
    inverses = [_inverse(scale) for scale in scales]
    left = [scales[block] for block in channels.of_outputs.argmax(1)]
    right = [inverses[block] for block in channels.of_inputs.argmax(1)]
    system = (
        diagonal(*left, static(np.eye(plant.measurements)))
        * plant.system
        * diagonal(*right, static(np.eye(plant.controls)))
    )
    return GeneralizedPlant(system, plant.measurements, plant.controls)


def _inverse(scale: System) -> System:
    gain = 1 / scale.D.item()
    return control.ss(scale.A - gain * scale.B @ scale.C, gain * scale.B, -gain * scale.C, gain)
