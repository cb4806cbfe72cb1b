"""Small operations on python-control's continuous-time state-space systems."""

from typing import Any, TypeAlias

import control
import numpy as np
from numpy.typing import NDArray

from .slicot import slicot

System: TypeAlias = Any  # a control.StateSpace
Reals: TypeAlias = NDArray[np.float64]
Response: TypeAlias = NDArray[np.complexfloating[Any, Any]]  # frequency, output, input


def evaluate(system: System, points: Response) -> Response:
    """Return the transfer matrix at each point of the s plane, or of the z plane."""
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    return np.asarray(system.C @ np.linalg.solve(pencils, system.B[None]) + system.D, complex)


def gains(response: Response) -> Reals:
    """Return the largest singular value at each frequency."""
    return np.asarray(np.linalg.svd(response, compute_uv=False)[:, 0], float)


def static(gain: Reals) -> System:
    return control.ss([], [], [], np.atleast_2d(gain))


def diagonal(*systems: System) -> System:
    return control.append(*map(control.ss, systems))


def delay_cover(delay: float) -> System:
    """Return a first-order weight whose gain is above |exp(−jω·delay) − 1| at every frequency."""
    return control.ss(control.tf([delay, 0], [delay / 3.465, 1]))


def is_stable(system: System) -> bool:
    return bool((np.linalg.eigvals(system.A).real < 0).all())


def balanced(system: System) -> System:
    """Return the same system, with its states scaled so that A, B and C are of one size."""
    if not system.nstates:
        return system
    sizes = system.nstates, system.ninputs, system.noutputs
    _, A, B, C, _ = slicot().tb01id(*sizes, 0.0, system.A.copy(), system.B.copy(), system.C.copy())
    return control.ss(A, B, C, system.D, system.dt)


def faster(system: System, factor: float) -> System:
    """Return G(s / factor): the same response at `factor` times the frequency."""
    return control.ss(factor * system.A, factor * system.B, system.C, system.D)
