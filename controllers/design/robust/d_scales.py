"""The D step of D-K iteration: one positive scale a block, constant or fitted over frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from ..linear.lti import Reals, Response, System, gains, static
from ..linear.magnitude_fit import fit_magnitude
from .structure import Block

# A Schatten norm of this order is smooth, and its minimum is close to that of the largest gain.
_SCHATTEN_ORDER = 256
_LARGEST_LOG_SCALE = 12.0  # a block that M does not couple would have its scale run away


@dataclass(frozen=True)
class Channels:
    """Which scale acts on each output and input of M. The last scale is always 1."""

    of_outputs: Reals  # output by scale, with a single 1 in each row
    of_inputs: Reals

    @classmethod
    def covering(cls, blocks: Sequence[Block]) -> "Channels":
        """Cover each repeated scalar, real or complex, by independent complex ones."""
        sizes = [
            size
            for block in blocks
            for size in (
                [(block.columns, block.rows)] if block.kind == "full" else [(1, 1)] * block.rows
            )
        ]
        return cls(*(np.repeat(np.eye(len(sizes)), n, axis=0) for n in zip(*sizes, strict=True)))

    def scaled(self, response: Response, logs: Reals) -> Response:
        """Return D M D⁻¹, for log scales given by frequency or once for all."""
        left, right = np.exp(logs @ self.of_outputs.T), np.exp(-logs @ self.of_inputs.T)
        return np.asarray(left[:, :, None] * response * right[:, None, :], complex)


def best_scales(response: Response, channels: Channels, constant: bool) -> Reals:
    """Return the log scales that minimize the gain of D M D⁻¹.

    One row for each frequency, or with `constant` a single row that minimizes the peak.
    """
    start = _osborne(response, channels, constant)
    axes = (0, 1) if constant else (1,)

    def cost(free: Reals) -> tuple[float, Reals]:
        logs = np.pad(free.reshape(len(start), -1), ((0, 0), (0, 1)))
        left, values, right = np.linalg.svd(channels.scaled(response, logs), full_matrices=False)
        largest = np.maximum(values.max(axes, keepdims=True), 1e-300)
        powers = (values / largest) ** _SCHATTEN_ORDER + 1e-300
        total = powers.sum(axes, keepdims=True)
        shares = powers / total
        slopes = np.einsum("fk,fik->fi", shares, np.abs(left) ** 2) @ channels.of_outputs
        slopes -= np.einsum("fk,fki->fi", shares, np.abs(right) ** 2) @ channels.of_inputs
        slopes = slopes.sum(0, keepdims=True) if constant else slopes
        norms = np.log(largest) + np.log(total) / _SCHATTEN_ORDER
        return float(norms.sum()), slopes[:, :-1].ravel()

    free = start[:, :-1].ravel()
    if free.size:
        bounds = [(-_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)] * free.size
        free = minimize(
            cost,
            free,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": 60, "ftol": 1e-6},
        ).x
    return np.pad(free.reshape(len(start), -1), ((0, 0), (0, 1)))


def _osborne(response: Response, channels: Channels, constant: bool) -> Reals:
    """Return the log scales that minimize the Frobenius norm: a cheap and close start."""
    power = channels.of_outputs.T @ np.abs(response) ** 2 @ channels.of_inputs
    power = power.max(0, keepdims=True) if constant else power
    count = power.shape[1]
    power = (power + 1e-12 * power.max() + 1e-300) * (1 - np.eye(count))
    squares = np.ones(power.shape[:2])
    for _ in range(10 if count > 1 else 0):
        for block in range(count):
            entering = (power[:, :, block] * squares).sum(1)
            leaving = (power[:, block] / squares).sum(1)
            squares[:, block] = np.sqrt(entering / leaving)
    logs = np.log(squares / squares[:, -1:]) / 2
    return np.asarray(np.clip(logs, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE), float)


def fitted_scales(
    response: Response, frequencies: Reals, channels: Channels, order: int
) -> list[System]:
    """Return one stable scale with a stable inverse for each block, of the given order."""
    logs = best_scales(response, channels, constant=order == 0)
    if order == 0:
        return [static(np.exp(log)) for log in logs[0]]
    best = gains(channels.scaled(response, logs))
    scales = []
    for block, nudge in enumerate(np.eye(logs.shape[1])[:-1]):
        # A misfit matters only where it would lift the gain towards the peak.
        nudged = (gains(channels.scaled(response, logs + sign * nudge)) for sign in (-1, 1))
        weights = (np.maximum(*nudged) - best) / best.max()
        scales.append(fit_magnitude(frequencies, logs[:, block], order, weights + 0.01))
    return [*scales, static(np.ones(1))]
