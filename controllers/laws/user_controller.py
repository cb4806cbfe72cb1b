"""A user's own controller: any class with `start`, `demand` and `advance`."""

import copy
import inspect
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ...config.durations import to_seconds
from ...config.errors import InputError, unknown
from ...config.loading.user_code import at_the_users_line, check_arguments, explained, mistake
from ..contract import Controller, ControllerSettings, Known, LoopContext, Vector

_METHODS = {"start": ("known", "applied"), "demand": ("known",), "advance": ("applied",)}
_SUPPLIED = ("period", "loop")  # to a constructor that asks for them


class UserSettings(ControllerSettings):
    """The table's other keys are the arguments of the class."""

    uses_model = False

    law: Any
    arguments: dict[str, Any]

    @classmethod
    def of(cls, law: type, table: Mapping[str, Any]) -> Self:
        """Raises InputError."""
        for method, names in _METHODS.items():
            remedy = f"Write `def {method}(self, {', '.join(names)})`."
            found = inspect.getattr_static(law, method, None)
            if found is None or getattr(found, "__isabstractmethod__", False):
                raise mistake(law, "", f"{law.__name__} has no method `{method}`", remedy)
            check_arguments(law, method, names)
        check_arguments(law, "coast", ["applied"])  # or it would fail at the first pause
        given = {key: value for key, value in table.items() if key != "type"}
        return cls(type=table["type"], law=law, arguments=_arguments(law, given))

    @property
    def needs_estimates(self) -> bool:
        return bool(getattr(self.law, "needs_estimates", False))

    def build(self, loop: LoopContext) -> Controller:
        wanted = inspect.signature(self.law).parameters
        supplied = zip(_SUPPLIED, (loop.period, loop), strict=True)
        arguments = copy.deepcopy(self.arguments) | {k: v for k, v in supplied if k in wanted}
        with at_the_users_line(self.law):
            return _Guarded(self.law(**arguments), len(loop.inputs))


def _arguments(law: type, given: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(law).parameters.values()
    named = {
        parameter.name: parameter
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and parameter.name not in _SUPPLIED
    }
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters)
    for key in given:
        if key in _SUPPLIED:
            raise InputError("this comes from the loop", "Remove it here.", (key,))
        if key not in named and not takes_any:
            raise unknown("key", key, named, (key,))
    for key, parameter in named.items():
        if key not in given and parameter.default is parameter.empty:
            raise InputError("this key is required", f"Add `{key} = ...`.", (key,))
        numeric = parameter.annotation in (float, "float") or type(parameter.default) is float
        if numeric and type(given.get(key, 0.0)) not in (int, float):
            try:
                given[key] = to_seconds(given[key])
            except ValueError:
                remedy = 'Write a number, or a duration such as "30 s".'
                raise InputError(f"{given[key]!r:.80} does not fit here", remedy, (key,)) from None
    return given


class _Guarded(Controller):
    """Keeps the loop's own lists from the user's code, and finds the line of whatever it raises."""

    remembers_for = -1  # its `start` is called at each change into auto

    def __init__(self, law: Any, width: int) -> None:
        self._law, self._width = law, width

    def start(self, known: Known, applied: Vector) -> None:
        self._call("start", known, list(applied))

    def demand(self, known: Known) -> Vector:
        returned = self._call("demand", known)
        try:
            demand: list[float] = np.asarray(returned, float).ravel().tolist()
        except (TypeError, ValueError):
            demand = []
        if len(demand) != self._width or not math.isfinite(sum(demand)):
            remedy = f"Return a finite number for each of the loop's {self._width} outputs."
            raise mistake(type(self._law), "demand", f"`demand` gave {returned!r:.80}", remedy)
        return demand

    def advance(self, applied: Vector) -> None:
        self._call("advance", list(applied))

    def coast(self, applied: Vector) -> None:
        if hasattr(self._law, "coast"):
            self._call("coast", list(applied))

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._law, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise explained(error, type(self._law)) from None
