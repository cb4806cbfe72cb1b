"""Checks a user's model as it is traced, so that each mistake is shown at the user's line."""

import inspect
import math
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import cache, cached_property
from typing import Any

import casadi

from ..config.durations import SECONDS_IN
from ..config.errors import InputError, unknown
from ..config.loading.user_code import (
    UserCodeError,
    at_the_users_line,
    check_arguments,
    explained,
    mistake,
)
from .equations import Compiled, Equations
from .model import Model, Names, Parameter, Variable

_tracing = threading.RLock()
_METHODS = ("derivatives", "combine", "split", "outputs", "derived", "linearizing_outputs")
_OPTIONAL = ("time_unit", "delays", "combined_inputs")  # misspelt, their defaults would apply
_MISUSES = {
    "__float__": InputError(
        "a symbol is used as a number, which would give NaN",
        "Take exp, log, sqrt and their kin from reactorloop.plants or casadi, not from math.",
    ),
    "__bool__": InputError(
        "a symbol has no value yet, so `if`, `min` and `max` cannot decide on it",
        "Use if_else(condition, a, b), fmin or fmax from reactorloop.plants.",
    ),
}


@cache
def checked_model(given: type) -> type[Model]:
    """Return the user's class with checks around it. Raises InputError."""
    if not issubclass(given, Model):
        remedy = f"Write `class {given.__name__}(Model)`, with Model from reactorloop.plants."
        raise mistake(given, "", f"{given.__name__} is no Model", remedy)
    for method in sorted(given.__abstractmethods__):
        raise mistake(given, "", f"{given.__name__} has no method `{method}`", "Add it.")
    _check_members(given)
    _allow_numpy()

    class Checked(given):  # type: ignore[misc]
        def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
            with at_the_users_line(given):
                self.parameters = _declared(self, given, "parameters", Parameter)
                super().__init__(parameters)
                self.states = _declared(self, given, "states", Variable)
                self.inputs = _declared(self, given, "inputs", Variable)
                _check_references(self, given)

        @cached_property
        def equations(self) -> Equations:
            with _symbols_guarded():
                try:
                    _check_formulas(self, given)
                    return Equations(self)
                except UserCodeError:
                    raise
                except (Exception, SystemExit) as error:
                    raise explained(error, given) from None

    Checked.__name__ = given.__name__  # for Python's own messages
    return Checked


def check_start(model: Model, given: type) -> None:
    """Raise InputError unless the equations give numbers where the plant starts."""
    equations = model.equations
    rates = dict(zip(model.states, casadi.vertsplit(equations.rates), strict=True))
    for method, formulas in (("derivatives", rates), ("outputs", equations.outputs)):
        evaluate = Compiled([equations.x, equations.u, equations.p], formulas.values())
        values = evaluate(model.start_state, model.start_input, model.parameter_vector)
        for name, value in zip(formulas, values, strict=True):
            if not math.isfinite(value):
                problem = f"`{method}` gives {value} for {name!r} where the plant starts"
                remedy = "Check the start values, and guard divisions, roots and logarithms."
                raise mistake(given, method, problem, remedy)


def written_out(model: Model) -> str:
    """Return what a model amounts to, for a class whose source is not at hand."""
    equations = model.equations
    declared = model.states, model.inputs, model.values, model.delays, model.combined_inputs
    return repr((declared, equations.rates, equations.outputs, equations.linearizing_outputs))


def _check_members(given: type) -> None:
    for name in dir(given):
        member, ours = getattr(given, name, None), getattr(Model, name, None)
        if member is ours or name.startswith("_"):
            continue
        if name in _METHODS:
            arguments = list(inspect.signature(ours).parameters)[1:]  # type: ignore[arg-type]
            check_arguments(given, name, arguments)
            continue
        unset = [key for key in _OPTIONAL if getattr(given, key) is getattr(Model, key)]
        if name not in _OPTIONAL and (meant := get_close_matches(name.lower(), unset, 1, 0.85)):
            remedy = f"Did you mean `{meant[0]}`? If not, rename it."
            raise mistake(given, name, f"a model has no `{name}` to set", remedy)
        if inspect.isfunction(ours) and not callable(member):
            raise mistake(given, name, f"`{name}` is a method of every Model", "Rename it.")


def _allow_numpy() -> None:
    """`np.exp(symbol)` gives a symbol. Since 3.8, CasADi also warns of it, at length."""
    options = casadi.GlobalOptions
    if hasattr(options, "getNumpyMode") and options.getNumpyMode() == 0:
        options.setNumpyMode(-1)  # the same results, in silence


