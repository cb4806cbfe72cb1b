"""What the benchmarks share: taking turns, the spread of a figure, and one printed row."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

Result = TypeVar("Result")


def interleaved(sides: Mapping[str, Callable[[], Result]], rounds: int) -> dict[str, list[Result]]:
    """Call every side once a round, and return each side's results.

    The order rotates, so that neither a warm cache nor a change of load favours one side.
    """
    names = list(sides)
    results: dict[str, list[Result]] = {name: [] for name in names}
    for number in range(rounds):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            results[name].append(sides[name]())
    return results


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> list[float]:
    """Divide round by round, so that each ratio compares like conditions."""
    return [above / below for above, below in zip(numerators, denominators, strict=True)]


def spread(values: Sequence[float], unit: str = "") -> str:
    """The median, then the least and the greatest."""
    text = f"{_rounded(statistics.median(values))} {unit}".rstrip()
    if len(values) == 1:
        return text
    return f"{text} ({_rounded(min(values))} to {_rounded(max(values))})"


def row(
    measure: str,
    values: Sequence[float],
    unit: str = "",
    *,
    at_most: float | None = None,
    at_least: float | None = None,
) -> bool:
    """Print a figure with its spread and its target. Return whether its median meets that."""
    median = statistics.median(values)
    met, target = True, ""
    if at_most is not None:
        met, target = median <= at_most, f"at most {at_most:g} {unit}"
    elif at_least is not None:
        met, target = median >= at_least, f"at least {at_least:g} {unit}"
    verdict = target and f"target {target.rstrip()}: {'met' if met else 'MISSED'}"
    print(f"{measure:<58} {spread(values, unit):<30} {verdict}".rstrip(), flush=True)
    return met


def _rounded(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
