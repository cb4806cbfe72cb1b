import pytest

from reactorloop.runtime import InputError
from reactorloop.runtime.links.core.address import SerialLine, parse_address
from support import cli


@pytest.mark.parametrize(
    ("url", "whole"),
    [
        (" MODBUS://Plc ", "modbus://plc:502"),
        ("modbus://[::1]:5020/", "modbus://[::1]:5020"),
        ("opc.tcp://plc/UA/Server", "opc.tcp://plc:4840/UA/Server"),
        ("modbus-rtu://COM3", "modbus-rtu://COM3?baud=19200&parity=E"),
    ],
)
def test_defaults_are_filled_in(url, whole):
    assert str(parse_address(url)) == whole


def test_a_serial_line():
    address = parse_address("modbus-rtu:///dev/ttyUSB0?baud=9600&parity=n&stopbits=2&echo=true")
    assert (address.host, address.serial) == ("/dev/ttyUSB0", SerialLine(9600, "N", 2, True))
    assert parse_address(str(address)) == address


@pytest.mark.parametrize(
    "url",
    [
        *("plc:502", "http://plc", "modbus://", "modbus://plc:port", "modbus://plc:70000"),
        *("modbus://a..b", "modbus://plc/1", "opc.tcp://plc?password=x", "modbus-rtu://"),
        *("modbus-rtu://COM3?bawd=1", "modbus-rtu://COM3?baud=0", "modbus-rtu://COM3?parity=X"),
    ],
)
def test_a_bad_url_is_refused(url):
    with pytest.raises(InputError, match=r"^--connect: "):
        parse_address(url)


@pytest.mark.parametrize(
    "command", [("run", "--connect"), ("check", "--connect"), ("plc", "--serve")]
)
def test_a_password_in_a_url_is_refused_and_not_repeated(command):
    result = cli(command[0], "heater-pi", command[1], "opc.tcp://me:sesame@127.0.0.1:0")
    assert result.exit_code == 2
    assert "REACTORLOOP_OPCUA_PASSWORD" in result.stderr
    assert "sesame" not in result.output
