"""Vinnicombe's ν-gap between two systems with one input and one output."""

import numpy as np

from ....plants.linearization import Matrix

Ratio = tuple[Matrix, Matrix]  # numerator and denominator: coprime, proper, in falling powers of s


def chordal_distance(first: Ratio, second: Ratio, omega: Matrix) -> Matrix:
    """Return how far apart the two frequency responses lie on the Riemann sphere."""
    n_1, d_1, n_2, d_2 = (np.polyval(part, 1j * omega) for part in (*first, *second))
    sizes = np.hypot(abs(n_1), abs(d_1)) * np.hypot(abs(n_2), abs(d_2))
    return np.asarray(abs(n_1 * d_2 - n_2 * d_1) / sizes, float)


def nu_gap(first: Ratio, second: Ratio, omega: Matrix) -> float:
    """Return the largest chordal distance over `omega`, or 1 if the winding condition fails.

    Counting the roots of a polynomial needs no detour around poles on the imaginary axis.
    """
    (n_1, d_1), (n_2, d_2) = first, second
    roots = np.roots(np.polyadd(np.convolve(_mirrored(n_2), n_1), np.convolve(_mirrored(d_2), d_1)))
    if [(roots.real < 0).sum(), (roots.real > 0).sum()] != [len(d_1) - 1, len(d_2) - 1]:
        return 1.0
    return float(chordal_distance(first, second, omega).max())


def _mirrored(polynomial: Matrix) -> Matrix:
    """Return p(−s)."""
    return polynomial * (-1.0) ** np.arange(len(polynomial))[::-1]
