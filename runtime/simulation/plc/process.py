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
from ...host.processes import own_session
from ...links.core.address import Address, Protocol
from ...links.core.contract import LinkError, SimulationError, UnreachableError
from ...links.core.station import Station
from ...links.core.tag_map import ECHO, STEP, backstage, tags_of, truth_tags
from ...links.plc import PlcLink
from ...rig.rig import Rig, resolve_rig
from ...signals import Delivery, Event, Readings
from .program import VirtualPlc
from .server import free_ports, rehearsed

_LAST_WORDS = 10.0  # wall seconds to wait for the events
_DYING = 0.3  # wall seconds between a PLC's failure and its exit, at most


class HilLink(PlcLink):
    """The link to a PLC that `started` has started. If that ends, so does the run.

    With `[devices]`, the last of `addresses` is the backstage, which no fault strikes.
    """

    def __init__(
        self,
        rig: Rig,
        addresses: Sequence[Address],
        process: "subprocess.Popen[bytes] | None",
        lockstep: bool,
    ) -> None:
        super().__init__(
            rig, dict(zip(rig.settings.all_devices, addresses, strict=False)), simulated=True
        )
        self._process, self._lockstep = process, lockstep
        self._heartbeat = 0
        self._report: tuple[list[Event], str] | None = None
        self._backstage: Station | None = None
        if rig.settings.devices:
            device, self._true_names = backstage(rig), tuple(truth_tags(rig))
            self._backstage = self._station(device, addresses[-1], tags_of(rig, device, False))

    async def open(self) -> None:
        await super().open()
        if self._backstage:
            await self._backstage.connection.open()

    async def close(self) -> None:
        await super().close()
        if self._backstage:
            await self._backstage.connection.close()

    async def read(self) -> Readings:
        if stage := self._backstage:
            async with self._alive():
                truth, _ = await stage.read_tags(self._true_names, stage.deadline)
            readings = await super().read()
            readings.truth = list(truth.values())
            return readings
        async with self._alive():
            readings = await super().read()
        if self._lockstep and self.devices[0].heard[ECHO] != self._heartbeat:
            await self._check_alive()
            raise SimulationError(f"the virtual PLC did not echo heartbeat {self._heartbeat}")
        return readings

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> Delivery | None:
        if self._report:
            raise SimulationError("the virtual PLC has ended")
        if stage := self._backstage:
            try:
                return await super().write(outputs, heartbeat, alarm, closing)
            finally:
                # The first also starts the plant of a rig that has no output.
                if heartbeat is not None and (self._lockstep or not self._heartbeat):
                    self._heartbeat = heartbeat
                    async with self._alive():
                        await stage.write_tag(STEP, heartbeat, stage.deadline)
        async with self._alive():
            delivery = await super().write(outputs, heartbeat, alarm, closing)
        self._heartbeat = self._heartbeat if heartbeat is None else heartbeat
        return delivery

    @asynccontextmanager
    async def _alive(self) -> AsyncIterator[None]:
        try:
            yield
        except LinkError:
            await self._check_alive()
            raise

    def plant_events(self) -> list[Event]:
        """End the PLC, and return what has happened to its plant."""
        return self._end()[0]

    async def _check_alive(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            if self._process:  # the soak's PLC has none
                await asyncio.to_thread(self._process.wait, _DYING)
                raise SimulationError(self._end()[1] or "the virtual PLC has ended")

    def _end(self) -> tuple[list[Event], str]:
        assert self._process
        if self._report is None:
            self._report = [], ""
            with suppress(subprocess.TimeoutExpired, EOFError, ValueError, pickle.UnpicklingError):
                self._report = _parse(self._process.communicate(timeout=_LAST_WORDS)[0])
        return self._report


@asynccontextmanager
async def started(
    rig: Rig, protocol: Protocol, *, speed: float, lockstep: bool, seed: int
) -> AsyncIterator[HilLink]:
    """Start a virtual PLC on free loopback ports. Raises InputError or UnreachableError."""
    free_ports(rig)  # so that a wrong URL is blamed here
    # In a group of its own, it is spared the Ctrl-C that makes the run write its safe values.
    process = subprocess.Popen(  # noqa: ASYNC220 (asyncio's needs a certain event loop on Windows)
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        **own_session(),
    )
    with process:
        try:
            options: dict[str, Any] = {"speed": speed, "lockstep": lockstep, "seed": seed}
            options |= {"protocol": protocol}
            answer = await asyncio.to_thread(_order, process, (rig.document, options))
            if isinstance(answer, Exception):
                raise answer
            yield HilLink(rig, answer, process, lockstep)
        finally:
            process.kill()


def _order(process: "subprocess.Popen[bytes]", order: object) -> list[Address] | Exception:
    assert process.stdin and process.stdout
    try:
        _send(process.stdin, order)
        answer: list[Address] | InputError = _parse(process.stdout.readline())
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
    document, options = _parse(order)
    threading.Thread(target=await_end, daemon=True).start()
    try:
        plc = VirtualPlc(resolve_rig(document), tell=events.append, **options)
        async with rehearsed(plc, options["protocol"]) as listening:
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
