"""A loop's robust-performance problem, in seconds and in scaled signals."""

import math
from collections.abc import Sequence

import control
import numpy as np

from ...contract import LoopContext
from ...discretization import StateSpace
from ...laws.mu import HinfSettings, Weight
from ..linear.hinf import GeneralizedPlant, sensitivity_problem
from ..linear.lti import (
    Reals,
    Response,
    System,
    balanced,
    delay_cover,
    diagonal,
    evaluate,
    faster,
    gains,
    static,
)
from ..operating.survey import operation_for
from ..robust.structure import Block
from .family import family_of, shifted

_PADE_ORDER = 5
_LEAKS = (0.3, 0.05)  # of the crossover


class MuProblem:
    """`plant` leads from (Δ's outputs, u) to (Δ's inputs, y), and `nominal` from u to y.

    Neither holds the nominal dead times, which are `delays`. Raises InputError or DesignError.
    """

    def __init__(self, settings: HinfSettings, loop: LoopContext) -> None:
        self.settings = settings
        self.period = loop.period
        self.delays = np.array([loop.model.delay(name) for name in loop.inputs])
        self.performance = self._weight(settings.performance)
        self.synthesis_weight = self._weight(settings.synthesis_weight or settings.performance)

        self.crossover = self._crossover()
        self.operation, self.inner_laws = operation_for(loop)
        self.family, self.points = family_of(loop, settings.box, self.operation, self.crossover)
        centre = control.ss(*self.family.closed())
        half_spans = [(high - low) / 2 for low, high in loop.ranges]
        self.input_scales = np.array(settings.input_scales or half_spans)
        self.output_scales = np.array(settings.output_scales or self._reach(centre))

        channels = np.ones(self.family.channels)
        plant = (
            static(np.diag(1 / np.r_[channels, self.output_scales]))
            * control.ss(self.family.A, self.family.B, self.family.C, self.family.D)
            * static(np.diag(np.r_[channels, self.input_scales]))
        )
        self.nominal = balanced(plant[len(channels) :, len(channels) :])
        self.blocks = list(self.family.blocks)
        for index, name in enumerate(loop.inputs):
            parameter = loop.model.delays.get(name, "")
            if tolerance := loop.uncertainty.get(parameter):
                plant = _with_delay_error(plant, index - len(loop.inputs), tolerance)
                self.blocks.insert(0, Block.complex(name=parameter))
        self.plant = balanced(plant)

    @property
    def nyquist(self) -> float:
        return math.pi / self.period

    def frequencies(self, per_decade: float) -> Reals:
        """Return a grid from below the slowest pole up to the Nyquist frequency."""
        poles = np.r_[self.nominal.poles(), self.performance.poles(), self.synthesis_weight.poles()]
        lowest = np.clip(abs(poles).min() / 3, 1e-10 * self.nyquist, 1e-2 * self.nyquist)
        count = math.ceil(per_decade * math.log10(self.nyquist / lowest)) + 1
        return np.geomspace(lowest, self.nyquist, count)

    def lags(self) -> System:
        """Return a rational stand-in for the dead times and the hold's half period."""
        lags = []
        for delay in self.delays:
            unit_delay = control.tf(*control.pade(1.0, _PADE_ORDER if delay else 1))
            lags.append(faster(control.ss(unit_delay), 1 / (delay + self.period / 2)))
        return diagonal(*lags)

    def leaks(self) -> list[float]:
        """Return by how much to move the poles left for the synthesis, the first choice first.

        The synthesis cancels a slow pole. For a batch or an integrator that would cancel the
        integral action too, and a load such as the heat of reaction would leave an error.
        """
        slowest = float(self.nominal.poles().real.max())
        drifts = self.operation.duration or abs(slowest) < 1e-3 * self.crossover
        rates = [share * self.crossover for share in _LEAKS] if drifts else []
        return [*(rate + slowest for rate in rates if abs(slowest) < rate), 0.0]

    def for_synthesis(
        self, uncertain: bool, leak: float = 0.0, haste: float = 1.0
    ) -> tuple[GeneralizedPlant, Sequence[Block]]:
        """Return the modified problem: the synthesis weight, and effort as a further output.

        `haste` asks for that many times the bandwidth, and allows the effort that it takes.
        """
        outputs, inputs = self.nominal.noutputs, self.nominal.ninputs
        plant, blocks = (self.plant, self.blocks) if uncertain else (self.nominal, [])
        plant = control.ss(shifted(plant.A, leak), plant.B, plant.C, plant.D)
        channels = [static(np.ones(1))] * (plant.ninputs - inputs)
        slow, fast = gains(evaluate(self.nominal, 1j * self.crossover * np.array([1.0, haste])))
        problem = sensitivity_problem(
            plant * diagonal(*channels, self.lags()),
            diagonal(*[faster(self.synthesis_weight, haste)] * outputs),
            diagonal(*map(self._effort, self.delays)) * (fast / slow if haste != 1 else 1.0),
        )
        return problem, [*blocks, Block.full(outputs, outputs + inputs)]

    def closed_loop(self, frequencies: Reals, drive: Response, loop_gain: Response) -> Response:
        """Return M of the original problem, from (Δ's outputs, setpoint) to (Δ's inputs, w·e).

        `drive` leads from the error to the undelayed plant's input, and `loop_gain` on to y.
        """
        outputs, inputs = self.nominal.noutputs, self.nominal.ninputs
        P = evaluate(self.plant, 1j * frequencies)
        (zw, zu), (yw, _) = (np.split(rows, [-inputs], 2) for rows in np.split(P, [-outputs], 1))
        S = np.linalg.inv(np.eye(outputs) + loop_gain)
        error = np.concatenate([-S @ yw, S], axis=2)
        z = np.pad(zw, ((0, 0), (0, 0), (0, outputs))) + zu @ drive @ error
        return np.concatenate([z, evaluate(self.performance, 1j * frequencies) * error], axis=1)

    def unscaled(self, controller: System) -> StateSpace:
        """Return a controller in the rig's units."""
        into, out = 1 / self.output_scales, self.input_scales[:, None]
        return StateSpace(
            controller.A, controller.B * into, out * controller.C, out * controller.D * into
        )

    def _effort(self, delay: float) -> System:
        """Beyond 1/delay the weight rises, so the loop is quiet where Padé's stand-in fails."""
        rising = control.tf([delay, 1], [delay / 30, 1]) if delay else 1.0
        return balanced(static(np.r_[self.settings.effort]) * rising)

    def _weight(self, weight: Weight) -> System:
        given = StateSpace.from_transfer_function(*weight.polynomials())
        system = control.ss(given.A, given.B, given.C, given.D)
        return balanced(faster(system, 1 / self.settings.unit_seconds))

    def _crossover(self) -> float:
        """Return where the performance weight crosses 1."""
        frequencies = np.geomspace(1e-8 * self.nyquist, self.nyquist, 400)
        weights = abs(evaluate(self.performance, 1j * frequencies)).ravel()
        return float(frequencies[abs(weights - 1).argmin()])

    def _reach(self, centre: System) -> Reals:
        """Return how far the scaled inputs move each output at the crossover."""
        response = evaluate(centre, np.array([1j * self.crossover]))[0]
        reach = np.linalg.norm(response * self.input_scales, axis=1)
        return np.asarray(np.where(reach > 0, reach, 1.0), float)


def _with_delay_error(plant: System, input: int, tolerance: float) -> System:
    """Add a first channel, whose complex δ covers an error in one input's dead time."""
    wiring = np.eye(1 + plant.ninputs)
    wiring[[0, 0, input], [0, input, 0]] = 0, 1, 1
    return diagonal(delay_cover(tolerance), plant) * static(wiring)
