"""The link of a run that is in charge, which keeps two runs from driving one plant."""

import asyncio
import ipaddress
import os
import socket
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from filelock import Timeout

from ...config.errors import InputError
from ...config.schema.tags import HEARTBEAT
from ..host.kept_lock import kept_lock
from ..host.private_folder import private_path
from ..host.timers import sleep_at_least
from ..rig.rig import Rig
from .core.address import Address
from .core.contract import LinkError, UnreachableError
from .plc import PlcLink

_LOOKS = 5  # at the heartbeat, after the first
_LONGEST_WATCH = 3.0  # seconds
_REMEDY = "Stop that run with `ctl RUN stop`, or watch beside it with --shadow."


class SoleLink(PlcLink):
    """`open` raises InputError if the rig already runs on this PLC, or its heartbeat is moving.

    The system frees the lock of a run that is killed.
    """

    def __init__(self, rig: Rig, address: Address) -> None:
        super().__init__(rig, address)
        self._locks = ExitStack()

    async def open(self) -> None:
        name = self._rig.name
        for identity in await asyncio.to_thread(_identities, self._address):
            lock = private_path("plc", name, identity).with_suffix(".lock")
            try:
                self._locks.enter_context(kept_lock(lock))
            except Timeout:
                problem = f"the rig {name!r} is already running on {self._address}"
                raise InputError(problem, _REMEDY, ("--connect",)) from None
        await super().open()
        if HEARTBEAT in self.tags and await self._heartbeat_moves():
            problem = f"the heartbeat at {self._address} is moving, so another run is in charge"
            raise InputError(problem, _REMEDY, ("--connect",))

    async def close(self) -> None:
        with self._locks:
            await super().close()

    async def _heartbeat_moves(self) -> bool:
        """This sees a run on another computer, of another user, or under another name."""
        first = await self._heartbeat()
        if first == 0:  # never written, so not worth a wait
            return False
        for _ in range(_LOOKS):
            await sleep_at_least(min(1.25 * self._rig.period, _LONGEST_WATCH) / _LOOKS)
            if abs(await self._heartbeat() - first) > 0:
                return True
        return False

    async def _heartbeat(self) -> float:
        read = partial(self.transport.read, (HEARTBEAT,))
        try:
            (count,), _ = await self.connection.exchange(read, self._patience)
        except LinkError as error:
            raise UnreachableError(f"the first read failed: {error}") from None
        return count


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
