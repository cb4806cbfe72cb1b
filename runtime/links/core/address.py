"""The URL of a device. No message repeats a URL, in case it holds a secret."""

from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, unquote, urlsplit

from ....config.errors import InputError, under, unknown
from ....config.schema.tags import SCHEMES
from ....config.schema.tags import Protocol as Protocol

USER_VARIABLE, PASSWORD_VARIABLE = "REACTORLOOP_OPCUA_USER", "REACTORLOOP_OPCUA_PASSWORD"

_FORMS = (
    "Write modbus://HOST:PORT, modbus-rtu://DEVICE?baud=19200&parity=E, modbus-ascii://DEVICE, "
    "modbus-rtu-tcp://HOST:PORT, opc.tcp://HOST:PORT, text://HOST:PORT or "
    "text-serial://DEVICE?baud=9600."
)
_PORTS = {"modbus": 502, "modbus-rtu-tcp": 502, "opc.tcp": 4840}
_SERIAL_DEFAULTS = {
    "modbus-rtu": {"baud": "19200", "parity": "E"},
    "modbus-ascii": {"baud": "19200", "parity": "E"},
    "text-serial": {"baud": "9600", "parity": "N"},
}
_SERIAL_CHOICES = {
    "parity": ("E", "O", "N"),
    "bits": ("8", "7"),
    "stopbits": ("1", "2"),
    "echo": ("FALSE", "TRUE"),
    "rtscts": ("FALSE", "TRUE"),
}


@dataclass(frozen=True)
class SerialLine:
    baud: int
    parity: str
    stopbits: int
    echo: bool  # the adapter hears itself
    bits: int = 8
    rtscts: bool = False

    def seconds(self, characters: float) -> float:
        """Return how long so many characters take, at most."""
        return 11 * characters / self.baud


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str  # or the serial device
    port: int = 0
    path: str = ""
    serial: SerialLine | None = None

    @property
    def protocol(self) -> Protocol:
        return SCHEMES[self.scheme]

    @property
    def line(self) -> tuple[str, int]:
        """What devices that share a socket or a serial port have in common."""
        return self.host, self.port

    def on_port(self, port: int) -> "Address":
        return replace(self, port=port)

    def __str__(self) -> str:
        if line := self.serial:
            options = "&stopbits=2" * (line.stopbits == 2) + "&echo=true" * line.echo
            options += f"&bits={line.bits}" * (line.bits != _usual_bits(self.scheme, line.parity))
            options += "&rtscts=true" * line.rtscts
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
        if scheme in _SERIAL_DEFAULTS:
            device, _, query = rest.partition("?")
            if not device or "://" in unquote(device):
                raise InputError("the serial device is missing", _FORMS)
            return Address(scheme, unquote(device), serial=_serial_line(scheme, query))
        if scheme not in SCHEMES:
            raise InputError("this is not the URL of a PLC or an instrument", _FORMS)
        try:
            parts = urlsplit(url.strip())
            host, port = parts.hostname, _PORTS.get(scheme) if parts.port is None else parts.port
            if port is None or not host or not host.encode("idna"):
                raise ValueError
        except ValueError:
            raise InputError("the host or the port is missing or malformed", _FORMS) from None
        if parts.query or parts.fragment or (scheme != "opc.tcp" and parts.path.strip("/")):
            remedy = "Remove it."
            remedy += " A device id goes in the rig, as `device`." * (SCHEMES[scheme] == "modbus")
            raise InputError("something follows the port", remedy)
        return Address(scheme, host, port, parts.path if scheme == "opc.tcp" else "")


def _usual_bits(scheme: str, parity: str) -> int:
    return 7 if scheme == "modbus-ascii" and parity != "N" else 8


def _serial_line(scheme: str, query: str) -> SerialLine:
    options = {name: choices[0] for name, choices in _SERIAL_CHOICES.items()}
    options |= _SERIAL_DEFAULTS[scheme]
    given = {name: value.upper() for name, value in parse_qsl(query, keep_blank_values=True)}
    for name in given:
        if name not in options:
            raise unknown("option", name, options)
    options |= given
    options["bits"] = given.get("bits", str(_usual_bits(scheme, options["parity"])))
    for name, choices in _SERIAL_CHOICES.items():
        if options[name] not in choices:
            raise InputError(f"{name} cannot be that", f"Choose from: {', '.join(choices)}.")
    baud = options["baud"]
    if not (baud.isdecimal() and len(baud) < 9 and int(baud)):
        raise InputError("baud is no speed", "Write one such as baud=19200.")
    if scheme == "modbus-rtu" and options["bits"] != "8":
        raise InputError("Modbus RTU has 8 bits", "Remove `bits`, or write modbus-ascii://.")
    echo, rtscts = (options[name] == "TRUE" for name in ("echo", "rtscts"))
    stopbits, bits = int(options["stopbits"]), int(options["bits"])
    return SerialLine(int(baud), options["parity"], stopbits, echo, bits, rtscts)
