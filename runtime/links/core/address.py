"""The URL of a PLC. No message repeats a URL, in case it holds a secret."""

from dataclasses import dataclass, replace
from typing import Literal
from urllib.parse import parse_qsl, unquote, urlsplit

from ....config.errors import InputError, under, unknown

Protocol = Literal["modbus", "opcua"]
USER_VARIABLE, PASSWORD_VARIABLE = "REACTORLOOP_OPCUA_USER", "REACTORLOOP_OPCUA_PASSWORD"

_FORMS = "Write modbus://HOST:PORT, modbus-rtu://DEVICE?baud=19200&parity=E or opc.tcp://HOST:PORT."
_PORTS = {"modbus": 502, "opc.tcp": 4840}
_SERIAL_CHOICES = {"parity": ("E", "O", "N"), "stopbits": ("1", "2"), "echo": ("FALSE", "TRUE")}


@dataclass(frozen=True)
class SerialLine:
    baud: int
    parity: str
    stopbits: int
    echo: bool  # the adapter hears itself


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str  # or the serial device
    port: int = 0
    path: str = ""
    serial: SerialLine | None = None

    @property
    def protocol(self) -> Protocol:
        return "opcua" if self.scheme == "opc.tcp" else "modbus"

    def on_port(self, port: int) -> "Address":
        return replace(self, port=port)

    def __str__(self) -> str:
        if line := self.serial:
            options = "&stopbits=2" * (line.stopbits == 2) + "&echo=true" * line.echo
            return f"{self.scheme}://{self.host}?baud={line.baud}&parity={line.parity}{options}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


def parse_address(url: str, option: str = "--connect") -> Address:
    """Raises InputError, which blames `option`."""
    with under(option):
        if "@" in url:
            remedy = f"Remove it. OPC UA takes both from {USER_VARIABLE} and {PASSWORD_VARIABLE}."
            raise InputError("a URL must not hold a user or a password", remedy)
        scheme, _, rest = url.strip().partition("://")
        scheme = scheme.lower()
        if scheme == "modbus-rtu":
            device, _, query = rest.partition("?")
            if not device or "://" in unquote(device):
                raise InputError("the serial device is missing", _FORMS)
            return Address(scheme, unquote(device), serial=_serial_line(query))
        if scheme not in _PORTS:
            raise InputError("this is not the URL of a PLC", _FORMS)
        try:
            parts = urlsplit(url.strip())
            host, port = parts.hostname, _PORTS[scheme] if parts.port is None else parts.port
            if not host or not host.encode("idna"):
                raise ValueError
        except ValueError:
            raise InputError("the host or the port is missing or malformed", _FORMS) from None
        if parts.query or parts.fragment or (scheme == "modbus" and parts.path.strip("/")):
            remedy = "Remove it. A device id goes in the rig, as [modbus] device."
            raise InputError("something follows the port", remedy)
        return Address(scheme, host, port, parts.path if scheme == "opc.tcp" else "")


def _serial_line(query: str) -> SerialLine:
    options = {"baud": "19200"} | {name: choices[0] for name, choices in _SERIAL_CHOICES.items()}
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name not in options:
            raise unknown("option", name, options)
        options[name] = value.upper()
    for name, choices in _SERIAL_CHOICES.items():
        if options[name] not in choices:
            raise InputError(f"{name} cannot be that", f"Choose from: {', '.join(choices)}.")
    baud = options["baud"]
    if not (baud.isdecimal() and len(baud) < 9 and int(baud)):
        raise InputError("baud is no speed", "Write one such as baud=19200.")
    stopbits = int(options["stopbits"])
    return SerialLine(int(baud), options["parity"], stopbits, options["echo"] == "TRUE")
