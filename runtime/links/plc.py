"""The link to a rig's devices, real or virtual, over any protocols."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar

from ...config.errors import InputError
from ...config.schema.devices import Device, devices_of
from ...config.schema.tags import CLAIM, Tag
from ..rig.rig import Rig
from ..signals import LINK_LOST, Delivery, Readings
from .cautions import cautions
from .core import tag_map
from .core.address import Address
from .core.connection import Connection
from .core.contract import LinkError, UnreachableError, checked_read, checked_write
from .core.line import Lines
from .core.station import Station
from .core.transport import Transport, Wiring
from .core.turns import Turns
from .device import DeviceLink
from .registry import new_transport

_SHARE_OF_SCAN = 0.45  # for the read, and again for the write
_WINDOW = 0.47  # of the scan: how long one device is waited for, where there are others
# Wall seconds:
_PATIENCE = 5.0  # for a connection, and for the first read
_SIMULATED_PATIENCE = 60.0  # for anything in `hil`, where only a busy host can cause a delay
_LAST_CHANCE = 3.0  # for the closing write
_log = logging.getLogger("reactorloop")

Result = TypeVar("Result")


def tag_error(rig: Rig, device: Device, name: str, problem: str, remedy: str = "") -> InputError:
    key = (*device.key, "tags", *name.split("."))
    remedy = remedy or "Correct the tag; `reactorloop check --connect` shows them all."
    return InputError(problem, remedy, key, rig.document.origin(key).label)


def reply_timeout(rig: Rig, device: Device | None = None) -> float:
    """Return the seconds after which `run` gives up on a reply, by default of the first device."""
    device = device or next(iter(rig.settings.all_devices.values()))
    return device.settings.timeout or min(_SHARE_OF_SCAN * rig.period, _PATIENCE)


def longest_wait(rig: Rig) -> float:
    """Return the seconds that one of several devices can hold up a scan's read, or its write."""
    return _WINDOW * rig.period


