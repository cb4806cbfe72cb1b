"""Makes up an instrument's reply, so that its tags read the given numbers from it."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import import_module
from itertools import product
from typing import Any

from ...links.text.replies import number_in

_NUMBER = "\0"  # stands for the group
_CANDIDATES = " 0Aa_.-+:=,;"
_CATEGORIES = {"DIGIT": r"\d", "SPACE": r"\s", "WORD": r"\w"}


def worded(command: str, numbers: Sequence[tuple[str | None, float]]) -> str | None:
    """Return a reply in which each pattern finds its number, or None if none can be made up."""
    reply, done = "", list[tuple[str | None, float]]()
    for pattern, number in numbers:
        if not math.isfinite(number):
            continue
        for text in _spellings(number):
            expected = [*done, (pattern, float(text.replace(",", ".")))]
            found = (
                attempt
                for attempt in _attempts(reply, pattern, text)
                if all(number_in(attempt, command, p) == n for p, n in expected)
            )
            if attempt := next(found, None):
                reply, done = attempt, expected
                break
        else:
            return None
    return reply or None


def example(pattern: str, number: str = "0") -> str:
    """Return a text that the pattern is likely to match."""
    return _outline(pattern).replace(_NUMBER, number)


def _spellings(number: float) -> Iterator[str]:
    """The most exact come first."""
    for decimals, sign in product((6, 4, 3, 2, 1, 0), ("", "+")):
        for width in ("", *(f"0{width}" for width in range(2, 13))):
            yield (text := f"{number:{sign}z{width}.{decimals}f}")
            yield text.replace(".", ",")
        yield f"{number:{sign}z.{decimals}E}"


def _attempts(reply: str, pattern: str | None, number: str) -> Iterator[str]:
    """Tags that share an `ask` share its reply."""
    own = example(_grouped(pattern), number) if pattern else number
    if not reply:
        yield own
        return
    yield reply
    if pattern and (match := re.search(pattern, reply)):
        start, end = match.span(match.re.groups)
        yield reply[:start] + number + reply[end:]
    for gap in ("", " ", ",", ";"):
        yield from (reply + gap + own, own + gap + reply, reply + gap + number)


def _grouped(pattern: str) -> str:
    """Without a group, all that a pattern matches is the number; only its context is kept."""
    if re.compile(pattern).groups:
        return pattern
    before, after = (re.search(rf"\(\?{way}=[^()]*\)", pattern) for way in ("<", ""))
    return f"{before[0] if before else ''}(.){after[0] if after else ''}"


@cache
def _outline(pattern: str) -> str:
    return _text(import_module("re._parser").parse(pattern))


def _text(parts: Any) -> str:
    text = ""
    for code, detail in parts:
        if code.name == "LITERAL":
            text += chr(detail)
        elif code.name in ("IN", "NOT_LITERAL", "ANY"):
            text += _character(detail) if code.name == "IN" else "0"
        elif code.name.endswith("_REPEAT"):
            once = _text(detail[2])
            text += once * max(detail[0], _NUMBER in once)
        elif code.name == "SUBPATTERN":
            text += _NUMBER if detail[0] else _text(detail[3])
        elif code.name == "BRANCH":
            branches = [_text(branch) for branch in detail[1]]
            text += next((branch for branch in branches if _NUMBER in branch), branches[0])
        elif code.name == "ASSERT":
            text += _text(detail[1])
    return text


def _character(members: Any) -> str:
    code, detail = members[0]
    if code.name in ("LITERAL", "RANGE"):
        return chr(detail if code.name == "LITERAL" else detail[0])
    if code.name == "NEGATE":
        return "0"
    category = _CATEGORIES[detail.name.rpartition("_")[2]]
    negated = "_NOT_" in detail.name
    return next(c for c in _CANDIDATES if bool(re.match(category, c)) != negated)
