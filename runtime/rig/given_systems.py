"""Turns python-control systems into a rig's plain data, through their own methods alone."""

from typing import Any

import numpy as np

from ...config.errors import InputError


def is_system(given: object) -> bool:
    return any(base.__module__.startswith("control.") for base in type(given).__mro__)


def plant_matrices(system: Any) -> dict[str, Any]:
    """Return the parameters of the plant `state-space`. Raises InputError."""
    realized = _realized(system)
    if realized.isdtime(strict=True):
        raise InputError("the plant is a discrete system", "Give it in continuous time.")
    if not realized.nstates or realized.D.any():
        problem = "the plant's input reaches its output at once"
        raise InputError(problem, "Give a strictly proper system: add the sensor's lag.")
    return {key: getattr(realized, key).tolist() for key in "ABC"}


def controller_table(system: Any, period: object) -> dict[str, Any]:
    """Return the table of a `linear` controller. `period` stands in for an unspecified one."""
    realized = _realized(system)
    A, B, C, D = realized.A, realized.B, realized.C, realized.D
    table: dict[str, Any] = {"type": "linear"}
    if discrete := realized.isdtime(strict=True):
        table["sample_period"] = period if realized.dt is True else float(realized.dt)
    if not realized.nstates:
        # A rig cannot hold empty matrices, so a static gain gets a state that does nothing.
        A = np.array([[0.0 if discrete else -1.0]])
        B, C = np.zeros_like(D[:1]), np.zeros_like(D[:, :1])
    return table | {key: matrix.tolist() for key, matrix in zip("ABCD", (A, B, C, D), strict=True)}


def _realized(system: Any) -> Any:
    try:
        return system.to_ss()
    except (AttributeError, TypeError):
        remedy = "Give a TransferFunction or a StateSpace, or write a class."
        raise InputError(f"a {type(system).__name__} cannot be used", remedy) from None
    except ValueError as error:
        raise InputError(f"the system has no state space ({error})", "Make it proper.") from None
