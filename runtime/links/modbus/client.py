"""The Modbus client, over TCP or a serial line."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu import bit_message as bits
from pymodbus.pdu import register_message as words

from ....config.schema.raw_numbers import RawFormat
from ....config.schema.rig import RigSettings
from ....config.schema.tag_checks import fitted
from ....config.schema.tags import ModbusTag
from ...host.serial_polling import poll_safely
from ...host.timers import sleep_at_least
from ..core.address import Address
from ..core.contract import LinkError
from ..core.transport import Names, Raw, cut, reason, silence
from .registers import Block, blocks

silence("pymodbus")

_NO_TIMEOUT = 86400.0  # deadlines are kept by the caller
_MOST_BITS, _MOST_WRITTEN_REGISTERS = 1968, 123
_READS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": bits.ReadCoilsRequest,
    "discrete": bits.ReadDiscreteInputsRequest,
    "input": words.ReadInputRegistersRequest,
    "holding": words.ReadHoldingRegistersRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "no device with this id answers",
}
_WRONG_REQUEST = (1, 2, 3)


class ModbusTransport:
    """After a failure on a serial line, nothing is sent until it has been quiet for `silence`."""

    def __init__(
        self,
        address: Address,
        settings: RigSettings,
        tags: Mapping[str, ModbusTag],
        silence: float,
    ) -> None:
        self.formats = {
            name: fitted(settings, name, RawFormat.of(tag.type, tag.scale, tag.offset))
            for name, tag in tags.items()
        }
        self.ended = asyncio.Event()
        self.ended.set()
        self._address, self._settings, self._tags = address, settings.modbus, tags
        self._client: ModbusBaseClient | None = None
        self._reads: dict[Names, list[Block]] = {}
        self._writes: dict[Names, list[Block]] = {}
        # Frames on a serial line are 3.5 characters of 11 bits apart.
        self._gap = max(38.5 / address.serial.baud, 0.00175) if address.serial else 0.0
        self._silence = silence
        self._heard_at = -math.inf

    async def connect(self) -> None:
        client = self._client = self._new_client()
        receive = client.ctx.data_received

        def guarded(data: bytes) -> None:
            self._heard_at = time.perf_counter()
            try:
                receive(data)
            except Exception:  # pymodbus lets these escape into the event loop
                self._drop(client, "the reply is not Modbus")

        client.ctx.data_received = guarded  # type: ignore[method-assign]
        client.ctx.trace_connect = lambda up: None if up else self._drop(client, "connection lost")
        try:
            # `client.connect` would hide the reason for a failure.
            client.ctx.transport, _ = await client.ctx.call_create()
        except Exception as error:  # a serial driver raises errors of its own
            raise LinkError(reason(error)) from None
        poll_safely(client.ctx.transport)
        # A serial reply does not say which request it answers, so a late one must pass first.
        while self._gap and (wait := self._heard_at + self._silence - time.perf_counter()) > 0:  # noqa: ASYNC110
            await asyncio.sleep(wait)
        if self._client is not client:
            raise LinkError("connection lost")
        self.ended.clear()

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        faults = {}
        for name in (await self.read(names))[1]:
            reply = await self._fetch(blocks(self._tags, [name], 2, 1)[0])
            if reply.isError() and reply.exception_code not in _WRONG_REQUEST:
                raise LinkError(f"{name}: {_refusal(reply)}")
            if reply.isError():
                faults[name] = _refusal(reply)
        if not faults and (refused := (await self.read(names))[1]):
            problem = "it can be read alone, but not in a run as long as registers_per_request"
            return dict.fromkeys(refused, problem)
        return faults

    async def read(self, names: Names) -> Raw:
        if (plan := self._reads.get(names)) is None:
            most = self._settings.registers_per_request
            plan = self._reads[names] = blocks(self._tags, names, most, _MOST_BITS)
        raws = [math.nan] * len(names)
        bad: dict[str, str] = {}
        for block in plan:
            reply = await self._fetch(block)
            if reply.isError():
                bad |= {names[position]: _refusal(reply) for position, _, _ in block.tags}
                continue
            data = reply.registers or reply.bits
            for position, part, codec in block.tags:
                raws[position] = codec.decode(data[part])
        return raws, bad

    async def write(self, names: Names, raws: Sequence[float]) -> None:
        if (plan := self._writes.get(names)) is None:
            most = min(self._settings.registers_per_request, _MOST_WRITTEN_REGISTERS)
            sizes = (1, 1) if self._settings.write_function == 6 else (most, _MOST_BITS)
            plan = self._writes[names] = blocks(self._tags, names, *sizes)
        refused = ""
        for block in plan:
            data = [word for at, _, codec in block.tags for word in codec.encode(raws[at])]
            try:
                for request in self._requests_to_write(block, data):
                    reply = await self._ask(request)
                    if reply.isError():
                        tags = ", ".join(names[position] for position, _, _ in block.tags)
                        refused = refused or f"writing {tags}: {_refusal(reply)}"
                        break
                    if reply.address != request.address:
                        raise self._distrust("the reply belongs to another write")
            except LinkError:
                # A dead device goes last, so that the others still get their safe values.
                plan.sort(key=lambda other, dead=block.device: other.device == dead)  # type: ignore[misc]
                raise
        if refused:
            raise LinkError(refused)

    def abort(self) -> None:
        if self._client:
            self._drop(self._client, "connection dropped")

    async def close(self) -> None:
        if self._client:
            self._client.close()

    def _new_client(self) -> ModbusBaseClient:
        host, line = self._address.host, self._address.serial
        if line is None:
            # None saves a timer for each request; on a serial line pymodbus needs a number.
            no_timeout: Any = None
            return AsyncModbusTcpClient(
                host, port=self._address.port, timeout=no_timeout, retries=0, reconnect_delay=0
            )
        return AsyncModbusSerialClient(
            host,
            baudrate=line.baud,
            parity=line.parity,
            stopbits=line.stopbits,
            handle_local_echo=line.echo,
            timeout=_NO_TIMEOUT,
            retries=0,
            reconnect_delay=0,
        )

    def _requests_to_write(self, block: Block, data: list[int]) -> list[ModbusPDU]:
        single, device, address = self._settings.write_function == 6, block.device, block.address
        if block.table == "coil":
            kind = bits.WriteSingleCoilRequest if single else bits.WriteMultipleCoilsRequest
            return [kind(dev_id=device, address=address, bits=[bool(bit) for bit in data])]
        if not single:
            return [words.WriteMultipleRegistersRequest(device, address=address, registers=data)]
        return [
            words.WriteSingleRegisterRequest(device, address=address + index, registers=[word])
            for index, word in enumerate(data)
        ]

    async def _fetch(self, block: Block) -> ModbusPDU:
        request = _READS[block.table](block.device, address=block.address, count=block.count)
        reply = await self._ask(request)
        if block.table in ("input", "holding"):
            fits = len(reply.registers) == block.count
        else:
            fits = block.count <= len(reply.bits) < block.count + 8
        if not (fits or reply.isError()):
            raise self._distrust("the reply has the wrong length")
        return reply

    async def _ask(self, request: ModbusPDU) -> ModbusPDU:
        if self._gap:
            await sleep_at_least(self._gap)
        if self._client is None:
            raise LinkError("connection lost")
        try:
            reply: ModbusPDU = await self._client.execute(False, request)
        except (ModbusException, OSError) as error:
            raise self._distrust(reason(error)) from None
        return reply

    def _distrust(self, why: str) -> LinkError:
        self.abort()
        return LinkError(why)

    def _drop(self, client: ModbusBaseClient, why: str) -> None:
        if client is not self._client:
            return
        self._client = None
        self._heard_at = time.perf_counter()
        self.ended.set()
        if not self._address.serial:
            cut(client.ctx.transport)
        client.close()
        # pymodbus would leave a request waiting for its timeout.
        if not (waiting := client.ctx.response_future).done():
            waiting.set_exception(LinkError(why))
            waiting.exception()  # there may be no request to retrieve it


def _refusal(reply: ModbusPDU) -> str:
    code = int(reply.exception_code)
    return f"device exception {code} ({_EXCEPTIONS.get(code, 'not a standard code')})"
