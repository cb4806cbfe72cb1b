"""The link to a PLC, real or virtual, over either protocol."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from functools import partial

from ...config.errors import InputError
from ...config.schema.tags import ALARM, HEARTBEAT, PLC_HEARTBEAT, READBACK, TRIP, tag_key
from ..rig.rig import Rig
from ..signals import GOOD, UNREADABLE, Readings
from .core import tag_map
from .core.address import Address
from .core.connection import Connection
from .core.contract import LinkError, UnreachableError
from .core.transport import DeadlineError, Names, Wiring
from .registry import new_transport

_SHARE_OF_SCAN = 0.45  # for the read, and again for the write
# Wall seconds:
_PATIENCE = 5.0  # for a connection, and for the first read
_SIMULATED_PATIENCE = 60.0  # for anything in `hil`, where only a busy host can cause a delay
_LAST_CHANCE = 3.0  # for the closing write
_log = logging.getLogger("reactorloop")


def tag_error(rig: Rig, address: Address, name: str, problem: str) -> InputError:
    key = tag_key(address.protocol, name)
    remedy = "Correct the tag; `reactorloop check --connect` shows them all."
    return InputError(problem, remedy, key, rig.document.origin(key).label)


def reply_timeout(rig: Rig, protocol: str = "modbus") -> float:
    """Return the seconds after which `run` gives up on a reply."""
    given: float | None = getattr(rig.settings, protocol).timeout
    return given or min(_SHARE_OF_SCAN * rig.period, _PATIENCE)


class PlcLink:
    """`simulated` means the virtual PLC of `hil`: no security, long deadlines, and true values.

    In `shadow` another controller sets the outputs, so each read takes them from their tags.
    """

    def __init__(
        self, rig: Rig, address: Address, *, simulated: bool = False, shadow: bool = False
    ) -> None:
        self.resolutions: Sequence[float] = ()
        self.echo = math.nan  # the last heartbeat that a simulated PLC has acted on
        self._rig, self._address, self._shadow = rig, address, shadow
        protocol, hold_for = address.protocol, rig.settings.safety.hold_for
        own_map = tag_map.has_tags(rig, protocol)
        self._virtual = simulated or not own_map
        self.tags = tag_map.tags_of(rig, protocol, virtual=False)

        self.deadline = reply_timeout(rig, protocol)
        self._patience = max(_PATIENCE, self.deadline)
        if simulated:
            self.deadline = self._patience = _SIMULATED_PATIENCE
        tags = tag_map.tags_of(rig, protocol, self._virtual)
        device = getattr(rig.settings, protocol)
        wiring = Wiring(rig, address, device, tags, (protocol,), not shadow, simulated)
        self.transport = new_transport(wiring, {})
        self.connection = Connection(
            self.transport,
            self._identify,
            first_patience=1.0,
            patience=self._patience,
            longest_pause=min(max(hold_for / 5, 0.1), 1.0),
        )

        # In the default map, an actuator's tag is its read-back too.
        self._readbacks = [
            name
            if (shadow or not own_map) and name + READBACK not in self.tags
            else name + READBACK
            for name in rig.actuators
        ]
        self._truth = tag_map.truth_tags(rig) if simulated else []
        inputs = [n for n in (*self._readbacks, TRIP, PLC_HEARTBEAT) if n in self.tags]
        self.scanned: Names = (
            *rig.settings.measured,
            *inputs,
            *self._truth,
            *[tag_map.ECHO] * simulated,
        )
        self._outputs: Names = (*rig.actuators, *[ALARM] * (ALARM in self.tags))
        self._first = True
        self._outputs_known = False  # until a failure, which may be a restart of the PLC
        self._starved_writes = 0

    async def open(self) -> None:
        for name, problem in (await self.connect()).items():
            raise tag_error(self._rig, self._address, name, problem)
        for caution in tag_map.cautions(self._rig, self._address.protocol):
            _log.warning("Warning: %s", caution)
        formats = self.transport.formats
        self.resolutions = [
            max(formats[tag].step(actuator.range) for tag in (n, n + READBACK) if tag in formats)
            for n, actuator in self._rig.actuators.items()
        ]

    async def connect(self) -> dict[str, str]:
        """Connect and read every tag. Return what is wrong with any, by name."""
        try:
            with self._rig.document.blamed():
                await self.connection.open()
            survey = partial(self.transport.faulty_tags, tuple(self.tags))
            return await self.connection.exchange(survey, self._patience)
        except LinkError as error:
            raise UnreachableError(
                f"{self._address} cannot be reached: {error}. "
                "Check the address, the cable, and that the PLC's server is on."
            ) from None

    async def read(self) -> Readings:
        names, deadline = self.scanned, self._patience if self._first else self.deadline
        if afresh := not self._outputs_known:
            names = tuple(dict.fromkeys((*names, *self._rig.actuators)))
        try:
            if self._starved_writes > 1 and self.connection.is_up:
                # Reads that keep costing the connection must not keep the safe values out.
                raise LinkError(f"no reply within {deadline:.3g} s")
            raws, bad = await self.connection.exchange(
                partial(self.transport.read, names), deadline
            )
            for name in bad and (TRIP, PLC_HEARTBEAT):
                if name in bad:  # an interlock that cannot be seen
                    raise LinkError(f"{name}: {bad[name]}")
        except LinkError as error:
            self._outputs_known = False
            self._starved_writes += isinstance(error, DeadlineError) and not self._shadow
            raise
        self._first, self._outputs_known, self._starved_writes = False, True, 0
        formats = self.transport.formats
        values = {name: formats[name].value(raw) for name, raw in zip(names, raws, strict=True)}
        readbacks = [_readback(values.get(name)) for name in self._readbacks]
        for index, name in enumerate(self._rig.actuators if afresh else ()):
            if math.isfinite(values[name]):
                readbacks[index] = values[name]
        self.echo = values.get(tag_map.ECHO, math.nan)
        return Readings(
            [values.get(name, math.nan) for name in self._rig.sensors],
            [bad.get(name, GOOD) for name in self._rig.sensors],
            readbacks,
            [values[name] for name in self._truth],
            trip=bool(values.get(TRIP)),
            plc_heartbeat=values.get(PLC_HEARTBEAT),
        )

    async def write(
        self, outputs: Sequence[float], heartbeat: int | None, alarm: bool, closing: bool = False
    ) -> None:
        if self.connection.is_up:
            self._starved_writes = 0
        send = partial(self._send, (*outputs, alarm), heartbeat, closing)
        deadline = max(self.deadline, _LAST_CHANCE / 3) if closing else self.deadline
        until = time.perf_counter() + _LAST_CHANCE
        while True:
            try:
                return await self.connection.exchange(send, deadline)
            except LinkError:
                self._outputs_known = False
                if not closing or time.perf_counter() > until:
                    raise
                await asyncio.sleep(0.05)

    async def close(self) -> None:
        await self.connection.close()

    async def _send(self, values: Sequence[float], heartbeat: int | None, closing: bool) -> None:
        await self._put(self._outputs, values, closing)
        if heartbeat is not None and HEARTBEAT in self.transport.formats:
            await self._put((HEARTBEAT,), [heartbeat], closing=False)

    async def _put(self, names: Names, values: Sequence[float], closing: bool) -> None:
        raws = [self.transport.formats[name].raw(values[i]) for i, name in enumerate(names)]
        for name, doubt in (await self.transport.write(names, raws, closing)).items():
            if doubt.kind == "refused" or closing:
                raise LinkError(f"writing {name}: {doubt.reason}")

    async def _identify(self) -> None:
        """Make sure that the default map is used on no PLC but the one that serves it."""
        if not self._virtual:
            return
        protocol = self._address.protocol
        (identity, found), _ = await self.transport.read((tag_map.IDENTITY, tag_map.FINGERPRINT))
        if identity != tag_map.VIRTUAL_PLC:
            problem = f"the rig has no tags, and {self._address} is not the virtual PLC"
            remedy = f"Add [{protocol}.tags], with the PLC's place for each signal."
            raise InputError(problem, remedy, (protocol, "tags"))
        if found != tag_map.fingerprint(self._rig, protocol):
            problem = f"the virtual PLC at {self._address} serves another rig's map"
            remedy = "Give `plc` and this command the same rig."
            raise InputError(problem, remedy, (protocol, "tags"))


def _readback(value: float | None) -> float:
    if value is None:
        return math.nan
    return value if math.isfinite(value) else UNREADABLE
