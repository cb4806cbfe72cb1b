"""The table `[devices]`, and the one device that `[modbus]` or `[opcua]` stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, PlainValidator

from ..errors import InputError, Key
from ..settings import Settings, refuse
from .tags import (
    EXPIRED,
    TRIP,
    DeviceSettings,
    ModbusSettings,
    OpcuaSettings,
    TextSettings,
    protocol_of,
)

if TYPE_CHECKING:
    from .rig import RigSettings

SOLE_DEVICE = "plc"  # the name of the device of a rig without [devices]


class _Located(Settings):
    url: str = Field(description="Where the device is reached; its start names the protocol.")


class ModbusDevice(ModbusSettings, _Located):
    pass


class OpcuaDevice(OpcuaSettings, _Located):
    pass


class TextDevice(TextSettings, _Located):
    pass


DeviceTable = ModbusDevice | OpcuaDevice | TextDevice
DEVICE_TABLES: dict[str | None, type[DeviceTable]] = {
    table.protocol: table for table in (ModbusDevice, OpcuaDevice, TextDevice)
}


def _by_its_url(given: Any) -> DeviceTable:
    """No message repeats the URL, in case it holds a secret."""
    forms = 'Write one such as "modbus://HOST:502", "opc.tcp://HOST:4840" or "text://HOST:PORT".'
    if not isinstance(given, Mapping):
        raise ValueError("a device is a table. Give it a `url` and `tags`")
    if not isinstance(url := given.get("url"), str):
        raise refuse("url", "a device needs its URL, as text in quotes", forms)
    if "@" in url:
        raise refuse("url", "a URL must not hold a user or a password", "Remove it.")
    if not (table := DEVICE_TABLES.get(protocol_of(url))):
        raise refuse("url", "this is not the URL of a device", forms)
    try:
        return table.parse(given)
    except InputError as error:
        raise ValueError(error) from None


AnyDevice = Annotated[DeviceTable, PlainValidator(_by_its_url, json_schema_input_type=DeviceTable)]


@dataclass(frozen=True)
class Device:
    name: str
    key: Key  # of its table in the rig file
    url: str  # empty for the sole device, which gets it from --connect
    settings: DeviceSettings
    sensors: tuple[str, ...]
    actuators: tuple[str, ...]
    status_tags: frozenset[str]  # such as `heartbeat` and `remote`
    dispensable: bool  # whether a run can do without it

    @property
    def source(self) -> str:
        """The source of the events about its link."""
        return self.name if self.url else "link"

    @property
    def title(self) -> str:
        """What a message calls it."""
        return self.name if self.url else "the PLC"


def devices_of(settings: "RigSettings", protocol: str | None = None) -> dict[str, Device]:
    """Return `[devices]`, or else the sole device: of `protocol`, or of the table that has tags."""
    if settings.devices:
        return {
            name: _device(settings, name, ("devices", name), table.url, table)
            for name, table in settings.devices.items()
        }
    protocol = protocol or (
        "opcua" if settings.opcua.tags and not settings.modbus.tags else "modbus"
    )
    sole = _device(settings, SOLE_DEVICE, (protocol,), "", getattr(settings, protocol))
    return {SOLE_DEVICE: sole}


def _device(rig: "RigSettings", name: str, key: Key, url: str, table: DeviceSettings) -> Device:
    sensors = tuple(sensor for sensor in rig.measured if sensor in table.tags or not url)
    actuators = tuple(actuator for actuator in rig.actuators if actuator in table.tags or not url)
    status = frozenset(table.tags).difference(rig.sensors, rig.actuators)
    needed = any(rig.sensors[sensor].on_bad == "trip" for sensor in sensors)
    dispensable = not (needed or actuators or status & {TRIP, EXPIRED})
    return Device(name, key, url, table, sensors, actuators, status, dispensable)