async def together(jobs: Iterable[Awaitable[Result]]) -> list[Result]:
    """Like `gather`, but all have ended when the first one's error is raised."""
    results = await asyncio.gather(*jobs, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results  # type: ignore[return-value]


class PlcLink:
    """`address` is that of the sole device, or one for each of `[devices]`.

    `simulated` means the virtual PLC of `hil`: no security, long deadlines, and true values.
    In `shadow` another controller sets the outputs, so each read takes them from their tags.
    """

    def __init__(
        self,
        rig: Rig,
        address: Address | Mapping[str, Address],
        *,
        simulated: bool = False,
        shadow: bool = False,
    ) -> None:
        self.resolutions: Sequence[float] = ()
        self.rig, self._simulated, self._shadow = rig, simulated, shadow
        addresses = (
            {next(iter(rig.settings.all_devices)): address}
            if isinstance(address, Address)
            else address
        )
        devices = devices_of(rig.settings, next(iter(addresses.values())).protocol)
        self._truth = tag_map.truth_tags(rig) if simulated and not rig.settings.devices else []
        self._first = True
        self._lines: Lines = {}
        self.devices = [self._link(device, addresses[name]) for name, device in devices.items()]
        stations = [(_line(link), s) for link in self.devices for s in link.stations]
        self._stations = [station for _, station in stations]
        self._turns = Turns(stations, rig.period, None if simulated else longest_wait(rig))
        self.line_of = self._turns.line_of
        # A station that is alone holds up no other, and is spared the cost of a task.
        self._alone = None if stations[1:] else stations[0][1]
        self.transport, self.connection = self._stations[0].transport, self._stations[0].connection

    @property
    def deadline(self) -> float:
        """Seconds for a reply: of the first device, or when set, of all."""
        return self._stations[0].deadline

    @deadline.setter
    def deadline(self, seconds: float) -> None:
        for station in self._stations:
            station.deadline = seconds

    async def open(self) -> None:
        faults = await together(map(self.connect, self.devices))
        for link, found in zip(self.devices, faults, strict=True):
            for name, problem in found.items():
                raise tag_error(self.rig, link.device, name, problem)
        for link in self.devices:
            for caution in cautions(self.rig, link.device):
                _log.warning("Warning: %s", caution)
        steps = {n: link.resolution(n) for link in self.devices for n in link.device.actuators}
        self.resolutions = [steps[name] for name in self.rig.actuators]

    async def connect(self, link: DeviceLink) -> dict[str, str]:
        """Connect to one device, and read every tag. Return what is wrong with any, by name."""
        faults: dict[str, str] = {}
        try:
            for station in link.stations:
                names = tuple(name for name in link.tags if name in station.tags)
                async with self.line_of(station):
                    with self.rig.document.blamed():
                        await station.connection.open()
                    survey = partial(station.transport.faulty_tags, names)
                    faults |= await station.ask(survey, station.patience)
        except LinkError as error:
            where = f"{link.device.name} at {link.address}" if link.device.url else link.address
            unit = f" (no answer for {', '.join(names)})" if link.stations[1:] else ""
            server = "the device" if link.device.url else "the PLC's server"
            raise UnreachableError(
                f"{where} cannot be reached: {error}{unit}. "
                f"Check the address, the cable, and that {server} is on."
            ) from None
        return faults

    async def read(self) -> Readings:
        if self._alone:
            await self._alone.read()
        else:
            await self._turns.serve("read", everyone=self._first)
            if self._shadow:
                self._turns.serve_the_rest("read")
        sensors = len(self.rig.sensors)
        values, statuses = [math.nan] * sensors, [LINK_LOST] * sensors
        readbacks = [math.nan] * len(self.rig.actuators)
        states = [link.collect(values, statuses, readbacks) for link in self.devices]
        heard = self.devices[0].heard
        truth = [heard.get(name, math.nan) for name in self._truth]
        readings = Readings(values, statuses, readbacks, truth)
        if self._first:
            self._first = False
            readings.remarks = [remark for link in self.devices for remark in link.remarks]
        return checked_read(readings, states, self.rig)

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> Delivery | None:
        for link in self.devices:
            link.order(outputs, heartbeat, alarm, closing)
        if closing:
            await self._turns.insist(_LAST_CHANCE)
        elif self._alone:
            await self._alone.write()
        else:
            await self._turns.serve("write")
            self._turns.serve_the_rest("read", "write")
        try:
            return None if all(link.was_obeyed() for link in self.devices) else self._delivery()
        finally:
            for station in self._stations:
                station.receipt = None

    def drop_claim(self, device: int) -> None:
        self.devices[device].unclaimed = True

    async def hand_back(self) -> None:
        await together(self._hand_back(link, s) for link in self.devices for s in link.stations)

    async def close(self) -> None:
        await self._turns.close()
        await asyncio.gather(*(station.connection.close() for station in self._stations))

    def _delivery(self) -> Delivery:
        """Raises LinkError, with the delivery, if a device has failed."""
        taken, problems = [math.nan] * len(self.rig.actuators), [""] * len(self.rig.actuators)
        failures, due = zip(*(link.report(taken, problems) for link in self.devices), strict=True)
        pending = [index for index, waits in enumerate(due) if waits]
        return checked_write(Delivery(taken, problems, failures, pending), self.rig)

    async def _hand_back(self, link: DeviceLink, station: Station) -> None:
        seconds = max(station.deadline, _LAST_CHANCE / 3)
        try:
            async with self.line_of(station):
                if CLAIM in link.device.status_tags and CLAIM in station.tags:
                    await station.write_tag(CLAIM, 0, seconds)
                await station.stop(seconds)
        except LinkError as error:
            if not link.device.dispensable:
                raise LinkError(f"{link.device.name}: {error}") from None

    def _link(self, device: Device, address: Address) -> DeviceLink:
        virtual = not device.url and (self._simulated or not device.settings.tags)
        units = tag_map.by_unit(tag_map.tags_of(self.rig, device, virtual))
        stations = [self._station(device, address, tags) for tags in units]
        extra = [*self._truth, tag_map.ECHO] if self._truth else []
        return DeviceLink(self.rig, device, address, stations, self._shadow, extra)

    def _station(self, device: Device, address: Address, tags: Mapping[str, Tag]) -> Station:
        rig, simulated = self.rig, self._simulated
        deadline = _SIMULATED_PATIENCE if simulated else reply_timeout(rig, device)
        wiring = Wiring(
            rig, address, device.settings, tags, device.key, not self._shadow, simulated
        )
        transport, patience = new_transport(wiring, self._lines), max(_PATIENCE, deadline)
        connection = Connection(
            transport,
            partial(self._identify, device, address, transport, tag_map.IDENTITY in tags),
            first_patience=1.0,
            patience=patience,
            longest_pause=min(max(rig.settings.safety.hold_for / 5, 0.1), 1.0),
        )
        return Station(tags, transport, connection, deadline, patience)

    async def _identify(
        self, device: Device, address: Address, transport: Transport, virtual: bool
    ) -> None:
        """Make sure that the default map is used on no PLC but the one that serves it."""
        if not virtual:
            return
        key = (*device.key, "tags")
        (identity, found), _ = await transport.read((tag_map.IDENTITY, tag_map.FINGERPRINT))
        if identity != tag_map.VIRTUAL_PLC:
            problem = f"the rig has no tags, and {address} is not the virtual PLC"
            remedy = f"Add [{address.protocol}.tags], with the PLC's place for each signal."
            raise InputError(problem, remedy, key)
        if found != tag_map.fingerprint(self.rig, device):
            problem = f"the virtual PLC at {address} serves another rig's map"
            raise InputError(problem, "Give `plc` and this command the same rig.", key)


def _line(link: DeviceLink) -> object:
    """Each OPC UA device has a session of its own, even on one server."""
    return link if link.address.protocol == "opcua" else link.address.line
