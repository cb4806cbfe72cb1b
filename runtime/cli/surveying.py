"""What `check --connect` shows."""

from typing import TYPE_CHECKING, Any

from .shared.common import print_json

if TYPE_CHECKING:
    from ..links.survey import Survey
    from ..rig.rig import Rig


def show_tags(rig: "Rig", url: str, facts: dict[str, Any] | None, note: str) -> None:
    """Print a table, or JSON that extends `facts`. Then raise InputError for any faulty tag."""
    import asyncio
    from dataclasses import asdict

    from ..links.core.address import parse_address
    from ..links.plc import tag_error
    from ..links.survey import survey

    found = asyncio.run(survey(rig, url))
    if facts:
        print_json(facts | asdict(found))
    else:
        _print_table(found)
        if note:
            print(note)
    for name, tag in found.tags.items():
        if tag.problem:
            raise tag_error(rig, parse_address(url), name, tag.problem)


def _print_table(found: "Survey") -> None:
    rows = [("tag", "raw", "value", "quality", "place")]
    for name, tag in found.tags.items():
        raw, value = (_number(number) for number in (tag.raw, tag.value))
        rows.append((name, raw, value, tag.quality, tag.place))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    for name, tag in found.tags.items():
        for remark in filter(None, (tag.problem, tag.hint)):
            print(f"{name}: {remark}.")
    print(f"Round trip: {found.round_trip * 1000:.3g} ms for one scan's read. Nothing was written.")
    for warning in found.warnings:
        print(f"Warning: {warning}")


def _number(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:d}" if isinstance(number, int) else f"{number:.7g}"
