"""The link of a run that is in charge, which keeps two runs from driving one plant."""

import asyncio
import ipaddress
import logging
import math
import os
import socket
import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from filelock import Timeout

from ...config.durations import describe
from ...config.errors import InputError
from ...config.schema.tags import CLAIM, HEARTBEAT, PLC_WATCHDOG
from ..host.kept_lock import kept_lock
from ..host.private_folder import private_path
from ..host.timers import sleep_at_least
from ..rig.rig import Rig
from .cautions import refuse_unwatched, short_watchdog
from .core.address import Address
from .core.contract import LinkError, UnreachableError
from .device import DeviceLink
from .plc import PlcLink, tag_error, together

_LOOKS = 5  # at the heartbeat, after the first
_LONGEST_WATCH = 3.0  # seconds
_REMEDY = "Stop that run with `ctl RUN stop`, or watch beside it with --shadow."
_log = logging.getLogger("reactorloop")


class SoleLink(PlcLink):
    """`open` raises InputError if another run has these devices, or a PLC could not protect them.

    The system frees the lock of a run that is killed.
    """

    def __init__(self, rig: Rig, address: Address | Mapping[str, Address]) -> None:
        super().__init__(rig, address)
        self._locks = ExitStack()
        refuse_unwatched(rig, [link.device for link in self.devices])

    async def open(self) -> None:
        name, held = self.rig.name, set[str]()
        for address in (link.address for link in self.devices):
            for identity in set(await asyncio.to_thread(_identities, address)) - held:
                held.add(identity)
                lock = private_path("plc", name, identity).with_suffix(".lock")
                try:
                    self._locks.enter_context(kept_lock(lock))
                except Timeout:
                    problem = f"the rig {name!r} is already running on {address}"
                    raise InputError(problem, _REMEDY, ("--connect",)) from None
        await super().open()
        await together(map(self._vet, self.devices))

    async def close(self) -> None:
        with self._locks:
            await super().close()

    async def _vet(self, link: DeviceLink) -> None:
        if PLC_WATCHDOG in link.device.status_tags and (
            problem := short_watchdog(self.rig, await self._look(link, PLC_WATCHDOG))
        ):
            remedy = "Lengthen it in the PLC, as `plc-code` does, or shorten safety.watchdog."
            raise tag_error(self.rig, link.device, PLC_WATCHDOG, problem, remedy)
        if HEARTBEAT in link.tags and await self._heartbeat_moves(link):
            problem = f"the heartbeat at {link.address} is moving, so another run is in charge"
            raise InputError(problem, _REMEDY, ("--connect",))

    async def _heartbeat_moves(self, link: DeviceLink) -> bool:
        """This sees a run on another computer, of another user, or under another name."""
        first, seconds = (
            await self._look(link, HEARTBEAT),
            min(1.25 * self.rig.period, _LONGEST_WATCH),
        )
        if CLAIM in link.device.status_tags and await self._look(link, CLAIM) > 0:
            seconds = self.rig.watchdog  # the other run may be slow, or stalled
            news = "%s is claimed by a run, so its heartbeat is watched for %s first."
            _log.warning(news, link.address, describe(seconds))
        elif link.station_of[HEARTBEAT].transport.formats[HEARTBEAT].type != "bit" and not first:
            return False  # never written, so not worth a wait
        elif math.isnan(first):
            return False
        # Often enough to see each change of a bit.
        looks = max(_LOOKS, math.ceil(seconds / min(self.rig.period / 2, _LONGEST_WATCH / _LOOKS)))
        until = time.perf_counter() + seconds
        while time.perf_counter() < until:
            await sleep_at_least(seconds / looks)
            if abs(await self._look(link, HEARTBEAT) - first) > 0:
                return True
        return False

    async def _look(self, link: DeviceLink, tag: str) -> float:
        station = link.station_of[tag]
        try:
            async with self.line_of(station):
                return (await station.read_tags((tag,), station.patience))[0][tag]
        except LinkError as error:
            raise UnreachableError(f"the first read failed: {error}") from None


def _identities(address: Address) -> list[str]:
    """Return all that the PLC's name stands for, so that two spellings share a lock."""
    if address.serial:
        device = Path(address.host)
        return [os.path.normcase(device.resolve() if device.is_symlink() else device)]
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except OSError:
        return []  # connecting will say what is wrong
    return sorted({f"{_canonical(str(entry[4][0]))}:{address.port}" for entry in found})


def _canonical(text: str) -> str:
    address = ipaddress.ip_address(text)
    address = getattr(address, "ipv4_mapped", None) or address
    return "127.0.0.1" if str(address) in ("::1", "::", "0.0.0.0") else str(address)
