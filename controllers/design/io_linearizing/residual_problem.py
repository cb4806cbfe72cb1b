"""What a linearizing law leaves to its outer loop: Sampath et al.'s Theorem 1, with weights."""

import math

import casadi
import control
import numpy as np

from ....plants.equations import Compiled
from ....plants.linearization import Matrix
from ...contract import LoopContext
from ...inversion.normal_form import NormalForm
from ...laws.io_linearizing import IoLinearizingSettings, Weights
from ..linear.hinf import GeneralizedPlant
from ..linear.lti import (
    Reals,
    Response,
    System,
    balanced,
    delay_cover,
    diagonal,
    evaluate,
    faster,
    static,
)
from ..robust import lft
from ..robust.structure import Block

_LEAK = 1e-3  # of the error's bandwidth: where its weight, and so the integrator, levels off
_EFFORT_RISE = 100.0


def residual_family(form: NormalForm, ranges: lft.Ranges) -> lft.UncertainPlant:
    """Return eq. 22: the plant under the nominal law, in the nominal ζ = (y, y′, …).

    Its inputs are the outer loop's output in the input's unit, then a disturbance of each ζ′.
    The states that the input does not reach directly are held, and count as disturbances.
    """
    model, equations, degree = form.model, form.model.equations, form.degree
    x, u, p = equations.x, form.u, equations.p
    true_p = casadi.SX.sym("true", p.numel())
    into_zeta = casadi.jacobian(casadi.vertcat(*form.chain.derivatives[:-1]), x)
    mismatch = into_zeta @ (casadi.substitute(form.rates, p, true_p) - form.rates)
    law = -casadi.jacobian(form.drift + form.gain * u, x) / form.gain

    A, B = (form.at_point(casadi.jacobian(form.rates, symbol)) for symbol in (x, u))
    reached = np.hstack([np.linalg.matrix_power(A, power) @ B for power in range(degree)])
    from_zeta = casadi.DM(reached @ np.linalg.inv(form.at_point(into_zeta) @ reached))
    by_input = casadi.jacobian(mismatch, u)
    by_zeta = (casadi.jacobian(mismatch, x) + by_input @ law) @ from_zeta
    slopes = Compiled([x, equations.u, p, true_p], [casadi.vec(by_zeta), by_input])
    varied = [equations.parameter_names.index(name) for name in ranges]

    def system(deltas: Matrix) -> lft.System:
        values = np.array(model.parameter_vector)
        values[varied] = list(lft.physical_values(ranges, deltas).values())
        found = slopes(form.state, form.inputs, model.parameter_vector, values.tolist())
        error = np.reshape(found, (degree + 1, degree)).T
        chain = np.eye(degree, degree + 1, k=1)
        chain[-1, -1] = form.gain_at_point
        A, B = np.hsplit(chain + error, [degree])
        return lft.System(
            A, np.hstack([B, np.eye(degree)]), np.eye(1, degree), np.zeros((1, degree + 1))
        )

    return lft.fit_lft(system, ranges)


