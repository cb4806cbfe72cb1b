"""A user's file and those that it imports from its folder, run from their text.

They stay off `sys.path`, so the virtual PLC and a campaign's workers need no files, and two rigs
can each have a `kinetics.py`.
"""

import ast
import builtins
import hashlib
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ..text import read_text

PRIVATE_PREFIX = re.compile("_user_[0-9a-f]{16}_")  # of a module's name


class Source(NamedTuple):
    module: str
    file: str
    text: str


def read_sources(path: Path) -> tuple[Source, ...]:
    """Return a file, then those that it imports, without running any. Raises InputError."""
    beside = {file.stem: file for file in path.parent.glob("*.py") if file.stem != path.stem}
    files, sources = [path], []
    for file in files:  # it grows
        sources.append(Source(file.stem, str(file), read_text(file, most_megabytes=10)))
        files += [beside.pop(name) for name in _imported(sources[-1].text) if name in beside]
    return tuple(sources)


def run_sources(sources: tuple[Source, ...]) -> ModuleType:
    """Run the first. Raises whatever their code raises."""
    prefix = f"_user_{hashlib.sha256(repr(sources).encode()).hexdigest()[:16]}_"
    by_name = {source.module: source for source in sources}
    files = [source.file for source in sources]  # by which an error is traced to its line
    modules: dict[str, ModuleType] = {}

    def run(source: Source) -> ModuleType:
        def load(name: str, *arguments: Any, **options: Any) -> Any:
            if name in by_name and name != source.module:  # control.py may want python-control
                return modules.get(name) or run(by_name[name])
            return __import__(name, *arguments, **options)

        module = modules[source.module] = ModuleType(prefix + source.module.replace(".", "_"))
        vars(module).update(__file__=source.file, __source__=source.text, __files__=files)
        module.__package__ = ""  # as for any top-level module
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": load}
        sys.modules[module.__name__] = module  # dataclasses look for it there
        exec(compile(source.text, source.file, "exec", dont_inherit=True), vars(module))
        return module

    return run(sources[0])


def _imported(text: str) -> list[str]:
    try:
        tree = ast.parse(text)
    except (SyntaxError, RecursionError, MemoryError):  # running it shows the line
        return []
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.append(node.module)
    return names
