"""The designers, by controller type."""

from collections.abc import Callable
from importlib import import_module

from ..contract import ControllerSettings, LoopContext
from .result import LoopDesign

# Modules with a `design(settings, loop)`. They load on use: python-control takes seconds to import.
DESIGNERS: dict[str, str] = {
    "pid": "pid.designer",
    "mu": "mu.designer",
    "hinf": "mu.designer",
    "io-linearizing": "io_linearizing.designer",
    "gmc": "gmc.designer",
    "smith": "smith.designer",
}


def find_designer(controller: str) -> Callable[[ControllerSettings, LoopContext], LoopDesign]:
    module = import_module(f".{DESIGNERS[controller]}", __package__)
    designer: Callable[[ControllerSettings, LoopContext], LoopDesign] = module.design
    return designer
