"""The three ways to wrap a Modbus message, and how to find its reply among other bytes.

pymodbus's client takes any well-formed frame for the reply, so only its framers are used.
"""

import re
import struct
from itertools import count
from typing import Protocol

from pymodbus.framer import FramerAscii, FramerRTU
from pymodbus.pdu import DecodePDU

from ..core.contract import LinkError

EXCEPTION = 0x80  # added to the function, in a refusal

_HEADER = struct.Struct(">HHHB")
_ASCII_FRAME = re.compile(rb":((?:[0-9A-Fa-f]{2}){4,})\r\n")
_numbers = count()  # one series, since devices may share a connection


class Framing(Protocol):
    def wrap(self, unit: int, request: bytes) -> bytes:
        """Return the frame of a request, which begins with its function."""

    def take(self, received: bytearray) -> bytes | None:
        """Remove and return the reply to the last request, once it is there. Raises LinkError."""


class Tcp:
    def __init__(self) -> None:
        self._number = self._unit = self._function = 0

    def wrap(self, unit: int, request: bytes) -> bytes:
        self._number, self._unit, self._function = next(_numbers) % 65535 + 1, unit, request[0]
        return _HEADER.pack(self._number, 0, len(request) + 1, unit) + request

    def take(self, received: bytearray) -> bytes | None:
        while len(received) >= _HEADER.size:
            number, protocol, length, unit = _HEADER.unpack_from(received)
            if protocol or not 3 <= length <= 254:
                received.clear()
                raise LinkError("the reply is not Modbus")
            if len(received) < 6 + length:
                break
            frame = bytes(received[: 6 + length])
            del received[: 6 + length]
            if number not in (self._number, 0):  # some devices number every reply 0
                continue
            # Only another frame can follow; else this one was not as long as it said.
            whole = frame.startswith(received) or received[2:5] == bytes(3)
            if not whole or frame[7] & ~EXCEPTION != self._function or self._unit not in (unit, 0):
                received.clear()
                raise LinkError("the reply is not Modbus, or belongs to another request")
            return frame[7:]
        return None


class Rtu:
    """It passes over noise, such as the zero byte that some adapters put first."""

    def __init__(self) -> None:
        self._framer = FramerRTU(DecodePDU(False))
        self._unit = self._function = 0

    def wrap(self, unit: int, request: bytes) -> bytes:
        self._unit, self._function = unit, request[0]
        return self._framer.encode(request, unit, 0)

    def take(self, received: bytearray) -> bytes | None:
        start = -1
        while 0 <= (start := received.find(self._unit, start + 1)) <= len(received) - 5:
            function = received[start + 1]
            if function & ~EXCEPTION != self._function:
                continue
            size = 5 if function & EXCEPTION else 8 if function > 4 else 5 + received[start + 2]
            frame = bytes(received[start : start + size])
            if len(frame) == size and FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                del received[: start + size]
                return frame[1:-2]
        return None


class Ascii:
    def __init__(self) -> None:
        self._framer = FramerAscii(DecodePDU(False))
        self._unit = self._function = 0

    def wrap(self, unit: int, request: bytes) -> bytes:
        self._unit, self._function = unit, request[0]
        return self._framer.encode(request, unit, 0)

    def take(self, received: bytearray) -> bytes | None:
        for match in _ASCII_FRAME.finditer(bytes(received)):
            frame = bytes.fromhex(match[1].decode())
            ours = (frame[0], frame[1] & ~EXCEPTION) == (self._unit, self._function)
            if ours and FramerAscii.check_LRC(frame[:-1], frame[-1]):
                del received[: match.end()]
                return frame[1:-1]
        return None


FRAMINGS: dict[str, type[Framing]] = {
    "modbus": Tcp,
    "modbus-rtu": Rtu,
    "modbus-rtu-tcp": Rtu,
    "modbus-ascii": Ascii,
}
