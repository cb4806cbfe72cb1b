"""A user's own class, from `file.py:Class` or as an object, and errors at the user's line."""

import hashlib
import inspect
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Self

from ..errors import InputError, unknown
from .user_modules import PRIVATE_PREFIX, Source, read_sources, run_sources

OBJECT = "python"  # in place of the file, in a rig that was given the class itself
_OURS = __name__.partition(".")[0] + "."


class UserCodeError(InputError):
    """A mistake in a user's class. Its place is the file and the line, whatever key led there."""

    def __str__(self) -> str:
        return f"{self.file}: {self.problem}. {self.remedy}".rstrip()


def names_a_class(name: object) -> bool:
    """Whether a `model` or a `type` is a user's, rather than a bundled one."""
    return isinstance(name, str) and (":" in name or name.lower().endswith(".py"))


@dataclass(frozen=True)
class UserClass:
    """It holds its sources, or the class itself, so another process or machine needs no file."""

    name: str
    sources: tuple[Source, ...] = field(default=(), repr=False)
    given: type | None = None

    @classmethod
    def read(cls, reference: str, folder: Path) -> Self:
        """Read the file of `file.py:Class`, without running it. Raises InputError."""
        file, _, name = reference.rpartition(":")
        if not (file.lower().endswith(".py") and name.isidentifier()):
            remedy = 'Write the file and the class, as in "my_file.py:MyClass".'
            raise InputError(f"{reference!r} names no class in a file", remedy)
        # A rig written on Windows is then read anywhere.
        path = folder / os.path.expanduser(file.replace("\\", "/"))  # noqa: PTH111
        if not os.path.isfile(path):  # noqa: PTH113 (Path's raises for a name that is too long)
            remedy = "A relative path starts from the rig file's folder."
            raise InputError(f"there is no file {path}", remedy)
        return cls(name, read_sources(path))

    @property
    def file(self) -> str:
        """With those that it imports, for a message."""
        own, *imported = (source.file for source in self.sources)
        return f"{own} or a file that it imports" if imported else own

    @property
    def digest(self) -> str:
        """Of the sources. It is empty for a class that was given as an object."""
        text = "\0".join(source.text for source in self.sources)
        return "" if self.given else hashlib.sha256(text.encode()).hexdigest()

    def load(self) -> type:
        """Run the file, once in each process. Raises InputError."""
        if self.given:
            return self.given
        module = _run(self.sources)
        found = getattr(module, self.name, None)
        if not isinstance(found, type):
            own = [
                name
                for name, value in vars(module).items()
                if isinstance(value, type) and value.__module__ == module.__name__
            ]
            remedy = unknown("class", self.name, own).remedy if own else "Define it there."
            raise InputError(f"{module.__file__} has no class {self.name!r}", remedy)
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.given:
            return type(self), (self.name, self.sources)
        return _unpack, (self.name, _pack(self.given))


@contextmanager
def at_the_users_line(owner: type) -> Iterator[None]:
    """Turn whatever the code of a class raises into a UserCodeError."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise explained(error, owner) from None


def explained(error: BaseException, owner: type) -> UserCodeError:
    files = {code.co_filename for code in _methods(owner).values()}
    files.update(getattr(sys.modules.get(owner.__module__), "__files__", ()))
    return _located(error, files, place_of(owner))


def mistake(owner: type, part: str, problem: str, remedy: str) -> UserCodeError:
    """Return the error for something wrong with a class's method or attribute."""
    return UserCodeError(problem, remedy, file=place_of(owner, part))


def check_arguments(owner: type, method: str, names: Sequence[str]) -> None:
    """Raise a UserCodeError if a method of the class cannot be called with these."""
    found = inspect.getattr_static(owner, method, None)
    try:
        if inspect.isfunction(found):
            inspect.signature(found).bind("self", *names)
    except TypeError:
        remedy = f"Write `def {method}(self, {', '.join(names)})`."
        raise mistake(owner, method, f"`{method}` takes other arguments", remedy) from None


def place_of(owner: type, part: str = "") -> str:
    """Return the file and line of a method or an attribute, or else of the class."""
    if code := _methods(owner).get(part):
        return f"{code.co_filename}, line {code.co_firstlineno}"
    module = sys.modules.get(owner.__module__)
    lines = getattr(module, "__source__", "").split("\n")
    found = 0
    for opening in (f"class {owner.__name__}", part):
        for number in range(found, len(lines) if opening else 0):
            before, _, after = lines[number].partition(opening)
            if not before.strip() and after.lstrip().startswith(("(", ":", "=")):
                found = number + 1
                break
    return f"{module.__file__}, line {found}" if module and found else f"class {owner.__name__}"


def _methods(owner: type) -> dict[str, CodeType]:
    return {
        name: member.__code__
        for base in reversed(owner.__mro__)
        if not base.__module__.startswith(_OURS)
        for name, member in vars(base).items()
        if inspect.isfunction(member) and member.__code__.co_filename != "<string>"  # generated
    }


@cache
def _run(sources: tuple[Source, ...]) -> ModuleType:
    try:
        return run_sources(sources)
    except (Exception, SystemExit) as error:
        raise _located(error, {source.file for source in sources}, sources[0].file) from None


def _located(error: BaseException, files: set[str], otherwise: str) -> UserCodeError:
    places = [
        f"{frame.f_code.co_filename}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_code.co_filename in files
    ]
    message, remedy = PRIVATE_PREFIX.sub("", " ".join(str(error).split())), ""
    if isinstance(error, SyntaxError) and error.filename in files:
        places, message = [f"{error.filename}, line {error.lineno}"], error.msg
    if isinstance(error, ModuleNotFoundError):
        remedy = "Install it, or put it beside this file as one .py file, not as a folder."
    if isinstance(error, ImportError) and "relative import" in message:
        remedy = "Import a file beside this one by its name alone, as in `import kinetics`."
    problem = f"{type(error).__name__}: {message:.300}".rstrip(".: ")
    if isinstance(error, InputError):
        problem, remedy = error.problem, error.remedy
    return UserCodeError(problem, remedy, file=places[-1] if places else otherwise)


def _pack(given: type) -> bytes:
    """Pickle a class with its code, since the other process may not find its module."""
    import cloudpickle

    names = {base.__module__ for base in given.__mro__} - {"builtins", "abc", "typing"}
    names -= set(cloudpickle.list_registry_pickle_by_value())
    modules = [sys.modules[n] for n in names if n in sys.modules and not n.startswith(_OURS)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(given))
    except Exception as error:
        problem = f"it cannot be sent to another process ({error})"
        raise mistake(given, "", problem, "Put it in a file, and name that in the rig.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _unpack(name: str, packed: bytes) -> UserClass:
    import pickle

    return UserClass(name, given=pickle.loads(packed))
