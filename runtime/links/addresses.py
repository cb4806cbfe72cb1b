"""Where each device is: at its `url`, unless the command line says otherwise."""

from collections.abc import Iterable, Mapping

from ...config.errors import InputError, under, unknown
from ..rig.rig import Rig
from .core.address import Address, parse_address

# One URL, some `NAME=URL`, or URLs by name.
Urls = str | Iterable[str] | Mapping[str, str] | None


def named_urls(urls: Urls) -> list[tuple[str, str]]:
    """Return each URL with its device's name, which is empty where none is given."""
    if isinstance(urls, Mapping):
        return list(urls.items())
    found = []
    for text in [urls] if isinstance(urls, str) else urls or ():
        name, equals, url = text.partition("=")
        found.append((name.strip(), url) if equals and ":" not in name else ("", text))
    return found


def addresses_of(rig: Rig, urls: Urls = None) -> dict[str, Address]:
    """Return them by device. Raises InputError."""
    devices, given = rig.settings.all_devices, named_urls(urls)
    chosen: dict[str, Address] = {}
    for name, url in given:
        with under("--connect"):
            if not name and len(given) > 1 and not rig.settings.devices:
                remedy = "Give one URL. For several devices, add [devices] to the rig."
                raise InputError("is given more than once", remedy)
            if not name and len(devices) > 1:
                remedy = f"Write NAME=URL, with one of: {', '.join(devices)}."
                raise InputError("the rig has several devices", remedy)
            if (name := name or next(iter(devices))) in chosen:
                raise InputError(f"is given more than once for {name!r}", "Keep one.")
        chosen[name] = address_for(rig, name, url, "--connect")
    if not (chosen or rig.settings.devices):
        remedy = "Give its URL, such as modbus://HOST:502, or add [devices] to the rig."
        raise InputError("the rig does not say where its PLC is", remedy, ("--connect",))
    return {name: chosen.get(name) or own_address(rig, name) for name in devices}


def address_for(rig: Rig, name: str, url: str, option: str) -> Address:
    """Return an address that suits a device's tags. Raises InputError, which blames `option`."""
    if name not in rig.settings.all_devices:
        raise unknown("device", name, rig.settings.all_devices, (option,))
    address, device = parse_address(url, option), rig.settings.all_devices[name]
    if device.url and address.protocol != device.settings.protocol:
        problem = f"{name} has {device.settings.protocol} tags, and this URL is {address.protocol}"
        raise InputError(problem, "Give a URL of the same protocol as its `url`.", (option,))
    if not device.url and not hasattr(rig.settings, address.protocol):
        remedy = "Add it to the rig as [devices.NAME], with its `url` and its tags."
        raise InputError("a text instrument has no short form", remedy, (option,))
    return address


def own_address(rig: Rig, name: str) -> Address:
    with rig.document.blamed(), under("devices", name):
        return parse_address(rig.settings.all_devices[name].url, "url")


def in_words(rig: Rig, addresses: Mapping[str, Address]) -> str:
    """Return the URL, or with `[devices]` each as NAME=URL."""
    named = bool(rig.settings.devices)
    return " ".join(f"{name}=" * named + str(address) for name, address in addresses.items())