class ResidualProblem:
    """`plant` leads from (Δ's outputs, disturbances, noise, u) to (Δ's inputs, error, effort, e).

    u is the outer loop's output after `delay`, and e is the error as measured. Time is in seconds.
    """

    def __init__(self, settings: IoLinearizingSettings, weights: Weights, loop: LoopContext):
        form = settings.normal_form(loop)
        tolerances, values = settings.tolerances(form, loop), form.model.values
        self.degree, self.period, self.input_gain = form.degree, loop.period, form.gain_at_point
        self.family = residual_family(
            form, {n: (values[n] - size, values[n] + size) for n, size in tolerances.items()}
        )
        self.nominal = control.ss(*self.family.closed())[:, :1]
        self.delay = form.model.delay(form.input) + settings.delay / 2
        spread = settings.delay / 2 + tolerances.get(form.model.delays.get(form.input, ""), 0.0)
        self.cover = delay_cover(spread)
        self.blocks = [*self.family.blocks, *[Block.complex(name="delay")] * bool(spread)]
        self.performance = Block.full(self.degree + 1, 2)

        def weight(above: list[float], below: list[float]) -> System:
            return faster(control.ss(control.tf(above, below)), 1 / settings.unit_seconds)

        slow, fast, fading = (
            weights.error_bandwidth,
            weights.effort_bandwidth,
            weights.disturbance_bandwidth,
        )
        self.leak = _LEAK * slow / settings.unit_seconds
        self.noise = weights.noise
        # Near this frequency the allowed effort moves the output by the allowed error.
        self.crossover = abs(self.input_gain * weights.effort / weights.error) ** (1 / self.degree)
        self.error = weight([1, slow], [1, _LEAK * slow]) / weights.error
        self.effort = weight([1 / fast, 1], [1 / (_EFFORT_RISE * fast), 1]) / weights.effort
        self.disturbances = diagonal(
            *(
                weight([size / settings.unit_seconds**order], [1 / fading, 1])
                for order, size in enumerate(weights.disturbances, 1)
            )
        )
        self.plant = self._interconnection(self._scaled_family(weights), has_cover=bool(spread))

    def frequencies(self, per_decade: float) -> Reals:
        """Return a grid from below the weights' poles up to the Nyquist frequency."""
        nyquist = math.pi / self.period
        lowest = min(self.leak / 3, abs(self.disturbances.poles()).min() / 3, nyquist / 100)
        count = math.ceil(per_decade * math.log10(nyquist / lowest)) + 1
        return np.geomspace(lowest, nyquist, count)

    def lag(self) -> System:
        """Return a rational stand-in for the dead time and the hold's half period."""
        return faster(
            control.ss(control.tf(*control.pade(1.0, 2))), 1 / (self.delay + self.period / 2)
        )

    def for_synthesis(self, uncertain: bool) -> GeneralizedPlant:
        lagged = self.plant * diagonal(static(np.eye(self.plant.ninputs - 1)), self.lag())
        dropped = 0 if uncertain else sum(block.rows for block in self.blocks)
        return GeneralizedPlant(lagged[dropped:, dropped:], 1, 1)

    def closed_loop(self, frequencies: Reals, drive: Response) -> Response:
        """Return M for u = `drive`·e. Closing the loop first keeps it finite at ω = 0."""
        A, B, C, D = (getattr(self.plant, key) for key in "ABCD")
        to_u = drive * C[-1:], drive * D[-1:, :-1]
        pencil = 1j * frequencies[:, None, None] * np.eye(len(A)) - A - B[:, -1:] @ to_u[0]
        states = np.linalg.solve(pencil, B[:, :-1] + B[:, -1:] @ to_u[1])
        u = to_u[0] @ states + to_u[1]
        return np.asarray(C[:-1] @ states + D[:-1, :-1] + D[:-1, -1:] @ u, complex)

    def weights_at(self, frequencies: Reals) -> list[Response]:
        """Return the error, effort and disturbance weights, and the dead time's cover."""
        weights = self.error, self.effort, self.disturbances, self.cover
        return [evaluate(weight, 1j * frequencies) for weight in weights]

    def _scaled_family(self, weights: Weights) -> System:
        """Return the family with Δ's channels sized like the weighted signals, for the solvers."""
        family, k = self.family, self.family.channels
        system = control.ss(family.A, family.B, family.C, family.D)
        sizes = abs(evaluate(system, np.array([1j * self.crossover]))[0])
        scales = np.sqrt(sizes[k, :k] / weights.error / (sizes[:k, k] * weights.effort))
        into = np.r_[1 / scales, np.ones(self.degree + 1)]
        return static(np.diag(np.r_[scales, 1.0])) * system * static(np.diag(into))

    def _interconnection(self, family: System, has_cover: bool) -> System:
        k, degree = self.family.channels, self.degree
        inputs = np.eye(k + has_cover + degree + 2)
        w, late, d, noise, u = np.split(inputs, np.cumsum([k, has_cover, degree, 1]))
        weighted = diagonal(static(np.eye(k + 1)), self.disturbances)
        opened = diagonal(family * weighted, static(np.eye(2))) * static(
            np.vstack([w, u + late.sum(axis=0), d, noise, u])
        )
        z, y, noise, u = np.split(np.eye(k + 3), [k, k + 1, k + 2])
        # The error is weighed as measured: no controller can remove a sensor's slow drift.
        e = -y - self.noise * noise
        parts = [
            *[(static(np.eye(k)), z)] * bool(k),
            *[(self.cover, u)] * has_cover,
            (self.error, e),
            (self.effort, u),
            (static(np.ones(1)), e),
        ]
        weights, signals = zip(*parts, strict=True)
        return balanced(diagonal(*weights) * static(np.vstack(signals)) * opened)