def _declared(model: Model, given: type, part: str, kind: type) -> dict[str, Any]:
    """Return a table of the model, in which a plain number may stand for `kind(number)`."""
    table = getattr(model, part, {})
    example = f'Write `{part} = {{"name": {kind.__name__}(1.0, "unit")}}`.'
    if not isinstance(table, Mapping) or not (table or kind is Parameter):
        raise mistake(given, part, f"the model has no table of {part}", example)
    declared = {}
    for name, entry in table.items():
        if not (isinstance(name, str) and name.isidentifier()):
            remedy = "Use letters, digits and underscores."
            raise mistake(given, part, f"{name!r} cannot be a name in the equations", remedy)
        declared[name] = entry = entry if isinstance(entry, kind) else kind(entry)
        value = getattr(entry, "default" if kind is Parameter else "start")
        if not isinstance(value, int | float | tuple if kind is Parameter else int | float):
            raise mistake(given, part, f"{name!r} is {value!r:.60}, not a number", example)
    return declared


def _check_references(model: Model, given: type) -> None:
    members = [name for combined in model.combined_inputs.values() for name in combined.inputs]
    _require(given, "time_unit", "time unit", [model.time_unit], SECONDS_IN)
    _require(given, "delays", "input", model.delays, model.inputs)
    _require(given, "delays", "parameter", model.delays.values(), model.parameters)
    _require(given, "combined_inputs", "input", members, model.inputs)


def _require(given: type, part: str, what: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            error = unknown(what, str(name), known)
            raise mistake(given, part, f"`{part}` has the {error.problem}", error.remedy)


class _Symbols(Names):
    """Suggests the nearest name for one that is misspelt."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise _MisspeltError(*unknown("name", name, vars(self)).args)

    def __getitem__(self, key: object) -> Any:
        remedy = f"Write a dot and one of: {', '.join(vars(self))}."
        raise InputError(f"symbols go by name, not by [{key!r}]", remedy)


class _MisspeltError(InputError, AttributeError):
    pass


def _check_formulas(model: Model, given: type) -> None:
    def symbols(names: Iterable[str]) -> dict[str, Any]:
        return {name: casadi.SX.sym(name) for name in names}

    numeric = [name for name, value in model.values.items() if not isinstance(value, tuple)]
    x, p = _Symbols(**symbols(model.states)), _Symbols(**model.values | symbols(numeric))
    u = _Symbols(**symbols([*model.inputs, *model.combined_inputs]))
    needed = {"derivatives": model.states, "combine": model.combined_inputs}
    outputs: Iterable[str] = ()
    for method in _METHODS:
        formulas = getattr(model, method)(*((x, u, p) if method in (*needed, "split") else (x, p)))
        if not isinstance(formulas, Mapping):
            remedy = 'Return a dict, such as {"T": ...}.'
            raise mistake(given, method, f"`{method}` returns {formulas!r:.60}", remedy)
        if method == "derivatives":
            _require(given, method, "state", formulas, model.states)
        members = [name for combined in model.combined_inputs.values() for name in combined.inputs]
        for name in members if method == "split" else needed.get(method, ()):
            if name not in formulas:
                remedy = "Add it to what is returned."
                raise mistake(given, method, f"`{method}` gives nothing for {name!r}", remedy)
        if method == "outputs":
            outputs = formulas
        for name, formula in formulas.items():
            if method == "derived" and name in outputs:  # a simulated sensor would read it
                raise mistake(given, method, f"{name!r} is an output already", "Rename it here.")
            if not (isinstance(formula, int | float) or _is_scalar(formula)):
                problem = f"`{method}` gives {formula!r:.60} for {name!r}"
                raise mistake(given, method, problem, "Give one number or expression.")


def _is_scalar(formula: Any) -> bool:
    return isinstance(formula, casadi.SX | casadi.DM) and formula.numel() == 1


@contextmanager
def _symbols_guarded() -> Iterator[None]:
    """Make `math.exp(symbol)` an error. CasADi itself answers NaN, which a branch can hide."""

    def guard(method: str) -> Any:
        def guarded(symbol: Any) -> Any:
            if not symbol.is_constant():
                raise InputError(*_MISUSES[method].args)
            return originals[method](symbol)

        return guarded

    with _tracing:
        originals = {method: getattr(casadi.SX, method) for method in _MISUSES}
        for method in _MISUSES:
            setattr(casadi.SX, method, guard(method))
        try:
            yield
        finally:
            for method, original in originals.items():
                setattr(casadi.SX, method, original)
