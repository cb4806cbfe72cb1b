"""The tables `[modbus]` and `[opcua]`: where a PLC keeps each signal."""

import base64
import re
import uuid
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from ..errors import Key
from ..settings import Number, PositiveDuration, Settings, refuse

HEARTBEAT, ALARM, TRIP, PLC_HEARTBEAT = "heartbeat", "alarm", "trip", "plc_heartbeat"
STATUS_TAGS = (HEARTBEAT, ALARM, TRIP, PLC_HEARTBEAT)
READBACK = ".readback"  # follows an actuator's name

Table = Literal["coil", "discrete", "input", "holding"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Whole = Annotated[int, Field(strict=True)]
DeviceId = Annotated[Whole, Field(ge=0, le=255)]

_TABLE_OF_DIGIT: dict[int, Table] = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}
_NODE_ID = re.compile(r"(?:ns\s*=\s*(\d+)\s*;|nsu\s*=\s*([^;]+?)\s*;)?\s*([isgb])\s*=\s*(.+)")


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("the scale is zero. Give the value of one raw step")
    return scale


class Tag(Settings):
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    offset: Number = 0.0
    readback: Self | None = None


class ModbusTag(Tag):
    """Once parsed, it has a table and an address, even if it was given by `reference`."""

    table: Table
    address: Annotated[Whole, Field(ge=0, le=65535)]
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "bit"]
    order: Order = "ABCD"
    bit: Annotated[Whole, Field(ge=0, le=15)] | None = None
    device: DeviceId | None = None
    reference: Whole | None = None

    @property
    def size(self) -> int:
        """In registers, or in bits for a coil or a discrete input."""
        return 2 if self.type.endswith("32") else 1

    @property
    def in_registers(self) -> bool:
        return self.table in ("input", "holding")

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if "reference" in given:
            if "address" in given:
                raise refuse("reference", "`address` is given too", "Keep one of the two.")
            table, address = _locate(given["reference"])
            if given.get("table", table) != table:
                problem = f"{given['reference']} is in the table {table!r}"
                raise refuse("reference", problem, "Correct it, or give `address` instead.")
            given = {**given, "table": table, "address": address}
        if given.get("table") in ("coil", "discrete") or "bit" in given:
            given = {"type": "bit", **given}
        return given

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if not self.in_registers and (self.type != "bit" or self.bit is not None):
            key = "type" if self.bit is None else "bit"
            raise refuse(key, f"the table {self.table!r} holds single bits", "Remove this key.")
        if self.in_registers and (self.type == "bit") != (self.bit is not None):
            remedy = 'Give `type = "bit"` and `bit = 0` to 15 together, or neither.'
            raise refuse("bit", "a register holds 16 bits", remedy)
        if self.address + self.size > 65536:
            raise refuse("address", f"a {self.type} takes two registers", "Give 65534 or less.")
        return self


def _locate(reference: object) -> tuple[Table, int]:
    """Read the notation of manuals: a digit for the table, then four or five that count from 1."""
    if type(reference) is int and reference > 0:
        digit, number = divmod(reference, 10_000 if reference < 100_000 else 100_000)
        if digit in _TABLE_OF_DIGIT and 1 <= number <= 65536:
            return _TABLE_OF_DIGIT[digit], number - 1
    remedy = "Write one such as 40001, 400001, 30001, 10001 or 1; or give `table` and `address`."
    raise refuse("reference", f"{reference!r} is no Modbus reference", remedy)


class NodeName(NamedTuple):
    namespace: int | str  # an index or a URI
    identifier: int | str | uuid.UUID | bytes


def parse_node(text: str) -> NodeName:
    """Read an OPC UA node id, keeping its quotes. Raises ValueError."""
    try:
        if match := _NODE_ID.fullmatch(text.strip()):
            index, uri, kind, name = match.groups()
            namespace = uri.replace("%3B", ";") if uri else int(index or 0)
            if int(index or 0) < 2**16 and (kind != "i" or 0 <= int(name) < 2**32):
                if kind == "b":
                    return NodeName(namespace, base64.b64decode(name, validate=True))
                return NodeName(namespace, {"i": int, "s": str, "g": uuid.UUID}[kind](name))
    except ValueError:
        pass
    raise ValueError(f"{text!r} is no node id. Write one such as 'ns=3;i=7' or 'nsu=urn:lab;s=T'")


def _node_id(text: str) -> str:
    parse_node(text)
    return text.strip()


class OpcuaTag(Tag):
    node: Annotated[str, AfterValidator(_node_id)]

    @model_validator(mode="before")
    @classmethod
    def _text_is_the_node(cls, given: Any) -> Any:
        return {"node": given} if isinstance(given, str) else given


class ModbusSettings(Settings):
    device: DeviceId = 1
    write_function: Literal[6, 16] = 16
    registers_per_request: Annotated[Whole, Field(ge=2, le=125)] = 125
    timeout: PositiveDuration | None = None
    tags: dict[str, ModbusTag] = Field(default_factory=dict)


class OpcuaSettings(Settings):
    security: Literal["none", "Basic256Sha256"] = "none"
    server_certificate: str | None = None  # a file, or a SHA-256 fingerprint
    timeout: PositiveDuration | None = None
    tags: dict[str, OpcuaTag] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _pin_is_used(self) -> Self:
        if self.server_certificate and self.security == "none":
            problem = "without security, the server's certificate proves nothing"
            raise refuse("server_certificate", problem, 'Add `security = "Basic256Sha256"`.')
        return self


AnyTag = TypeVar("AnyTag", bound=Tag)


def flattened(tags: Mapping[str, AnyTag]) -> dict[str, AnyTag]:
    """Return the tags, each followed by any read-back as `NAME.readback`."""
    flat = {}
    for name, tag in tags.items():
        flat[name] = tag
        if tag.readback:
            flat[name + READBACK] = tag.readback
    return flat


def tag_key(protocol: str, name: str) -> Key:
    return (protocol, "tags", *name.split("."))
