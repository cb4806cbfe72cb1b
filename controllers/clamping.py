"""Limits one number."""


def clamp(value: float, low: float, high: float) -> float:
    """Several times faster than `min` of `max`. NaN stays NaN."""
    return low if value < low else high if value > high else value
