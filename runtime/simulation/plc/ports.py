"""What a protocol's server sees of the virtual PLC: one device's tags, as raw numbers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from functools import partial
from importlib import import_module
from typing import Any, Literal, Protocol

from ....config.errors import Key
from ....config.schema.raw_numbers import RawFormat, Toggle
from ....config.schema.tag_checks import mapped
from ....config.schema.tags import HEARTBEAT, PLC_HEARTBEAT, DeviceSettings
from ...links.core.address import Address
from ...links.core.tag_map import FINGERPRINT
from ...rig.rig import Rig
from ...signals import HEARTBEAT_LIMIT


class Port(Protocol):
    """Values are in the rig's units, and NaN when bad. `cycle` comes before each request."""

    @property
    def rig(self) -> Rig: ...
    @property
    def settings(self) -> DeviceSettings: ...
    @property
    def tags(self) -> Mapping[str, Any]: ...
    @property
    def key(self) -> Key: ...
    @property
    def fingerprint(self) -> int: ...
    @property
    def silent(self) -> bool: ...

    def cycle(self) -> None: ...
    def read(self, name: str) -> float: ...
    def accepts(self, name: str) -> bool: ...
    def write(self, name: str, value: float) -> None: ...


# Yields the address that is being served. Raises OSError or InputError.
Serving = Callable[[Sequence[Port], Address], AbstractAsyncContextManager[Address]]
# Whether the rig's OPC UA security is ignored, offered beside none, or insisted on.
Admission = Literal["open", "either", "secure"]


def serving_for(protocol: str, admission: Admission = "open") -> Serving:
    """Each protocol's library takes long to import, so only those in use are."""
    options = {"admission": admission} if protocol == "opcua" else {}
    return partial(import_module(f".{protocol}", __package__).serving, **options)


class Cell:
    """One tag of a port."""

    def __init__(self, port: Port, name: str, stored: RawFormat) -> None:
        self.port, self.name, self.tag = port, name, port.tags[name]
        self.format = mapped(port.rig.settings, name, stored, self.tag.invert)

    @property
    def writable(self) -> bool:
        return self.port.accepts(self.name)

    def value(self) -> float:
        """Raises SimulationError once the plant cannot go on."""
        value = self.port.fingerprint if self.name == FINGERPRINT else self.port.read(self.name)
        return value % 2 if self.name == PLC_HEARTBEAT and self.format.type == "bit" else value

    def get(self) -> float:
        return self.format.raw(self.value())

    def set(self, raw: float) -> None:
        if not isinstance(self.format, Toggle):
            self.port.write(self.name, self.format.value(raw))
        elif raw != self.get():
            self.beat()

    def beat(self) -> None:
        """Count a heartbeat that carries no count."""
        self.port.write(HEARTBEAT, (self.port.read(HEARTBEAT) + 1) % (HEARTBEAT_LIMIT + 1))
