"""Control laws and estimators, with no I/O and no clock.

The names here are all that a user's own controller needs. They load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .. import config as config  # which keeps the old names of modules

if TYPE_CHECKING:
    from .contract import Controller, Known, LoopContext

__all__ = ["Controller", "Known", "LoopContext"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(".contract", __name__), name)
