"""What a least-squares fit's residuals, correlated in time, say about its estimates.

The noise is taken as white, plus a drift with an exponential autocorrelation. One test cannot
settle the drift's size and time, so every pair counts by its restricted likelihood, which knows
that the fit has absorbed some of the drift (Harville 1974).
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

from .responses import Reals

CONFIDENCE = 0.95
_DRIFT_TIMES = 9
_WHITE_SHARES = (1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999)  # of the variance
_DRAWS = 4000


class Scatter:
    """How far the estimates, one for each column of the Jacobian, may lie from the truth.

    `deviance` is −2 log likelihood under the noise that suits best, to compare models by.
    """

    def __init__(self, times: Reals, jacobian: Reals, residuals: Reals) -> None:
        count, unknowns = jacobian.shape
        sizes = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
        basis, strengths, directions = np.linalg.svd(jacobian / sizes, full_matrices=False)
        # Estimates that the data cannot tell apart get a vast scatter, and the others keep theirs.
        self._to_estimates = directions.T / np.maximum(strengths, 1e-10) / sizes[:, None]
        self._freedom = freedom = max(count - unknowns, 1)
        scale = max(float(np.linalg.norm(residuals)), 1e-100)
        columns = np.c_[basis, residuals / scale]
        interval = float(np.median(np.diff(np.unique(times))))
        gaps = np.maximum(np.diff(times), interval / 10)
        likelihoods, deviances, covariances = [], [], []
        for drift_time in np.geomspace(interval / 2, times[-1] - times[0], _DRIFT_TIMES):
            precision = _precision(np.exp(-gaps / drift_time))
            factor = cholesky_banded(precision, lower=True)
            of_drift = basis.T @ cho_solve_banded((factor, True), basis)
            weighted = _times(precision, columns)
            for white in _WHITE_SHARES:
                # With the drift's precision Q, the noise's is ((1 − white) I + white Q)⁻¹ Q.
                bands = white * precision + [[1 - white], [0]]
                diagonal, below, _ = dpttrf(bands[0], bands[1, :-1])
                gram = weighted.T @ dpttrs(diagonal, below, columns)[0]
                gram[-1, -1] += 1e-12 * np.trace(gram)  # an exact fit leaves nothing
                *fitted, left = np.diag(np.linalg.cholesky(gram))
                volume = np.log(np.sqrt(diagonal) / factor[0]).sum()
                likelihoods.append(-volume - np.log(fitted).sum() - freedom * np.log(left))
                deviances.append(2 * (volume + count * np.log(left * scale)))
                shares = white * np.eye(len(of_drift)) + (1 - white) * of_drift
                covariances.append((left * scale) ** 2 * shares / freedom)
        self._weights, self._covariances = softmax(likelihoods), np.array(covariances)
        self.deviance = float(min(deviances))

    def half_widths(self) -> list[float]:
        mapping = self._to_estimates
        deviations = np.sqrt(np.einsum("ei,nij,ej->en", mapping, self._covariances, mapping))
        return [_half_width(self._weights, own, self._freedom) for own in deviations]

    def draws(self) -> Reals:
        """Return possible errors, a row for each estimate. They are the same at every call."""
        random = np.random.default_rng(0)
        chosen = random.choice(len(self._weights), _DRAWS, p=self._weights)
        factors = np.linalg.cholesky(self._covariances)[chosen]
        errors = np.einsum("nij,nj->in", factors, random.standard_normal(factors.shape[:2]))
        errors /= np.sqrt(random.chisquare(self._freedom, _DRAWS) / self._freedom)
        return np.asarray(self._to_estimates @ errors, float)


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
