"""Reads a table's time column: numbers, durations, clock times or dates."""

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from .numbers import LONGEST_VALUE, CellError

_DAY = 86400.0
_SPELLINGS = {
    1e-3: "ms msec millis millisecond milliseconds",
    1.0: "s sec secs second seconds sek sekunden",
    60.0: "min mins minute minutes minuten",
    3600.0: "h hr hrs hour hours std stunden",
    _DAY: "d day days",
}
TIME_UNITS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH = rf"(?:{_MONTHS.replace(' ', '|')})[a-z]*"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<date>\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}|\d\d?[-. ]+{_MONTH}[-., ]+\d{{2,4}}"
    rf"|{_MONTH}\.? \d\d?,? \d{{4}})"
)
_CLOCK = (
    r"(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
)
_MOMENT = re.compile(rf"(?:{_DATE}(?:,?\s+|T|$))?(?:{_CLOCK})?", re.IGNORECASE)
_WRITE_ISO = "Write dates as 2025-01-31, or name the order in the header, as in [dd/mm/yyyy]."


def moment_parts(cell: str) -> tuple[bool, bool]:
    """Return whether a cell holds a date, and whether it holds a clock time."""
    match = _MOMENT.fullmatch(cell) if len(cell) <= LONGEST_VALUE else None
    return (bool(match["date"]), bool(match["first"])) if match else (False, False)


def scale_numbers(values: Sequence[float], units: Sequence[str], column_unit: str) -> list[float]:
    """Return seconds. A computer's count of time starts at its first row. Raises CellError."""
    name_it = "Name the unit in the header, as in time [s]: one of ms, s, min, h and d."
    seconds = []
    for position, (value, own) in enumerate(zip(values, units, strict=True)):
        unit = (own or column_unit or "s").lower().rstrip(".")
        if unit not in TIME_UNITS:
            raise CellError(position, f"has the unit {unit!r}, which is no unit of time", name_it)
        seconds.append(value * TIME_UNITS[unit])
    first, last = min(seconds), max(seconds)
    if not (column_unit or any(units)):
        if first > 1e11:
            raise CellError(0, "is too large for seconds", name_it)
        if 36526 < first < last < min(first + 30, 73051):  # the years 2000 to 2099
            raise CellError(0, "may be seconds, or a spreadsheet's count of days", name_it)
    return [round(time - (first if first > 1e9 else 0), 6) for time in seconds]


def read_moments(cells: Sequence[str], heading: str) -> list[float]:
    """Return seconds from the earliest row; a stopwatch that starts within an hour keeps its zero.

    `heading` is the column's name and unit, which may give the form. Raises CellError.
    """
    heading = heading.lower()
    dates: list[str] = []
    clocks = []
    for position, cell in enumerate(cells):
        match = _MOMENT.fullmatch(cell) if len(cell) <= LONGEST_VALUE else None
        if not cell or not match or (dates and bool(match["date"]) != bool(dates[0])):
            raise CellError(position, "is not a time like those before it", "Correct it.")
        dates.append(match["date"])
        clocks.append(_clock(position, match, heading))
    seconds = _with_dates(dates, clocks, heading) if dates[0] else _past_midnight(clocks)
    start = min(seconds)
    return [round(time - (start if dates[0] or start >= 3600 else 0), 6) for time in seconds]


def shorter_way(seconds: float) -> float:
    """Return the time between two clock times, which may lie on either side of midnight."""
    return (seconds + _DAY / 2) % _DAY - _DAY / 2


def _clock(position: int, match: re.Match[str], heading: str) -> float:
    if not match["first"]:
        return 0.0
    first, second = int(match["first"]), int(match["second"])
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if not (match["third"] or match["date"] or match["half"]):
        if fraction or re.search(r"(?<!:)\b(m+|min):s|\bmin(ute)?s?\b(?<!:min)", heading):
            return 60 * first + second + fraction
        if not re.search(r"h:m|\b(h|hrs?|hours?)\b", heading):
            remedy = "Add [hh:mm] or [mm:ss] to the header, or write hours, minutes and seconds."
            raise CellError(position, "may be hours and minutes, or minutes and seconds", remedy)
    if match["half"]:
        first = first % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * first + 60 * second + int(match["third"] or 0) + fraction
    if zone := (match["zone"] or "").replace(":", ""):
        seconds -= 3600 * int(zone[:3]) + 60 * int(zone[0] + (zone[3:] or "0"))
    return seconds


def _past_midnight(clocks: list[float]) -> list[float]:
    if max(clocks) >= _DAY:
        return clocks
    days, seconds = 0, clocks[:1]
    for before, now in pairwise(clocks):
        days += now < before - _DAY / 2
        seconds.append(now + days * _DAY)
    # Times that only ever fall are newest first.
    return clocks if all(a >= b for a, b in pairwise(clocks)) and len(clocks) > 2 else seconds


def _with_dates(dates: list[str], clocks: list[float], heading: str) -> list[float]:
    hinted = re.search(r"(dd?|mm?|y+)[-./](dd?|mm?)[-./](dd?|y+)", heading)
    orders = ["".join(part[0] for part in hinted.groups())] if hinted else ["dmy", "mdy", "ymd"]
    readings, furthest = [], 0
    for order in orders:
        days = {text: _day(text, order) for text in set(dates)}
        if all(days.values()):
            first = days[dates[0]]
            readings.append(
                [(days[d] - first) * _DAY + c for d, c in zip(dates, clocks, strict=True)]
            )
        else:
            furthest = max(furthest, next(i for i, text in enumerate(dates) if not days[text]))
    if not readings:
        raise CellError(furthest, "is no date, in the order of those before it", _WRITE_ISO)
    # A log that runs through midnight shows which number counts the days.
    unbroken = [r for r in readings if all(abs(b - a) < _DAY / 2 for a, b in pairwise(r))]
    chosen, *others = unbroken or readings
    for other in others:
        if other != chosen:
            position = next(i for i, time in enumerate(other) if time != chosen[i])
            raise CellError(position, "may have the day or the month first", _WRITE_ISO)
    return chosen


def _day(text: str, order: str) -> int:
    """Return a date's number in the calendar, or 0 if it is none in this order."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if names := [part for part in parts if part.isalpha()]:
        order = "mdy" if parts[0].isalpha() else "dmy"
        parts[order.index("m")] = str(_MONTHS.split().index(names[0][:3]) + 1)
    elif len(parts[0]) == 4:
        order = "ymd"
    elif "." in text and len(parts[2]) == 4 and order == "mdy":
        return 0  # dots put the day first
    try:
        year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
        return date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return 0
