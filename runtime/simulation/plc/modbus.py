"""The virtual PLC as a Modbus server. Like a real one, it refuses addresses outside its map."""

import math
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.framer import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ....config.schema.tag_checks import stored_as
from ....config.schema.tags import READBACK, ModbusSettings
from ...host.serial_polling import poll_safely
from ...links.core.address import Address
from ...links.core.transport import silence
from ...links.modbus.registers import Codec
from .ports import Cell, Port

silence("pymodbus")

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}  # by function; or holding
_SINGLE_WRITES = (5, 6)
_FRAMERS = {"modbus": FramerType.SOCKET, "modbus-ascii": FramerType.ASCII}  # or RTU
_ANY_DEVICE = (0, 255)  # the ids that Modbus TCP gives to a server that is no gateway

Place = tuple[int, str, int]  # device, table and address


@asynccontextmanager
async def serving(ports: Sequence[Port], address: Address) -> AsyncIterator[Address]:
    """Yield the address that is being served. Raises OSError."""
    placeholder = SimDevice(0, [SimData(0, datatype=DataType.REGISTERS)])
    framer = _FRAMERS.get(address.scheme, FramerType.RTU)
    server: Any
    if line := address.serial:
        server = ModbusSerialServer(
            placeholder,
            framer=framer,
            port=address.host,
            bytesize=line.bits,
            baudrate=line.baud,
            parity=line.parity,
            stopbits=line.stopbits,
            handle_local_echo=line.echo,
        )
    else:
        server = ModbusTcpServer(placeholder, framer=framer, address=(address.host, address.port))
    server.ignore_missing_devices = True
    server.context = _Memory(ports, over_tcp=framer is FramerType.SOCKET)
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


class _Registers(Cell):
    def __init__(self, port: Port, name: str) -> None:
        super().__init__(port, name, stored_as(name, port.tags[name]))
        self.codec = Codec(self.tag)
        self.written: list[int] = []  # function 6 brings half a value at a time

    def words(self) -> tuple[int, ...]:
        return self.codec.encode(self.get())


class _Memory:
    """Stands in for pymodbus's data store, which keeps values rather than asking for them."""

    def __init__(self, ports: Sequence[Port], over_tcp: bool) -> None:
        self._over_tcp = over_tcp
        self._last_write: Sequence[int] = ()
        self._ports: dict[int, Port] = {}  # by device id
        self._read: dict[Place, list[_Registers]] = defaultdict(list)
        self._written: dict[Place, list[_Registers]] = defaultdict(list)
        for port in ports:
            assert isinstance(port.settings, ModbusSettings)
            for name, tag in port.tags.items():
                cell, device = _Registers(port, name), port.settings.unit_of(tag)
                self._ports.setdefault(device, port)
                for index in range(tag.size):
                    if cell.writable:
                        self._written[device, tag.table, tag.address + index].append(cell)
                    if tag.readable:
                        owners = self._read[device, tag.table, tag.read_at + index]
                        if name.removesuffix(READBACK) not in [owner.name for owner in owners]:
                            owners.append(cell)

    async def async_getValues(
        self, device: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if function in _SINGLE_WRITES:
            return list(self._last_write)  # their reply repeats the request
        cells = self._cells(self._read, device, function, address, count)
        if isinstance(cells, ExcCodes):
            return cells
        data = [0] * count
        for cell in cells:
            for index, word in enumerate(cell.words(), cell.tag.read_at - address):
                if 0 <= index < count:
                    data[index] |= word
        return data

    async def async_setValues(
        self, device: int, function: int, address: int, data: Sequence[int]
    ) -> ExcCodes | None:
        cells = self._cells(self._written, device, function, address, len(data))
        if isinstance(cells, ExcCodes):
            return cells
        raws = []
        for cell in cells:
            words = cell.written = cell.written or list(cell.words())
            for index in range(len(words)):
                if 0 <= (given := cell.tag.address + index - address) < len(data):
                    words[index] = int(data[given])
            raws.append(cell.codec.decode(words))
        if not all(map(math.isfinite, raws)):
            return ExcCodes.ILLEGAL_VALUE
        for cell, raw in zip(cells, raws, strict=True):
            cell.set(raw)
        self._last_write = data
        return None

    def _cells(
        self,
        owners: dict[Place, list[_Registers]],
        device: int,
        function: int,
        address: int,
        count: int,
    ) -> list[_Registers] | ExcCodes:
        """Raises NoSuchIdException, for no reply at all."""
        if self._over_tcp and device not in self._ports:
            if device not in _ANY_DEVICE:
                return ExcCodes.GATEWAY_NO_RESPONSE
            device = next(iter(self._ports))
        if port := self._ports.get(device):
            port.cycle()
        if port is None or port.silent:
            raise NoSuchIdException(f"device {device}")
        table, cells = _TABLES.get(function, "holding"), []
        for place in range(address, address + count):
            if not (found := owners.get((device, table, place))):
                return ExcCodes.ILLEGAL_ADDRESS
            cells += found
        return list(dict.fromkeys(cells))
