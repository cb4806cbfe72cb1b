"""Durations: seconds, or a number and a unit such as "30 min"."""

import math
import re

SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_DURATION = re.compile(rf"\s*({NUMBER})\s*([a-z]*)\s*", re.IGNORECASE)
_HOW = 'Write seconds, or a number with ms, s, min, h or d, such as "30 min"'


def to_seconds(duration: object, bare_unit: str = "s") -> float:
    """Return a duration in seconds; a bare number counts in `bare_unit`. Raises ValueError."""
    match = None if isinstance(duration, bool) else _DURATION.fullmatch(str(duration))
    unit = (match[2].lower() or bare_unit) if match else ""
    if not match or unit not in SECONDS_IN:
        raise ValueError(f"{duration!r} is not a duration. {_HOW}")
    seconds = float(match[1]) * SECONDS_IN[unit]
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{duration!r} is negative or endless. {_HOW}")
    # Whole nanoseconds make "300 ms" equal to 0.3.
    return round(seconds, 9)


def describe(seconds: float) -> str:
    """Return a duration as a person would say it."""
    for unit in ("d", "h", "min"):
        if seconds >= 2 * SECONDS_IN[unit]:
            return f"{seconds / SECONDS_IN[unit]:.4g} {unit}"
    return f"{seconds:.4g} s"
