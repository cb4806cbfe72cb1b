"""The evidence for one output of a GMC design."""

import numpy as np

from ....plants.linearization import Matrix
from ...gmc_reference import Reference
from ..linear.nu_gap import chordal_distance
from ..result import Chart, Curve
from .data import Experiment
from .tuning import Shaping

_FREQUENCY = "frequency (rad/s)"


def charts(
    name: str, shaping: Shaping, reference: Reference, delay: float, experiment: Experiment | None
) -> list[Chart]:
    omega, optimal = shaping.omega, shaping.optimal
    b_opt = np.full(len(omega), shaping.b_opt)
    margins = [
        _curve("sampled margin", omega, shaping.margins(reference, delay)),
        Curve("b_opt", omega.tolist(), b_opt.tolist(), "limit"),
    ]
    gains = [_curve("K_opt", omega, _gain(optimal, omega))]
    caption = (
        "The lowest margin is the ν-gap of model error that the ideal loop is sure to survive."
    )
    if reference != optimal:
        gains.append(_curve("tuned K", omega, _gain(reference, omega)))
        distance = chordal_distance(optimal.polynomials(), reference.polynomials(), omega)
        margins.append(_curve("distance from K_opt", omega, distance))
        caption += " The peak distance from K_opt is the tuning's ν-gap, and must stay below b_opt."
    found = [
        Chart(
            f"Reference of {name}",
            "The rate that is asked for, per unit of error. The flat part is the loop's bandwidth.",
            _FREQUENCY,
            "gain (1/s)",
            "log-log",
            gains,
        ),
        Chart(f"Margin of {name}", caption, _FREQUENCY, "margin", "log-x", margins),
    ]
    if reference != optimal:
        found.append(_costs(name, shaping, reference, experiment))
    return found


def _costs(
    name: str, shaping: Shaping, reference: Reference, experiment: Experiment | None
) -> Chart:
    ideal = experiment.response(shaping.optimal, ideal=True) if experiment else np.zeros(0)

    def cost(tau: float, xi: float) -> float:
        other = Reference.standard(tau, xi)
        if not other.is_stable(shaping.period, 0.0):
            return np.nan
        return shaping.gap(other) + (experiment.distance(other, ideal) if experiment else 0.0)

    tau = reference.integral**-0.5
    xi, factors = reference.proportional * tau / 2, np.geomspace(0.1, 10, 41)
    return Chart(
        f"Tuning of {name}",
        "The cost when tau or xi alone is changed. A line ends where the sampled loop is unstable.",
        "factor on the tuned value",
        "cost",
        "log-x",
        [
            Curve("tau", factors.tolist(), [cost(tau * factor, xi) for factor in factors]),
            Curve("xi", factors.tolist(), [cost(tau, xi * factor) for factor in factors]),
            Curve("b_opt", [0.1, 10.0], [shaping.b_opt] * 2, "limit"),
        ],
    )


def _curve(name: str, x: Matrix, y: Matrix) -> Curve:
    return Curve(name, x.tolist(), y.tolist())


def _gain(reference: Reference, omega: Matrix) -> Matrix:
    above, below = (np.polyval(part, 1j * omega) for part in reference.polynomials())
    return np.asarray(abs(above / below), float)
