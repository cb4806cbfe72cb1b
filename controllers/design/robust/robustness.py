"""Nominal performance, robust stability and robust performance of a closed loop."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .frequency_sweep import Response, Sweep, resolve, sweep
from .lower_bound import lower_bound
from .structure import Block, Complex, Real, checked, placed

_PEAKS_SEARCHED = 3


@dataclass(frozen=True)
class WorstCase:
    """An actual perturbation, of norm 1/`mu` at most, under which the loop's gain reaches `mu`.

    It lies within the stated uncertainty when `mu` is 1 or more.
    """

    mu: float  # a lower bound on the peak of robust performance
    frequency: float
    deltas: dict[str, float]  # of the real blocks, by name
    perturbation: Complex  # the whole Δ of the uncertainty blocks
    gain: float  # of the loop closed with it; infinite if that puts a pole on the axis


@dataclass(frozen=True)
class Robustness:
    """Upper bounds over frequency. A property holds if its peak is below 1."""

    nominal_performance: Sweep
    robust_stability: Sweep
    robust_performance: Sweep
    worst_case: WorstCase


def analyse(
    response: Response,
    blocks: Sequence[Block],
    performance: Block,
    frequencies: ArrayLike,
    tolerance: float = 0.002,
) -> Robustness:
    """Analyse M(jω) = `response(ω)` from ω = 0 to the highest of `frequencies`.

    M has the channels of `blocks` first, then those of `performance`. The caller must check that
    the nominal loop is stable: a frequency response does not show it. Each peak is refined to
    within `tolerance` (relative). Raises ValueError.
    """
    grid = np.unique(np.append(0.0, np.asarray(frequencies, dtype=np.float64)))
    if len(grid) < 2 or grid[0] < 0 or not np.isfinite(grid).all():
        raise ValueError("frequencies must be finite, none negative and at least one positive")
    if performance.kind != "full":
        raise ValueError(f"the performance block must be full, not {performance.kind}")
    if not 0 < tolerance < 1:
        raise ValueError(f"the tolerance must lie between 0 and 1, not {tolerance:g}")
    structure = [*blocks, performance]
    *_, (_, errors, demands) = placed(structure)

    def whole(omega: Real) -> Complex:
        matrices = np.asarray(response(omega), dtype=np.complex128)
        if matrices.ndim != 3 or len(matrices) != len(omega):
            raise ValueError(f"{len(omega)} frequencies gave a response of shape {matrices.shape}")
        if (bad := ~np.isfinite(matrices).all(axis=(1, 2))).any():
            raise ValueError(
                f"the response is not finite at ω = {omega[bad][0]:g}:"
                " move the poles of the loop and of its weights off the imaginary axis"
            )
        return checked(matrices, structure)

    def part(rows: slice, columns: slice, closers: Sequence[Block]) -> Sweep:
        def corner(omega: Real) -> Complex:
            return whole(omega)[:, rows, columns]

        return sweep(corner, closers, grid, resolve(corner, grid, closers), tolerance)

    robust = part(slice(None), slice(None), structure)
    stability = Sweep(grid, np.zeros_like(grid), 0.0)
    if blocks:
        stability = part(slice(errors.start), slice(demands.start), blocks)
    worst = max(
        (_worst_case(whole(np.array([w]))[0], structure, w) for w in _peak_frequencies(robust)),
        key=lambda case: case.mu,
    )
    return Robustness(part(errors, demands, [performance]), stability, robust, worst)


def _peak_frequencies(curve: Sweep) -> list[float]:
    padded = np.pad(curve.bounds, 1)
    peaks = np.flatnonzero((curve.bounds >= padded[:-2]) & (curve.bounds >= padded[2:]))
    highest = peaks[np.argsort(-curve.bounds[peaks])[:_PEAKS_SEARCHED]]
    return [float(frequency) for frequency in curve.frequencies[highest]]


def _worst_case(M: Complex, structure: Sequence[Block], frequency: float) -> WorstCase:
    *uncertain, (_, errors, demands) = placed(structure)
    z, w = slice(errors.start), slice(demands.start)
    found = lower_bound(M, structure)
    delta = found.perturbation[w, z]
    loop = np.eye(errors.start) - M[z, w] @ delta
    if (np.abs(np.linalg.eigvals(loop)) < 1e-8).any():
        gain = np.inf
    else:
        closed = M[errors, demands] + M[errors, w] @ delta @ np.linalg.solve(loop, M[z, demands])
        gain = float(np.linalg.norm(closed, 2))
    deltas = {
        block.name or str(index): float(delta[columns.start, rows.start].real)
        for index, (block, rows, columns) in enumerate(uncertain)
        if block.kind == "real"
    }
    return WorstCase(min(found.value, gain), frequency, deltas, delta, gain)
