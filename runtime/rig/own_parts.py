"""What a user brings to a rig: classes in files, classes as objects, python-control systems."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...config.errors import InputError, Key, under
from ...config.loading.document import Document
from ...config.loading.user_code import OBJECT, UserClass, names_a_class
from .given_systems import controller_table, is_system, plant_matrices

MODEL_KEY: Key = ("plant", "model")
TRUE_MODEL_KEY: Key = ("simulation", "model")


def controller_key(loop: str) -> Key:
    return "loops", loop, "controller", "type"


def adopt_own_parts(document: Document) -> None:
    """Leave plain data in the table, and the user's classes beside it. Raises InputError.

    Only this reads a file of code, and only for a rig that the user named.
    """
    for name, loop in _tables(document.table.get("loops")):
        if _is_object(loop.get("controller")):
            loop["controller"] = {"type": loop["controller"]}
        if isinstance(loop.get("controller"), dict):
            _adopt(document, controller_key(name), loop["controller"], loop.get("period"))
    for key in (MODEL_KEY, TRUE_MODEL_KEY):
        if isinstance(table := document.table.get(str(key[0])), dict):
            _adopt(document, key, table)
    with document.blamed():
        _refuse_objects(document.table, ())


def own_class(classes: Mapping[Key, UserClass], key: Key, name: object) -> type | None:
    """Return the user's class for a key, or None if `name` is not a user's. Raises InputError."""
    if not names_a_class(name):
        return None
    if key not in classes:
        remedy = "Give a rig that has this class, with --rig."
        raise InputError(f"{name!r:.200} is a user's own class", remedy)
    return classes[key].load()


def _adopt(document: Document, key: Key, table: dict[Any, Any], period: object = None) -> None:
    given = table.get(key[-1])
    with document.blamed(), under(*key):
        if isinstance(given, type):
            document.classes[key] = UserClass(given.__name__, given=given)
            table[key[-1]] = f"{OBJECT}:{given.__name__}"
        elif isinstance(given, str) and names_a_class(given):
            document.classes[key] = UserClass.read(given, document.origin(key).folder)
        elif is_system(given):
            if key not in (MODEL_KEY, TRUE_MODEL_KEY):
                table.update(controller_table(given, period))
            elif isinstance(parameters := table.setdefault("parameters", {}), dict):
                parameters.update(plant_matrices(given))
                table["model"] = "state-space"


def _tables(parts: object) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, table in parts.items() if isinstance(parts, dict) else ():
        if isinstance(table, dict):
            yield name, table


def _is_object(given: object) -> bool:
    return isinstance(given, type) or is_system(given)


def _refuse_objects(value: object, key: Key) -> None:
    """A run file stores the rig as JSON."""
    if isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            if not isinstance(part, str | int | float):
                _refuse_objects(part, (*key, name))
    elif value is not None:
        remedy = "Write a number, text, a list or a table."
        if key[-1] in ("model", "type", "controller"):
            remedy = "Give the class itself, not an instance of it."
        raise InputError(f"{value!r:.80} does not fit here", remedy, key)
