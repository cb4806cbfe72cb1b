"""How large and how deep a rig may be. The limits are far above real use."""

import os
import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError, Key

MOST_MEGABYTES = 2
MOST_KEYS = 20_000
MOST_VALUES = 1_000_000
DEEPEST = 32  # tables and lists within each other
MOST_FILES = 32  # in a chain of `extends`

# The TOML parser's time grows with the square of a key's parts, so these are found before it runs.
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(
    rf"(?:^|[{{,])[ \t\[]*+(?:{_PART}[ \t]*+\.[ \t]*+){{{DEEPEST}}}", re.MULTILINE
)


def too_deep() -> InputError:
    return InputError(f"is nested more than {DEEPEST} levels deep", "Check that it is a rig.")


def check_key_depth(text: str) -> None:
    if _DEEP_KEY.search(text):
        raise too_deep()


def plain_copy(given: object) -> Any:
    """Return a copy in dicts, lists and Python's own numbers. Raises InputError beyond a limit."""
    keys = values = 0

    def copied(value: Any, key: Key) -> Any:
        nonlocal keys, values
        if len(key) > DEEPEST:
            raise too_deep()
        if type(value).__module__ == "numpy" and not isinstance(value, type):
            value = value.tolist()
        if not isinstance(value, Mapping | list | tuple):
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        keys += len(value) if isinstance(value, Mapping) else 0
        values += len(value)
        if keys > MOST_KEYS or values > MOST_VALUES:
            problem = f"has more than {MOST_KEYS:,} keys or {MOST_VALUES:,} values"
            raise InputError(problem, "Check that it is a rig.")
        if not isinstance(value, Mapping):
            return [copied(part, (*key, index)) for index, part in enumerate(value)]
        for name in value:
            if not isinstance(name, str):
                raise InputError(f"{name!r:.80} cannot be a key", "Write keys as text.", key)
        return {name: copied(part, (*key, name)) for name, part in value.items()}

    return copied(given, ())
