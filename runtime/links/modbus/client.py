"""The Modbus client, over TCP or a serial line."""

import asyncio
import math
from collections.abc import Sequence

from ....config.errors import InputError
from ....config.schema.tag_checks import fitted, stored_as
from ....config.schema.tags import ModbusSettings, ModbusTag
from ..core.contract import LinkError
from ..core.dialogue import Dialogue
from ..core.line import Lines
from ..core.polling import Found, PollingTransport
from ..core.transport import Doubt, Names, Wiring, silence
from . import messages
from .framing import EXCEPTION, FRAMINGS, Rtu, Tcp
from .messages import RefusedError
from .registers import Block, blocks

silence("pymodbus")

_MOST_BITS, _MOST_WRITTEN_REGISTERS = 1968, 123
_BUSY_PAUSES = (0.002, 0.01, 0.02, 0.05)  # seconds, before each further attempt
_SHORTEST_FRAME = 5  # bytes


class ModbusTransport(PollingTransport[Block, Block]):
    """A request that the device has refused was not carried out, so it can be put another way."""

    def __init__(self, wiring: Wiring, lines: Lines) -> None:
        assert isinstance(wiring.device, ModbusSettings)
        device = self._device = wiring.device
        self._framing = FRAMINGS[wiring.address.scheme]()
        self._numbered = isinstance(self._framing, Tcp)
        spaced = isinstance(self._framing, Rtu)
        super().__init__(wiring, Dialogue(wiring, lines, self._numbered, spaced))
        self._written: dict[str, ModbusTag] = {
            name: tag.model_copy(update={"device": device.unit_of(tag)})
            for name, tag in wiring.tags.items()
        }
        self._read_at = {
            name: tag.model_copy(update={"address": tag.read_at})
            for name, tag in self._written.items()
        }
        self.formats = {
            name: fitted(wiring.rig.settings, name, stored_as(name, tag), tag.invert)
            for name, tag in wiring.tags.items()
        }
        self._singly = {name for name, tag in self._written.items() if device.writes_singly(tag)}
        self._refusals: dict[str, int] = {}  # the last code, by tag
        for name, tag in self._written.items():
            if tag.device == 0 and not self._numbered:
                place = ("tags", *name.split(".")) if device.device else ()
                problem = (
                    "on a serial line 0 is the broadcast id: all devices obey, and none answers"
                )
                remedy = "Give the device's own id, from 1 to 247."
                raise InputError(problem, remedy, (*wiring.key, *place, "device"))

    async def faulty_tags(self, names: Names) -> dict[str, str]:
        faults = await super().faulty_tags(names)
        names = self._readable(tuple(name for name in names if name not in faults))
        self._refusals.clear()
        bad = (await self.read(names))[1]
        for name, problem in bad.items():
            if self._refusals.get(name) not in messages.WRONG_REQUEST:
                raise LinkError(f"{name}: {problem}")
        if self._refusals and not bad:
            problem = "it can be read alone, but not in a run as long as registers_per_request"
            merged = [n for n, code in self._refusals.items() if code in messages.WRONG_REQUEST]
            bad = dict.fromkeys(merged, problem)
        return faults | bad

    def _plan_reads(self, names: Names) -> list[Block]:
        return blocks(self._read_at, names, self._device.registers_per_request, _MOST_BITS)

    def _plan_writes(self, names: Names) -> list[Block]:
        most = min(self._device.registers_per_request, _MOST_WRITTEN_REGISTERS)
        plan = blocks(self._written, [n for n in names if n in self._singly], 1, 1)
        plan += blocks(self._written, [n for n in names if n not in self._singly], most, _MOST_BITS)
        return sorted(plan, key=lambda block: (block.device, block.table, block.address))

    def _could_be_confused(self, plan: Sequence[Block]) -> bool:
        if self._numbered:
            return False
        shapes = {
            (b.device, b.table, b.count if b.in_registers else (b.count + 7) // 8) for b in plan
        }
        return len(shapes) < len(plan)

    def _holds_reply(self, strays: bytearray) -> bool:
        return len(strays.strip(b"\0")) >= _SHORTEST_FRAME

    async def _fetch(self, request: Block, found: Found) -> None:
        try:
            reply = await self._ask(request, messages.read_request(request))
        except RefusedError as refusal:
            self._refusals |= dict.fromkeys(request.names, refusal.code)
            found |= dict.fromkeys(request.names, str(refusal))
            if _may_be_one_tag(request, refusal):
                for name in request.names:
                    await self._fetch(self._asks((name,))[0], found)
            return
        data = messages.read_data(request, reply)
        for position, part, codec in request.tags:
            found[request.names[position]] = codec.decode(data[part])

    async def _put(self, request: Block, raws: dict[str, float], doubts: dict[str, Doubt]) -> None:
        names = request.names
        data = [word for at, _, codec in request.tags for word in codec.encode(raws[names[at]])]
        try:
            taken = await self._write_block(request, data)
        except RefusedError as refusal:
            doubts |= dict.fromkeys(names, Doubt("refused", str(refusal)))
            if _may_be_one_tag(request, refusal):
                for name in names:
                    await self._put(self._puts((name,))[0], raws, doubts)
            return
        for name in names:
            del doubts[name]
        if taken != data:
            raw = request.tags[0][2].decode(taken)
            doubts[names[0]] = Doubt("changed", "the device took another value", raw)

    async def _write_block(self, block: Block, data: list[int]) -> list[int]:
        """Return the words that the device took."""
        name = block.names[0]
        singly = name in self._singly
        try:
            return await self._write_by(singly, block, data)
        except RefusedError as refusal:
            # Many devices have only one of the two functions that can write a single address.
            chosen = self._written[name].write_function
            if refusal.code != messages.ILLEGAL_FUNCTION or block.count > 1 or chosen:
                raise
        taken = await self._write_by(not singly, block, data)
        self._singly ^= {name}
        self._puts.cache_clear()
        return taken

    async def _write_by(self, singly: bool, block: Block, data: list[int]) -> list[int]:
        if not singly:
            request = messages.write_request(block, data)
            messages.echoed(request, await self._ask(block, request))
            return data
        requests = [messages.single_write_request(block, *each) for each in enumerate(data)]
        return [messages.echoed(each, await self._ask(block, each)) for each in requests]

    async def _ask(self, block: Block, request: bytes) -> bytes:
        """Raises RefusedError. A busy device is asked again while there is time."""
        dialogue, framing = self._dialogue, self._framing
        pauses = iter(_BUSY_PAUSES)
        while True:
            reply = await dialogue.ask(framing.wrap(block.device, request), framing.take)
            assert reply
            if not reply[0] & EXCEPTION:
                return reply
            pause = next(pauses, math.inf)
            if reply[1] != messages.BUSY or dialogue.left < 4 * pause:
                raise RefusedError(reply[1])
            dialogue.left -= pause
            await asyncio.sleep(pause)


def _may_be_one_tag(block: Block, refusal: RefusedError) -> bool:
    return len(block.names) > 1 and refusal.code not in (messages.BUSY, *messages.UNREACHED)
