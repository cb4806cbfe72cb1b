"""What `check --connect` shows."""

from typing import TYPE_CHECKING, Any

from .shared.common import print_json

if TYPE_CHECKING:
    from ..links.survey import Survey
    from ..rig.rig import Rig


def devices_in_words(rig: "Rig") -> dict[str, dict[str, Any]]:
    """Return the facts of each of `[devices]`. Raises InputError for a wrong URL."""
    if not rig.settings.devices:
        return {}
    from ..links.addresses import own_address
    from ..links.cautions import cautions

    return {
        name: {
            "url": str(own_address(rig, name)),
            "tags": list(device.settings.tags),
            "warnings": cautions(rig, device),
        }
        for name, device in rig.settings.all_devices.items()
    }


def show_tags(rig: "Rig", urls: list[str], facts: dict[str, Any] | None, note: str) -> None:
    """Print a table, or JSON that extends `facts`. Then raise for any faulty tag or device."""
    import asyncio
    from dataclasses import asdict

    from ...config.schema.devices import devices_of
    from ...config.schema.tags import protocol_of
    from ..links.core.contract import UnreachableError
    from ..links.plc import tag_error
    from ..links.survey import survey

    found = asyncio.run(survey(rig, urls))
    if facts:
        known = facts.get("devices", {})
        devices = {name: known.get(name, {}) | asdict(one) for name, one in found.devices.items()}
        print_json(facts | asdict(found) | {"devices": devices})
    else:
        _print_table(found, named=bool(rig.settings.devices))
        if note:
            print(note)
    if failures := [device.failure for device in found.devices.values() if device.failure]:
        raise UnreachableError(" ".join(failures))
    devices_by_name = devices_of(rig.settings, protocol_of(found.url))
    for name, tag in found.tags.items():
        if tag.problem:
            device = devices_by_name[tag.device]
            own = (
                name if name.partition(".")[0] in device.settings.tags else name.rpartition(".")[2]
            )
            raise tag_error(rig, device, own, tag.problem)


def _print_table(found: "Survey", named: bool) -> None:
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
    for name, device in found.devices.items() if named else ():
        state = "FAILING" if device.round_trip is None else f"ok, {device.round_trip * 1000:.3g} ms"
        print(f"device {name}: {device.url}, {state}")
    print(f"Round trip: {found.round_trip * 1000:.3g} ms for one scan's read. Nothing was written.")
    for warning in found.warnings:
        print(f"Warning: {warning}")


def _number(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:d}" if isinstance(number, int) else f"{number:.7g}"
