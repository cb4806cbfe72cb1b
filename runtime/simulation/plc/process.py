"""The virtual PLC of `hil`, in a process of its own.

It takes its order on standard input, and lives until that closes, so it cannot outlive its parent.
It answers twice on standard output: with its address, and at the end with the plant's events.
"""

import asyncio
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import IO, Any, NoReturn

from ....config.errors import InputError
from ...links.core.address import Address, Protocol
from ...links.core.contract import LinkError, SimulationError, UnreachableError
from ...links.plc import PlcLink
from ...rig.rig import Rig, resolve_rig
from ...signals import Event, Readings
from .program import VirtualPlc
from .server import served

_LAST_WORDS = 10.0  # wall seconds to wait for the events
_DYING = 0.3  # wall seconds between a PLC's failure and its exit, at most


class HilLink(PlcLink):
    """The link to a PLC that `started` has started. If that ends, so does the run."""

    def __init__(
        self, rig: Rig, address: Address, process: "subprocess.Popen[bytes]", lockstep: bool
    ) -> None:
        super().__init__(rig, address, simulated=True)
        self._process, self._lockstep = process, lockstep
        self._heartbeat = 0
        self._report: tuple[list[Event], str] | None = None

    async def read(self) -> Readings:
        try:
            readings = await super().read()
        except LinkError:
            await self._check_alive()
            raise
        if self._lockstep and self.echo != self._heartbeat:
            await self._check_alive()
            raise SimulationError(f"the virtual PLC did not echo heartbeat {self._heartbeat}")
        return readings

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> None:
        if self._report:
            raise SimulationError("the virtual PLC has ended")
        try:
            await super().write(outputs, heartbeat, alarm, closing)
        except LinkError:
            await self._check_alive()
            raise
        self._heartbeat = self._heartbeat if heartbeat is None else heartbeat

    def plant_events(self) -> list[Event]:
        """End the PLC, and return what has happened to its plant."""
        return self._end()[0]

    async def _check_alive(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            await asyncio.to_thread(self._process.wait, _DYING)
            raise SimulationError(self._end()[1] or "the virtual PLC has ended")

    def _end(self) -> tuple[list[Event], str]:
        if self._report is None:
            self._report = [], ""
            with suppress(subprocess.TimeoutExpired, EOFError, ValueError, pickle.UnpicklingError):
                self._report = _parse(self._process.communicate(timeout=_LAST_WORDS)[0])
        return self._report


@asynccontextmanager
async def started(
    rig: Rig, protocol: Protocol, *, speed: float, lockstep: bool, seed: int
) -> AsyncIterator[HilLink]:
    """Start a virtual PLC on a free loopback port. Raises InputError or UnreachableError."""
    # In a group of its own, it is spared the Ctrl-C that makes the run write its safe values.
    process = subprocess.Popen(  # noqa: ASYNC220 (asyncio's needs a certain event loop on Windows)
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    with process:
        try:
            options = {"speed": speed, "lockstep": lockstep, "seed": seed}
            address = Address("modbus" if protocol == "modbus" else "opc.tcp", "127.0.0.1")
            answer = await asyncio.to_thread(_order, process, (rig.document, address, options))
            if isinstance(answer, Exception):
                raise answer
            yield HilLink(rig, answer, process, lockstep)
        finally:
            process.kill()


def _order(process: "subprocess.Popen[bytes]", order: object) -> Address | Exception:
    assert process.stdin and process.stdout
    try:
        _send(process.stdin, order)
        answer: Address | InputError = _parse(process.stdout.readline())
    except (OSError, EOFError, ValueError):
        return UnreachableError("the virtual PLC did not start")
    return answer


def _send(pipe: IO[bytes], message: object) -> None:
    with open(pipe.fileno(), "wb", closefd=False) as buffered:  # which never writes only a part
        buffered.write(pickle.dumps(message).hex().encode() + b"\n")


async def _serve() -> None:
    parent = sys.stdout.buffer
    sys.stdout = sys.stderr  # a user's model may print
    events: list[Event] = []

    def leave(failure: str = "") -> NoReturn:
        try:
            _send(parent, (list(events), failure))
        finally:
            os._exit(0)  # there is nothing to save, and servers are slow to stop

    def await_end() -> None:
        sys.stdin.buffer.read()
        leave()

    if not (order := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    document, address, options = _parse(order)
    threading.Thread(target=await_end, daemon=True).start()
    try:
        plc = VirtualPlc(resolve_rig(document), tell=events.append, **options)
        async with served(plc, [address]) as (listening,):
            _send(parent, listening)
            try:
                await plc.run()
            except SimulationError as error:
                leave(str(error))
    except InputError as error:
        _send(parent, error)
        leave()


def _parse(line: bytes) -> Any:
    return pickle.loads(bytes.fromhex(line.decode()))


if __name__ == "__main__":
    asyncio.run(_serve())
