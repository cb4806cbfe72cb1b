"""Puts a virtual PLC on the network."""

from collections.abc import AsyncIterator, Hashable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

from ....config.errors import InputError
from ....config.schema.devices import SOLE_DEVICE, Device, devices_of
from ...links.addresses import Urls, address_for, named_urls, own_address
from ...links.core.address import Address, parse_address
from ...links.core.tag_map import backstage
from ...links.core.transport import reason
from ...rig.rig import Rig
from .network import relayed
from .ports import Admission, serving_for
from .program import DevicePort, VirtualPlc

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_OVER_TCP = {"modbus": "modbus", "opcua": "opc.tcp", "text": "text"}


def free_ports(rig: Rig, protocol: str = "modbus") -> list[Address]:
    """Return a free loopback port for each of `[devices]`, or else one of `protocol`."""
    if not rig.settings.devices:
        return [Address(_OVER_TCP[protocol], _LOOPBACK[0])]
    own = [own_address(rig, name) for name in rig.settings.all_devices]
    return [Address(_OVER_TCP[a.protocol] if a.serial else a.scheme, _LOOPBACK[0]) for a in own]


def addresses_to_serve(rig: Rig, urls: Urls) -> list[Address]:
    """Return the URLs given, or with `[devices]` one address for each. Raises InputError.

    A plain URL goes to the next device of its protocol. A device that gets none is served at its
    own `url` if that is a port of this computer, and else at a free one.
    """
    given = named_urls(urls)
    if not rig.settings.devices:
        if not given:
            raise InputError("is missing", "Give one such as modbus://127.0.0.1:0.", ("--serve",))
        return [address_for(rig, name or SOLE_DEVICE, url, "--serve") for name, url in given]
    chosen: dict[str, Address] = {}
    for name, url in sorted(given, key=lambda pair: not pair[0]):
        protocol = parse_address(url, "--serve").protocol
        free = [
            n
            for n, d in rig.settings.all_devices.items()
            if d.settings.protocol == protocol and n not in chosen
        ]
        if name in chosen or not (name or free):
            problem = f"names {name!r} twice" if name else f"no {protocol} device is left for a URL"
            raise InputError(problem, "Give NAME=URL, once for each device.", ("--serve",))
        chosen[name or free[0]] = address_for(rig, name or free[0], url, "--serve")
    for name, free_port in zip(rig.settings.all_devices, free_ports(rig), strict=True):
        own = own_address(rig, name)
        chosen.setdefault(name, own if own.host in _LOOPBACK else free_port)
    return [chosen[name] for name in rig.settings.all_devices]


@asynccontextmanager
async def served(
    plc: VirtualPlc, addresses: Iterable[Address], admission: Admission = "open"
) -> AsyncIterator[list[Address]]:
    """Yield the addresses, with a free port in place of each 0. Raises InputError.

    They are all the sole device's, or one for each of `[devices]`, which may share a line.
    """
    addresses, settings = list(addresses), plc.rig.settings
    devices = list(plc.rig.settings.all_devices.values())
    if not settings.devices:
        devices = [devices_of(settings, address.protocol)[SOLE_DEVICE] for address in addresses]
    lines: dict[Hashable, list[int]] = {}
    for number, address in enumerate(addresses):
        shared = settings.devices and (address.port or address.serial)
        lines.setdefault(address.line if shared else number, []).append(number)
    async with AsyncExitStack() as servers:
        for numbers in lines.values():
            on_line = [devices[number] for number in numbers]
            serving = _line(plc, on_line, addresses[numbers[0]], admission)
            bound = await servers.enter_async_context(serving)
            for number in numbers:
                addresses[number] = bound
        yield addresses


@asynccontextmanager
async def rehearsed(plc: VirtualPlc, protocol: str) -> AsyncIterator[list[Address]]:
    """Serve on free loopback ports, and yield them as `HilLink` takes them."""
    async with served(plc, free_ports(plc.rig, protocol)) as addresses:
        if not plc.rig.settings.devices:
            yield addresses
            return
        port = DevicePort(plc, backstage(plc.rig))
        async with serving_for("modbus")([port], Address("modbus", _LOOPBACK[0])) as bound:
            yield [*addresses, bound]


@asynccontextmanager
async def _line(
    plc: VirtualPlc, devices: Sequence[Device], address: Address, admission: Admission
) -> AsyncIterator[Address]:
    if address.host == "localhost":  # its two addresses would each get their own port
        address = replace(address, host=_LOOPBACK[0])
    names, shared = [None, *(device.name for device in devices)], len(devices) > 1
    events = plc.rig.settings.simulation.events
    faults = {event.fault for event in events if event.strikes == "link" and event.device in names}
    if (address.serial and faults and not shared) or (
        shared and faults - {"link-lost", "plc-restart"}
    ):
        problem = f"the link faults of [simulation] events cannot strike {address}"
        remedy = "Serve each device on a TCP port of its own, or remove them."
        raise InputError(problem, remedy, ("--serve",))
    relays = bool(faults) and not shared
    async with AsyncExitStack() as servers:
        try:
            inner = replace(address, host=_LOOPBACK[0], port=0) if relays else address
            ports = [DevicePort(plc, device, shared) for device in devices]
            with plc.rig.document.blamed():
                bound = await servers.enter_async_context(
                    serving_for(address.protocol, admission)(ports, inner)
                )
            if relays:
                bound = await servers.enter_async_context(relayed(plc, devices[0], address, bound))
        except OSError as error:
            remedy = "Choose another port, or 0 for a free one, at an address of this computer."
            remedy = "Check the serial device and its settings." if address.serial else remedy
            problem = f"{address} cannot be served ({reason(error)})"
            raise InputError(problem, remedy, ("--serve",)) from None
        yield bound
