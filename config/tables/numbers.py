"""Reads the numbers in a table's cells, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

LONGEST_VALUE = 100  # characters; this also keeps the patterns quick
MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "#nv", "nan", "null", "none", "bad"}
    | {"#div/0!", "#value!", "#num!", "#ref!"}
)
_WRITTEN = re.compile(
    r"'?([+\-−–]?) ?(\d(?:[\d.,]|[\s'’](?=\d{3}(?!\d)))*(?<!,)|[.,]\d+)([eE][+\-−]?\d+)?"
    r"\s*((?:[%°]|[^\W\d_])[^\s\d,;|]*)?"
)
_ACCOUNTED = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # negative, as (5.5) or 5.5-
_PLAIN = re.compile(r"-?\d{1,30}(?:\.\d{0,30})?(?:[eE][+-]?\d{1,3})?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one
_GROUPED = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d+)?"),
}
_OTHER = {".": ",", ",": "."}


class CellError(ValueError):
    """The cell at `position` of a column cannot be read."""

    def __init__(self, position: int, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.position, self.problem, self.remedy = position, problem, remedy


def is_number(cell: str) -> bool:
    return _match(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell can only mean as its decimal one."""
    marks: set[str] = set()
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in marks)) and (m := _match(cell)):
            possible = _possible_marks(m)
            marks.update(possible if len(possible) == 1 else ())
    return marks


def read_numbers(
    cells: Sequence[str], delimiter: str, marks_elsewhere: set[str]
) -> tuple[list[float], list[str]]:
    """Return a column's values, NaN where one is missing, and the unit written after each.

    Raises CellError.
    """
    # Most columns are plain, and one cell such as 0.5 or 20.25 settles their decimal mark.
    if all(map(_PLAIN.fullmatch, cells)) and (
        not any("." in cell for cell in cells) or decimal_marks(cells[:100]) == {"."}
    ):
        plain = list(map(float, cells))
        if all(map(math.isfinite, plain)):
            return plain, [""] * len(cells)
    mark = _column_mark(cells, delimiter, marks_elsewhere)
    values, units = [], []
    for position, cell in enumerate(cells):
        value, unit = math.nan, ""
        if mark == "." and _PLAIN.fullmatch(cell):
            value = float(cell)
        elif cell.lower() not in MISSING:
            value, unit = _read(position, cell, mark)
        if math.isinf(value):
            raise CellError(position, "is too large", "Correct it.")
        values.append(value)
        units.append(unit)
    return values, units


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) > LONGEST_VALUE:
        return None
    if negative := _ACCOUNTED.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    return _WRITTEN.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))


def _digits(written: re.Match[str]) -> str:
    return re.sub(r"[\s'’]", "", written[2])


def _possible_marks(written: re.Match[str]) -> list[str]:
    digits = _digits(written)
    if (written[3] or digits != written[2]) and _EITHER.fullmatch(digits):
        return [digits[-4]]  # no one groups the digits of 1.234e5
    return [mark for mark, form in _GROUPED.items() if form.fullmatch(digits)]


def _column_mark(cells: Sequence[str], delimiter: str, elsewhere: set[str]) -> str:
    """Return the decimal mark by which to read cells such as 1,234, or "" if nothing tells."""
    if own := decimal_marks(cells):
        return own.pop() if len(own) == 1 else ""
    present = [cell for cell in cells if cell.lower() not in MISSING]
    used = [mark for mark in ".," if any(mark in cell for cell in present)]
    if len(used) != 1:
        return "" if used else "."
    [mark] = used
    everywhere = all(mark in cell for cell in present)
    if elsewhere == {_OTHER[mark]}:
        return "" if everywhere else _OTHER[mark]
    if elsewhere == {mark} or (mark == "." and delimiter != ";"):
        return mark
    # Three decimals throughout are a logger's habit; thousands come with smaller numbers.
    return mark if everywhere and (mark == "." or delimiter == ";") else ""


def _read(position: int, cell: str, mark: str) -> tuple[float, str]:
    written = _match(cell)
    possible = _possible_marks(written) if written else []
    if not written or not possible:
        raise CellError(position, "is not a number", "Correct it, or remove the row.")
    digits = _digits(written)
    if mark not in possible:
        if len(possible) > 1 and not digits.isdecimal():
            whole, fraction = re.split("[.,]", digits)
            problem = f"may be {whole}{fraction} or {whole}.{fraction}"
            remedy = "Save the table without thousands separators, or with four decimals."
            raise CellError(position, problem, remedy)
        mark = possible[0]
    sign = "-" if written[1] not in ("", "+") else ""
    plain = digits.replace(_OTHER[mark], "").replace(",", ".")
    return float(sign + plain + (written[3] or "").replace("−", "-")), written[4] or ""
