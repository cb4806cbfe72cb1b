"""The one error that bad input raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

Key = tuple[str | int, ...]


class InputError(Exception):
    """Something the user gave cannot be used. Names the file, the key and the remedy."""

    def __init__(self, problem: str, remedy: str = "", key: Key = (), file: str = "") -> None:
        super().__init__(problem, remedy, key, file)
        self.problem = problem
        self.remedy = remedy
        self.key = key
        self.file = file

    def __str__(self) -> str:
        place = "".join(f"{part}: " for part in (self.file, dotted(self.key)) if part)
        return f"{place}{self.problem}. {self.remedy}".rstrip()


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Put `key` in front of the key of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        error.key = (*key, *error.key)
        raise


def dotted(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def unknown(what: str, name: str, known: Iterable[str], key: Key = ()) -> InputError:
    """Return the error for a name that is not among `known`, suggesting the nearest."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    remedy = f"Choose from: {', '.join(names)}." if names else "There are none; remove it."
    if nearest:
        remedy = f"Did you mean {by_lower_case[nearest[0]]!r}? {remedy}"
    return InputError(f"unknown {what} {name!r}", remedy, key)
