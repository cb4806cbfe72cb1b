"""Reads a formula into a tree. Python's parser reads the text, and nothing of it is ever run."""

import ast
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from ..durations import to_seconds
from ..errors import InputError, unknown
from .history import WINDOWED
from .operations import OF_ONE, OF_SEVERAL

LONGEST = 1000  # characters
DEEPEST = 50  # operations within one another

_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative"},
}
_FUNCTIONS = (*OF_ONE, *OF_SEVERAL, *WINDOWED, "total")
_HOW = "Use names, numbers, + - * / **, comparisons, and, or, not, and brackets."
# What people type from other languages, and what word processors make of their typing.
_SLIPS = {
    r"\^": "Write ** for a power.",
    r"&|\||!(?!=)|\b(AND|OR|NOT)\b": "Write and, or, not.",
    r"<>|=<|=>|[≤≥≠]": "Write <=, >= or !=.",
    r"(?<![<>=!])=(?!=)": "Write == to compare.",
    r"[−–×·÷]": "Write - * / as on the keyboard.",
    r"#": "Put the comment after the formula's closing quote.",
    r"\\": _HOW,
}


@dataclass(frozen=True, slots=True)
class Node:
    kind: str  # "number", "name", an operator or a function
    place: int  # in the text
    parts: tuple["Node", ...] = ()
    name: str = ""
    number: float = 0.0  # or a window's seconds

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


def error_at(text: str, place: int, problem: str, remedy: str) -> InputError:
    """Return an error that shows the place in a formula."""
    start, place = max(place - 40, 0), min(place, len(text))
    before, after = "…" * bool(start) + text[start:place], text[place : place + 40]
    shown = "".join(c if c.isprintable() else " " for c in f"{before}▶{after}")
    return InputError(f"{problem} at character {place + 1}, in `{shown}`", remedy)


def names_in(text: str) -> list[str]:
    return list(dict.fromkeys(node.name for node in parse(text).walk() if node.kind == "name"))


@lru_cache(maxsize=4096)
def parse(text: str) -> Node:
    """Raises InputError."""
    if len(text) > LONGEST:
        problem = f"the formula has {len(text)} characters, and may have {LONGEST}"
        raise InputError(problem, "Move a part of it into a computed sensor.")
    if not text.strip():
        raise InputError("the formula is empty", 'Write one such as "T > 55".')
    for slip, remedy in _SLIPS.items():
        if found := re.search(slip, text):
            raise error_at(text, found.start(), f"a formula cannot have {found[0]!r}", remedy)
    return _Reader(text).read()


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._line = re.sub(r"\s", " ", text).lstrip()
        self._indent = len(text) - len(self._line)

    def read(self) -> Node:
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._line, mode="eval")
        except SyntaxError as error:
            place = error.offset - 1 if error.offset else len(self._line)
            problem = "a bracket is not closed" if "never closed" in error.msg else "cannot be read"
            raise error_at(self._text, self._indent + place, problem, _HOW) from None
        except (ValueError, RecursionError, MemoryError):
            raise error_at(self._text, 0, "cannot be read", _HOW) from None
        return self._node(tree.body, 0)

    def _node(self, node: ast.expr, depth: int) -> Node:
        if depth > DEEPEST:
            problem = f"more than {DEEPEST} operations lie within one another"
            raise self._error(node, problem, "Move a part of it into a computed sensor.")
        place = self._place(node.col_offset)

        def of(symbol: ast.AST, *parts: ast.expr) -> Node:
            if type(symbol) not in _SYMBOLS:
                raise self._error(node, "a formula has no such operator", _HOW)
            kind = _SYMBOLS[type(symbol)]
            return Node(kind, place, tuple(self._node(part, depth + 1) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as value):
                if not math.isfinite(number := float(value) if value < 1e308 else math.inf):
                    raise self._error(node, "the number is too large", "Write a finite number.")
                return Node("number", place, number=number)
            case ast.Name():
                return Node("name", place, name=self._written(node))
            case ast.Attribute(value=ast.Name()):
                return Node("name", place, name=self._written(node).replace(" ", ""))
            case ast.UnaryOp(op=ast.UAdd()):
                return self._node(node.operand, depth + 1)
            case ast.UnaryOp():
                return of(node.op, node.operand)
            case ast.BinOp():
                return of(node.op, node.left, node.right)
            case ast.BoolOp():
                return of(node.op, *node.values)
            case ast.Compare(ops=[symbol]):
                return of(symbol, node.left, *node.comparators)
            case ast.Compare():
                # Each inner term is used twice, so chains within chains would double the work.
                if any(isinstance(n, ast.Compare) and n is not node for n in ast.walk(node)):
                    raise self._error(node, "a chain of comparisons holds another", "Use and.")
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return Node("and", place, tuple(of(symbol, *pair) for symbol, pair in pairs))
            case ast.Call(func=ast.Name(id=function), keywords=[]):
                return self._call(node, function, depth + 1)
            case ast.Tuple():
                raise self._error(node, "a comma stands outside a function", "Write 1.5, not 1,5.")
        raise self._error(node, "a formula cannot have this", _HOW)

    def _call(self, node: ast.Call, function: str, depth: int) -> Node:
        place, given = self._place(node.col_offset), node.args
        if function not in _FUNCTIONS:
            error = unknown("function", function, _FUNCTIONS)
            raise self._error(node, error.problem, error.remedy)
        if function in WINDOWED:
            if len(given) != 2 or not isinstance(given[1], ast.Constant):
                remedy = f"Write {function}(x, '1 min')."
                raise self._error(node, f"{function} takes a value and a time", remedy)
            try:
                window = to_seconds(given[1].value)
            except ValueError:
                raise self._error(
                    given[1], "this is no time", "Write one such as '1 min'."
                ) from None
            return Node(function, place, (self._node(given[0], depth),), number=window)
        if not given or (len(given) > 1) != (function in OF_SEVERAL):
            takes = "two values or more" if function in OF_SEVERAL else "one value"
            raise self._error(node, f"{function} takes {takes}", "Correct its brackets.")
        return Node(function, place, tuple(self._node(part, depth) for part in given))

    def _place(self, offset: int | None) -> int:
        """The parser counts bytes."""
        return self._indent + len(self._line.encode()[:offset].decode())

    def _written(self, node: ast.expr) -> str:
        """The parser would turn a name such as µ into its look-alike."""
        return self._text[self._place(node.col_offset) : self._place(node.end_col_offset)]

    def _error(self, node: ast.expr, problem: str, remedy: str) -> InputError:
        return error_at(self._text, self._place(node.col_offset), problem, remedy)
