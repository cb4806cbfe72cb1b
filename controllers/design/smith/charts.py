"""The evidence for a Smith design, as charts."""

import math
from typing import Literal

import numpy as np

from ...smith_process import Complex, Real
from ..result import Chart, Curve
from .family import Family
from .regions import Regions, Weight

_FREQUENCY = "frequency (rad/s)"
_HIGHEST_DRAWN = 100.0  # an unstable loop's sensitivity is infinite


def charts(loop: Regions, weight: Weight) -> list[Chart]:
    critical = loop.worst_case(weight).frequency
    grid = loop.frequencies
    omega = np.union1d(np.geomspace(min(3 * grid[0], critical), grid[-1], 500), critical)
    return [_regions(loop, weight), _sensitivity(loop, weight, omega), _mu(loop, weight, omega)]


def _regions(loop: Regions, weight: Weight) -> Chart:
    # With eq. 18 the tightest frequency may be near zero, where the regions are far out of view.
    critical = loop.worst_case(Weight(weight.max_peak)).frequency
    radius = float(weight(np.array([critical]))[0])
    others = [_outline(loop, critical * 1.5**step) for step in (-4, -3, -2, -1, 1, 2)]
    circle = -1 + radius * np.exp(1j * np.linspace(0, 2 * math.pi, 121))
    rest, forward = _nominal(loop).paths(critical * np.geomspace(0.05, 10, 600))
    return Chart(
        "Uncertainty regions on the Nyquist plane",
        "Each region holds the loop gain of every process at one frequency. The one at "
        f"{critical:.3g} rad/s comes nearest to −1, and must stay outside the circle.",
        "real part",
        "imaginary part",
        "plane",
        [
            _on_plane("other frequencies", np.concatenate(others), "region"),
            _on_plane(f"{critical:.3g} rad/s", _outline(loop, critical), "region"),
            _on_plane("nominal process", forward[0] / rest, "result"),
            _on_plane("forbidden circle", circle, "limit"),
            _on_plane("−1", np.array([-1 + 0j]), "point"),
        ],
        view=(-2.2, 1.0, -2.2, 1.0),
    )


def _outline(loop: Regions, frequency: float) -> Complex:
    """Return the closed edge of all sectors at a frequency, followed by NaN."""
    rest, forward = loop.paths(np.array([frequency]))
    centres = forward[:, 0] / rest
    phases = np.angle(centres / centres[0])
    spread = min(frequency * loop.family.delay_tolerance, math.pi)
    angles, step = np.linspace(phases.min() - spread, phases.max() + spread, 80, retstep=True)
    beside = np.maximum(np.abs(angles[:, None] - phases) - spread, 0)
    covers = beside <= np.maximum(beside.min(axis=1, keepdims=True), step / 2)
    sizes = np.where(covers, np.abs(centres), np.nan)
    rays = np.exp(1j * (angles + np.angle(centres[0])))
    low, high = loop.family.gains
    inner, outer = low * np.nanmin(sizes, axis=1) * rays, high * np.nanmax(sizes, axis=1) * rays
    return np.concatenate([outer, inner[::-1], [outer[0], complex(math.nan, math.nan)]])


def _sensitivity(loop: Regions, weight: Weight, omega: Real) -> Chart:
    worst = np.minimum(loop.worst_sensitivity(omega), _HIGHEST_DRAWN)
    return Chart(
        "Worst-case sensitivity",
        "The most that any process within the tolerances amplifies a disturbance. The "
        "specification holds if every loop is stable and this curve stays below the limit.",
        _FREQUENCY,
        "sensitivity",
        "log-log",
        [
            Curve("worst case", omega.tolist(), worst.tolist()),
            Curve("nominal", omega.tolist(), _nominal(loop).worst_sensitivity(omega).tolist()),
            Curve("limit", omega.tolist(), (1 / weight(omega)).tolist(), "limit"),
        ],
    )


def _mu(loop: Regions, weight: Weight, omega: Real) -> Chart:
    return Chart(
        "μ for the multiplicative description",
        "Each region is replaced by a disc around it. A curve below 1 is a guarantee. One above 1 "
        "proves nothing, because the discs hold more processes than the tolerances do.",
        _FREQUENCY,
        "μ",
        "log-x",
        [
            Curve("robust performance", omega.tolist(), loop.mu(omega, weight).tolist()),
            Curve("robust stability", omega.tolist(), loop.mu(omega, None).tolist()),
            Curve("limit", omega[[0, -1]].tolist(), [1.0, 1.0], "limit"),
        ],
    )


def _nominal(loop: Regions) -> Regions:
    nominal = loop.family.nominal
    return Regions(Family(nominal, [nominal]), loop.filter_time, loop.model)


def _on_plane(
    name: str, points: Complex, role: Literal["result", "limit", "region", "point"]
) -> Curve:
    return Curve(name, points.real.tolist(), points.imag.tolist(), role)
