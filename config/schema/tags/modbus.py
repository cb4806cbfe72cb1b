"""The registers and coils of a Modbus device."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...settings import refuse
from .common import DeviceSettings, Tag, Whole

Table = Literal["coil", "discrete", "input", "holding"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Type = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bit"]
DeviceId = Annotated[Whole, Field(ge=0, le=255)]
Place = Annotated[Whole, Field(ge=0, le=65535)]

_TABLE_OF_DIGIT: dict[int, Table] = {0: "coil", 1: "discrete", 3: "input", 4: "holding"}


class ModbusTag(Tag):
    """Once parsed, it has a table and an address, even if it was given by `reference`."""

    table: Table = Field(description="Which of the device's four tables holds the value.")
    address: Place = Field(description="The address as it is sent, counted from 0.")
    type: Type = Field(description="How the number is stored.")
    order: Order = Field(
        default="ABCD", description="The order of its bytes; ABCD is high word first."
    )
    bit: Annotated[Whole, Field(ge=0, le=15)] | None = Field(
        default=None, description="One bit of a register, to read only."
    )
    device: DeviceId | None = Field(default=None, description="The device id, where it differs.")
    reference: Whole | None = Field(
        default=None, description="A number such as 40001, in place of the table and the address."
    )
    read_address: Place | None = Field(
        default=None, description="Where an output is read, if not where it is written."
    )
    write_function: Literal[5, 6, 15, 16] | None = Field(
        default=None,
        description="5 or 15 for a coil, 6 or 16 for a register, where the device insists.",
    )

    @property
    def size(self) -> int:
        """In registers, or in bits for a coil or a discrete input."""
        return 1 if self.type == "bit" else int(self.type[-2:]) // 16

    @property
    def in_registers(self) -> bool:
        return self.table in ("input", "holding")

    @property
    def read_at(self) -> int:
        return self.address if self.read_address is None else self.read_address

    def _whereabouts(self) -> list[str]:
        parts = [f"device {self.device}", f"{self.table} {self.address}"]
        if self.read_address is not None:
            parts.append(f"read at {self.read_address}")
        if self.bit is not None:
            parts.append(f"bit {self.bit}")
        elif self.in_registers:
            parts.append(self.type + f" {self.order}" * (self.size > 1 or self.order != "ABCD"))
        return parts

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
        for key, start in (("address", self.address), ("read_address", self.read_at)):
            if start + self.size > 65536:
                problem = f"a {self.type} takes {'two' if self.size == 2 else 'four'} registers"
                raise refuse(key, problem, f"Give {65536 - self.size} or less.")
        if self.in_registers and self.write_function in (5, 15):
            raise refuse("write_function", "this function writes coils", "Give 6 or 16.")
        if self.read_address is not None and not self.read:
            raise refuse("read_address", "`read` is false", "Keep one of the two.")
        return self


def _locate(reference: object) -> tuple[Table, int]:
    """Read the notation of manuals: a digit for the table, then four or five that count from 1."""
    if type(reference) is int and reference > 0:
        digit, number = divmod(reference, 10_000 if reference < 100_000 else 100_000)
        if digit in _TABLE_OF_DIGIT and 1 <= number <= 65536:
            return _TABLE_OF_DIGIT[digit], number - 1
    remedy = "Write one such as 40001, 400001, 30001, 10001 or 1; or give `table` and `address`."
    raise refuse("reference", f"{reference!r} is no Modbus reference", remedy)


class ModbusSettings(DeviceSettings):
    protocol = "modbus"
    schemes = ("modbus", "modbus-rtu", "modbus-rtu-tcp", "modbus-ascii")

    device: DeviceId = Field(default=1, description="The device id, also called unit or slave id.")
    write_function: Literal[6, 16] = Field(
        default=16, description="16 writes registers together, and 6 one at a time."
    )
    registers_per_request: Annotated[Whole, Field(ge=2, le=125)] = Field(
        default=125, description="The most registers that neighbouring tags share in one request."
    )
    tags: dict[str, ModbusTag] = Field(default_factory=dict, description="Each signal's place.")

    def unit_of(self, tag: ModbusTag) -> int:
        return self.device if tag.device is None else tag.device

    def writes_singly(self, tag: ModbusTag) -> bool:
        return (tag.write_function or self.write_function) in (5, 6)

    def occupied(self, tag: ModbusTag, is_written: bool) -> Sequence[Hashable]:
        # Where outputs are not read at their own address, an input may be read there.
        written, read = [("written", tag.address)], [("read", tag.read_at)]
        sides = written * is_written + read * tag.read
        return [
            (self.unit_of(tag), tag.table, side, address, bit)
            for side, start in sides
            for address in range(start, start + tag.size)
            for bit in (range(16) if tag.bit is None else [tag.bit])
        ]
