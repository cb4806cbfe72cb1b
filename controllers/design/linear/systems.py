"""Hands a controller over to python-control."""

from typing import Any

import control

from ....config.errors import InputError
from ...contract import Controller


def as_system(controller: Controller, period: float) -> Any:
    """Return a linear controller as a discrete `control.StateSpace`. Raises InputError."""
    if (form := controller.linear_form()) is None:
        problem = "this law is not linear, so no linear system describes it"
        raise InputError(problem, "Ask for a pid, linear, smith, mu or hinf loop.")
    return control.ss(form.A, form.B, form.C, form.D, period)
