"""Modbus requests, and what their replies must look like. A misfit raises LinkError."""

import struct
from collections.abc import Sequence

from ..core.contract import LinkError
from .registers import Block

ILLEGAL_FUNCTION, BUSY = 1, 6
WRONG_REQUEST = (1, 2, 3)
UNREACHED = (10, 11)  # a gateway says so

_READS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "no device with this id answers",
}
_ON = 0xFF00


class RefusedError(Exception):
    """The device has answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(
            f"device exception {code} ({_EXCEPTIONS.get(code, 'not a standard code')})"
        )
        self.code = code


def read_request(block: Block) -> bytes:
    return struct.pack(">BHH", _READS[block.table], block.address, block.count)


def read_data(block: Block, reply: bytes) -> Sequence[int]:
    size = 2 * block.count if block.in_registers else (block.count + 7) // 8
    if reply[1] != size or len(reply) != 2 + size:
        raise LinkError("the reply has the wrong length")
    if block.in_registers:
        return struct.unpack_from(f">{block.count}H", reply, 2)
    bits = int.from_bytes(reply[2:], "little")
    return [bits >> index & 1 for index in range(block.count)]


def write_request(block: Block, data: Sequence[int]) -> bytes:
    """Function 16, or 15 for coils."""
    if block.in_registers:
        content = struct.pack(f">{len(data)}H", *data)
    else:
        bits = sum(bit << index for index, bit in enumerate(data))
        content = bits.to_bytes((len(data) + 7) // 8, "little")
    function = 16 if block.in_registers else 15
    return struct.pack(">BHHB", function, block.address, len(data), len(content)) + content


def single_write_request(block: Block, index: int, word: int) -> bytes:
    """Function 6, or 5 for a coil."""
    function, word = (6, word) if block.in_registers else (5, _ON * word)
    return struct.pack(">BHH", function, block.address + index, word)


def echoed(request: bytes, reply: bytes) -> int:
    """Check the reply to a write. Return the word or bit that a single write says it took."""
    repeated = 3 if request[0] in (5, 6) else 5
    if len(reply) != 5 or reply[:repeated] != request[:repeated]:
        raise LinkError("the reply belongs to another write")
    word = int.from_bytes(reply[3:])
    return int(bool(word)) if request[0] == 5 else word
