"""Between python-control's systems and a rig's plain data."""

from typing import Any

import control
import numpy as np

from ...config.errors import InputError
from ..contract import Controller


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


def as_system(controller: Controller, period: float) -> Any:
    """Return a linear controller as a discrete `control.StateSpace`. Raises InputError."""
    if (form := controller.linear_form()) is None:
        problem = "this law is not linear, so no linear system describes it"
        raise InputError(problem, "Ask for a pid, linear, smith, mu or hinf loop.")
    return control.ss(form.A, form.B, form.C, form.D, period)


def _realized(system: Any) -> Any:
    if not isinstance(system, control.StateSpace | control.TransferFunction):
        remedy = "Give a TransferFunction or a StateSpace, or write a class."
        raise InputError(f"a {type(system).__name__} cannot be used", remedy)
    try:
        return control.ss(system)
    except ValueError as error:
        raise InputError(f"the system has no state space ({error})", "Make it proper.") from None
