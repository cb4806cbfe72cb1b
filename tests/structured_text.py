"""Runs IEC 61131-3 Structured Text on blark's syntax tree, and refuses what a compiler would."""

import operator
import re
from functools import cache

from blark import transform as st
from blark.parse import parse_source_code

WHOLE = {
    "INT": (-(2**15), 2**15 - 1),
    "UINT": (0, 2**16 - 1),
    "DINT": (-(2**31), 2**31 - 1),
    "UDINT": (0, 2**32 - 1),
    "LINT": (-(2**63), 2**63 - 1),
    "ULINT": (0, 2**64 - 1),
}
KINDS = {"BOOL": bool, "REAL": float, "LREAL": float, "TIME": float} | dict.fromkeys(WHOLE, int)
LITERALS = {"whole": WHOLE, "real": ("REAL", "LREAL")}  # what a bare number can be
KEYWORDS = {
    *KINDS,
    *("ABS", "AND", "AT", "BY", "CASE", "DATE", "DO", "DT", "EXP", "IF", "LIMIT", "LN", "LOG"),
    *("MAX", "MIN", "MOD", "NOT", "OF", "ON", "OR", "SEL", "STEP", "TO", "TOD", "TON", "VAR"),
}
OPERATORS = {"AND": operator.and_, "OR": operator.or_, "+": operator.add}
COMPARISONS = {"<>": operator.ne, ">=": operator.ge}


@cache
def compiled(source):
    """Return the units by name. blark lets through what is refused here."""
    assert source.isascii()
    code = re.sub(r"\(\*(?:(?!\(\*|\*\)).)*\*\)", "", source, flags=re.S)
    assert not re.search(r"//|\(\*|\*\)|\bAT\b|__", code)
    assert not re.search(r"(?<![\w.#])\d+[eE]|\d\.(?!\d)|\d\.\d+e", code), "a malformed real"
    opens = r"(FUNCTION_BLOCK|PROGRAM) \w+|VAR\w*|END_(VAR|PROGRAM|FUNCTION_BLOCK)|ELSE|.* THEN"
    for line in filter(None, map(str.strip, code.splitlines())):
        assert line.endswith((";", ",", "(")) or re.fullmatch(opens, line), f"no ; after {line}"
    return {str(unit.name): unit for unit in parse_source_code(source).transform().items}


class Timer:
    """The standard's TON."""

    types = {"IN": "BOOL", "PT": "TIME", "Q": "BOOL"}  # noqa: RUF012

    def __init__(self):
        self.values, self._since = {"IN": False, "PT": 0.0, "Q": False}, None

    def cycle(self, now):
        on = self.values["IN"]
        self._since = (now if self._since is None else self._since) if on else None
        self.values["Q"] = on and now - self._since >= self.values["PT"] - 1e-9


class Unit:
    """An instance of a program or a function block. `values` holds its variables."""

    def __init__(self, source, name):
        self._unit, self.values, self.types = compiled(source)[name], {}, {}
        for item in (item for block in self._unit.declarations for item in block.items):
            (variable,), kind = item.variables, str(item.init.spec.type)
            name = str(variable.variable.name)
            assert name.upper() not in KEYWORDS | set(map(str.upper, self.types)), name
            self.types[name] = kind
            if kind in KINDS:
                self.values[name] = KINDS[kind]()
                if item.init.value is not None:
                    self._store(self, name, item.init.value)
            else:
                self.values[name] = Timer() if kind == "TON" else Unit(source, kind)

    def cycle(self, now):
        self._run(self._unit.body, now)

    def _run(self, block, now):
        for statement in block.statements:
            match statement:
                case st.AssignmentStatement(variables=[st.SimpleVariable(name=name)]):
                    self._store(self, str(name), statement.expression)
                case st.FunctionCallStatement():
                    called = self.values[str(statement.name)]
                    for parameter in statement.parameters:
                        self._store(called, str(parameter.name), parameter.value)
                    called.cycle(now)
                case st.IfStatement():
                    branches = [statement, *statement.else_ifs]
                    true = (one for one in branches if self._as("BOOL", one.if_expression))
                    if branch := next(true, statement.else_clause):
                        self._run(branch.statements, now)
                case _:
                    raise AssertionError(f"unknown statement {statement}")

    def _store(self, owner, name, expression):
        owner.values[name] = self._as(owner.types[name], expression)

    def _as(self, wanted, expression):
        value, kind = self._evaluate(expression)
        assert wanted == kind or wanted in LITERALS.get(kind, ()), f"{expression} is no {wanted}"
        assert wanted not in WHOLE or WHOLE[wanted][0] <= value <= WHOLE[wanted][1], expression
        return value

    def _evaluate(self, node):
        match node:
            case st.Boolean():
                return str(node.value) == "TRUE", "BOOL"
            case st.Integer():
                return int(node.value), "whole"
            case st.Real():
                return float(node.value), "real"
            case st.Duration(days=None, hours=None, minutes=None):
                return float(node.seconds or 0) + float(node.milliseconds or 0) / 1000, "TIME"
            case st.SimpleVariable():
                return self.values[str(node.name)], self.types[str(node.name)]
            case st.MultiElementVariable(elements=[selector]):
                owner, field = self.values[str(node.name)], str(selector.field)
                return owner.values[field], owner.types[field]
            case st.ParenthesizedExpression():
                return self._evaluate(node.expr)
            case st.UnaryOperation(op="NOT"):
                return not self._as("BOOL", node.expr), "BOOL"
            case st.UnaryOperation(op="-"):
                value, kind = self._evaluate(node.expr)
                return -value, kind
            case st.FunctionCall(parameters=[argument]):
                source, target = str(node.name).split("_TO_")
                return KINDS[target](self._as(source, argument.value)), target
            case st.BinaryOperation():
                left, kind = self._evaluate(node.left)
                right, op = self._as(kind, node.right), str(node.op)
                assert (kind == "BOOL") == (op in ("AND", "OR")), node
                if op in COMPARISONS:
                    return COMPARISONS[op](left, right), "BOOL"
                return OPERATORS[op](left, right), kind
        raise AssertionError(f"unknown expression {node!r}")
