"""Keeps a tag whose request gets no reply from holding up the device's other tags."""

import math
import time
from collections.abc import Iterable

from .transport import Names

_MISSES_BEFORE_REST = 3
_LONGEST_REST = 30.0  # seconds


class Stragglers:
    """They go last; after two misses each goes alone; after more it is asked less often."""

    def __init__(self) -> None:
        self._misses: dict[str, int] = {}  # the latest is last
        self._resting_until: dict[str, float] = {}

    def __bool__(self) -> bool:
        return bool(self._misses)

    def groups(self, names: Names, rest: bool = True) -> list[Names]:
        """Return the tags that may share requests, in the order to try them, but none that rest."""
        now = time.perf_counter() if rest else math.inf
        due = [n for n in self._misses if n in names and self._resting_until.get(n, 0.0) <= now]
        prompt = tuple(name for name in names if name not in self._misses)
        once = tuple(name for name in due if self._misses[name] == 1)
        return [prompt, once, *((name,) for name in due if self._misses[name] > 1)]

    def rank(self, names: Names) -> int:
        """Return a number that is highest for the request that went unanswered last."""
        return max((at for at, name in enumerate(self._misses) if name in names), default=-1)

    def answered(self, names: Iterable[str]) -> None:
        for name in names:
            self._misses.pop(name, None)
            self._resting_until.pop(name, None)

    def missed(self, names: Iterable[str], seconds: float, others_answer: bool) -> None:
        """While the whole device is silent, no tag is to blame, so they only take turns."""
        for name in names:
            misses = self._misses[name] = max(self._misses.pop(name, 0) + others_answer, 1)
            if others_answer and misses >= _MISSES_BEFORE_REST:
                rest = min(seconds * 2.0 ** min(misses - 2, 20), _LONGEST_REST)
                self._resting_until[name] = time.perf_counter() + rest

    def give_rest(self, name: str) -> None:
        self._misses[name] = _MISSES_BEFORE_REST
        self._resting_until[name] = time.perf_counter() + _LONGEST_REST
