"""Confidence intervals of a least-squares fit whose residuals are correlated in time.

The noise is taken as white, plus a drift with an exponential autocorrelation. One test cannot
settle the drift's size and time, so every pair counts by its restricted likelihood, which knows
that the fit has absorbed some of the drift (Harville 1974).
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

from .search import Reals

CONFIDENCE = 0.95
_DRIFT_TIMES = 9
_WHITE_SHARES = (1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999)  # of the variance


def half_widths(times: Reals, jacobian: Reals, residuals: Reals, interval: float) -> Reals:
    """Return ± for each column of the Jacobian: infinite if the data cannot tell them apart."""
    count, unknowns = jacobian.shape
    sizes = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    basis, triangle = np.linalg.qr(jacobian / sizes)
    if np.linalg.cond(triangle) > 1e10:
        return np.full(unknowns, np.inf)
    if not (scale := float(np.linalg.norm(residuals))):
        return np.zeros(unknowns)
    influence = np.linalg.solve(triangle, basis.T).T  # of each sample on each estimate
    of_white = np.sum(influence**2, axis=0)
    columns = np.c_[basis, residuals / scale]
    gaps, freedom = np.maximum(np.diff(times), interval / 10), count - unknowns
    likelihoods, deviations = [], []
    for drift_time in np.geomspace(interval / 2, times[-1] - times[0], _DRIFT_TIMES):
        precision = _precision(np.exp(-gaps / drift_time))
        factor = cholesky_banded(precision, lower=True)
        of_drift = np.sum(influence * cho_solve_banded((factor, True), influence), axis=0)
        weighted = _times(precision, columns)
        for white in _WHITE_SHARES:
            # With the drift's precision Q, the noise's is ((1 − white) I + white Q)⁻¹ Q.
            mixed = cholesky_banded(white * precision + [[1 - white], [0]], lower=True)
            gram = weighted.T @ cho_solve_banded((mixed, True), columns, check_finite=False)
            *fitted, left = np.diag(np.linalg.cholesky(gram))
            volume = np.log(mixed[0] / factor[0]).sum() + np.log(fitted).sum()
            likelihoods.append(-volume - freedom * np.log(left))
            deviations.append(left * np.sqrt((white * of_white + (1 - white) * of_drift) / freedom))
    weights = softmax(likelihoods)
    widths = [_half_width(weights, own, freedom) for own in np.transpose(deviations)]
    return np.asarray(scale * np.array(widths) / sizes, float)


def _precision(correlations: Reals) -> Reals:
    """Return the two bands of the inverse covariance of a Markov chain with unit variance."""
    inverse = 1 / (1 - correlations**2)
    diagonal = np.r_[1, inverse] + np.r_[inverse - 1, 0]
    return np.array([diagonal, np.r_[-correlations * inverse, 0]])


def _times(bands: Reals, columns: Reals) -> Reals:
    product: Reals = bands[0, :, None] * columns
    product[1:] += bands[1, :-1, None] * columns[:-1]
    product[:-1] += bands[1, :-1, None] * columns[1:]
    return product


def _half_width(weights: Reals, deviations: Reals, freedom: int) -> float:
    """Return the width that holds CONFIDENCE of a mixture of Student distributions."""

    def excess(log_width: float) -> float:
        outside = 2 * stdtr(freedom, -np.exp(log_width) / deviations)
        return float(weights @ outside) - (1 - CONFIDENCE)

    return float(np.exp(brentq(excess, np.log(deviations.min()), np.log(20 * deviations.max()))))
