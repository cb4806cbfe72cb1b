"""The protocols. Their libraries take long to import, so only those in use are."""

from importlib import import_module

from .core.line import Lines
from .core.on_change import OnChange
from .core.transport import Transport, Wiring

_TRANSPORTS = {"modbus": "ModbusTransport", "opcua": "OpcuaTransport", "text": "TextTransport"}


def new_transport(wiring: Wiring, lines: Lines) -> Transport:
    """Devices that are given the same `lines` share a socket or a port. Raises InputError."""
    protocol = wiring.address.protocol
    module = import_module(f".{protocol}.client", __package__)
    with wiring.rig.document.blamed():
        transport: Transport = getattr(module, _TRANSPORTS[protocol])(wiring, lines)
    if any(tag.write == "on-change" for tag in wiring.tags.values()):
        return OnChange(transport, wiring)
    return transport
