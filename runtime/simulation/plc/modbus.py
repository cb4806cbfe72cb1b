"""The virtual PLC as a Modbus server. Like a real one, it refuses addresses outside its map."""

import math
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ....config.schema.raw_numbers import RawFormat
from ....config.schema.tags import PLC_HEARTBEAT, READBACK
from ...host.serial_polling import poll_safely
from ...links.core.address import Address
from ...links.core.tag_map import FINGERPRINT, fingerprint, modbus_tags
from ...links.core.transport import silence
from ...links.modbus.registers import Codec
from .program import VirtualPlc

silence("pymodbus")

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; or holding
_SINGLE_WRITES = (5, 6)


@asynccontextmanager
async def serving(plc: VirtualPlc, address: Address) -> AsyncIterator[Address]:
    """Yield the address that is being served. Raises OSError."""
    placeholder = SimDevice(0, [SimData(0, datatype=DataType.REGISTERS)])
    server: Any
    if line := address.serial:
        server = ModbusSerialServer(
            placeholder,
            port=address.host,
            baudrate=line.baud,
            parity=line.parity,
            stopbits=line.stopbits,
            handle_local_echo=line.echo,
            ignore_missing_devices=True,
        )
    else:
        server = ModbusTcpServer(placeholder, address=(address.host, address.port))
    server.context = _Memory(plc)
    server.is_listener = True
    try:
        # `listen` would hide the reason for a failure.
        opened = await server.call_create()
    except Exception as error:  # a serial driver raises errors of its own
        raise OSError(*error.args) from None
    server.transport = opened[0] if line else opened
    poll_safely(server.transport)
    try:
        yield address if line else address.on_port(opened.sockets[0].getsockname()[1])
    finally:
        await server.shutdown()


class _Memory:
    """Stands in for pymodbus's data store, which keeps values rather than asking for them."""

    def __init__(self, plc: VirtualPlc) -> None:
        self._plc = plc
        self._tags = modbus_tags(plc.rig, virtual=True)
        self._fingerprint = fingerprint(plc.rig, "modbus")
        self._codecs = {name: Codec(tag) for name, tag in self._tags.items()}
        self._formats = {n: RawFormat.of(t.type, t.scale, t.offset) for n, t in self._tags.items()}
        self._written: dict[str, list[int]] = {}  # function 6 brings half a value at a time
        self._last_write: Sequence[int] = ()
        self._owners: dict[tuple[int | None, str, int], list[str]] = defaultdict(list)
        for name, tag in self._tags.items():
            for address in range(tag.address, tag.address + tag.size):
                owners = self._owners[tag.device, tag.table, address]
                if name.removesuffix(READBACK) not in owners:
                    owners.append(name)

    async def async_getValues(
        self, device: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if function in _SINGLE_WRITES:
            return list(self._last_write)  # their reply repeats the request
        names = self._names(device, function, address, count)
        if isinstance(names, ExcCodes):
            return names
        self._plc.cycle()
        data = [0] * count
        for name in names:
            for index, word in enumerate(self._registers(name), self._tags[name].address - address):
                if 0 <= index < count:
                    data[index] |= word
        return data

    async def async_setValues(
        self, device: int, function: int, address: int, data: Sequence[int]
    ) -> ExcCodes | None:
        names = self._names(device, function, address, len(data))
        if isinstance(names, ExcCodes):
            return names
        if not all(map(self._plc.accepts, names)):
            return ExcCodes.ILLEGAL_ADDRESS
        self._plc.cycle()
        values = {}
        for name in names:
            words = self._written[name] = self._written.get(name) or list(self._registers(name))
            for index in range(len(words)):
                if 0 <= (given := self._tags[name].address + index - address) < len(data):
                    words[index] = int(data[given])
            values[name] = self._formats[name].value(self._codecs[name].decode(words))
        if not all(map(math.isfinite, values.values())):
            return ExcCodes.ILLEGAL_VALUE
        for name, value in values.items():
            self._plc.write(name, value)
        self._last_write = data
        return None

    def _names(self, device: int, function: int, address: int, count: int) -> list[str] | ExcCodes:
        table, names = _TABLES.get(function, "holding"), []
        for place in range(address, address + count):
            if not (owners := self._owners.get((device, table, place))):
                known = any(tag.device == device for tag in self._tags.values())
                if not known:
                    raise NoSuchIdException(f"device {device}")
                return ExcCodes.ILLEGAL_ADDRESS
            names += owners
        return list(dict.fromkeys(names))

    def _registers(self, name: str) -> tuple[int, ...]:
        value = self._fingerprint if name == FINGERPRINT else self._plc.read(name)
        if name == PLC_HEARTBEAT and self._tags[name].type == "bit":
            value %= 2
        return self._codecs[name].encode(self._formats[name].raw(value))
