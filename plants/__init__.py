"""Reactor models: equations and parameters, with no I/O and no clock.

The names here are all that a user's own model needs.
"""

from casadi import exp, fabs, fmax, fmin, if_else, log, sqrt, tanh

from .. import config as config  # which keeps the old names of modules
from .model import CombinedInput, Model, Parameter, Variable

__all__ = [
    "CombinedInput",
    "Model",
    "Parameter",
    "Variable",
    "exp",
    "fabs",
    "fmax",
    "fmin",
    "if_else",
    "log",
    "sqrt",
    "tanh",
]
