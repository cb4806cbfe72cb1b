"""The virtual PLC's servers: every framing and kind of tag, and OPC UA security."""

import asyncio
import hashlib
import re
import shutil
from contextlib import asynccontextmanager

import pytest
from asyncua import Client
from opcua_device import node, opcua_heater
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from wire import HEATER_TAGS, LONG, heater, opened, until

from reactorloop.runtime import InputError, load_rig, serve_plc, survey
from support import cli


@asynccontextmanager
async def serving(rig, url, **options):
    ready = []
    server = asyncio.create_task(serve_plc(rig, url, ready=ready.extend, **options))
    try:
        await until(lambda: ready or server.done())
        yield (ready or await server)[0]
    finally:
        server.cancel()
        await asyncio.wait([server])


@pytest.mark.parametrize(
    ("scheme", "unit"), [("modbus", 0), ("modbus", 255), ("modbus-rtu-tcp", 1)]
)
async def test_pymodbus_reads_what_was_written_at_another_address(scheme, unit):
    rig = heater(heater=HEATER_TAGS["heater"] | {"read_address": 512}, heartbeat={"reference": 1})
    framer = FramerType.SOCKET if scheme == "modbus" else FramerType.RTU
    async with serving(rig, f"{scheme}://127.0.0.1:0") as url, opened(rig, url) as link:
        await link.write([25], 1, False)
        port = int(url.rpartition(":")[2])
        async with AsyncModbusTcpClient(
            "127.0.0.1", port=port, framer=framer, timeout=LONG
        ) as other:
            assert (await other.read_holding_registers(512, device_id=unit)).registers == [250]
            assert (await other.read_holding_registers(0, device_id=unit)).exception_code == 2
            assert (await other.read_coils(0, device_id=unit)).bits[0]


async def test_a_text_device_is_served_from_its_tags():
    tags = {"T": {"ask": "SI", "reply": r"^S [SD] +(\S+) g$"}}
    tags["heater"] = {"send": "Q {value:d}", "scale": 0.1, "answers": True, "ask": "R"}
    device = {"url": "text://127.0.0.1:0", "line_end": "\r", "reply_end": "\n", "tags": tags}
    async with serving(load_rig("heater-pi", {"devices.it": device}), None) as url:
        reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
        writer.write(b"Q 1.2.3\r\xff\rQ 255\rR\rSI\r")
        replies = [await reader.readline() for _ in range(3)]
        writer.close()
    assert replies == [b"\n", b"255.000000\n", b"S S 21.000000 g\n"]


@pytest.fixture
def certificates(tmp_path, monkeypatch):
    monkeypatch.setenv("REACTORLOOP_CERTIFICATES", str(tmp_path))
    return tmp_path


async def test_the_steps_of_security_are_rehearsed(certificates, monkeypatch):
    def secured(**keys):
        keys = {"security": "Aes256Sha256RsaPss"} | keys
        return opcua_heater({f"opcua.{key}": value for key, value in keys.items()})

    async def refusal(rig, words):
        with pytest.raises(InputError, match=words) as error:
            await survey(rig, url)
        return str(error.value)

    monkeypatch.setenv("REACTORLOOP_OPCUA_USER", "operator")
    monkeypatch.setenv("REACTORLOOP_OPCUA_PASSWORD", "right")
    async with serving(secured(), "opc.tcp://127.0.0.1:0", secure=True) as url:
        await refusal(opcua_heater(), 'without security.*"Aes256Sha256RsaPss"')
        await refusal(secured(security_mode="sign"), "does not offer .* signing alone")
        pin = re.search(r'= "(\w{64})"', await refusal(secured(), "is not pinned"))[1]
        assert pin == hashlib.sha256((certificates / "virtual-plc.der").read_bytes()).hexdigest()
        await refusal(rig := secured(server_certificate=pin), "refused our certificate")
        shutil.copy(certificates / "client.der", certificates / "virtual-plc-trusts")
        assert (await survey(rig, url)).tags["T"].value == 21
        monkeypatch.setenv("REACTORLOOP_OPCUA_PASSWORD", "wrong")
        await refusal(rig, "refused the login")


async def test_arrays_with_signing_alone_and_without_security_beside_it(certificates):
    tags = {name: {"node": node("All"), "index": i} for name, i in (("T", 0), ("heater", 2))}
    signed = {"opcua.security": "Aes128Sha256RsaOaep", "opcua.security_mode": "sign"}
    async with serving(opcua_heater(signed, **tags), "opc.tcp://127.0.0.1:0") as url:
        pin = {"opcua.server_certificate": str(certificates / "virtual-plc.der")}
        async with opened(opcua_heater(signed | pin, **tags), url) as link:
            await link.write([25], None, False)
        async with Client(url, timeout=LONG, watchdog_intervall=LONG) as client:
            index = await client.get_namespace_index("urn:lab:reactor")
            assert await client.get_node(f"ns={index};s=All").read_value() == [21, 0, 25]


def test_modbus_cannot_be_secured():
    shown = cli("plc", "heater-pi", "--secure", "--serve", "modbus://127.0.0.1:0")
    assert (shown.exit_code, "only OPC UA" in shown.stderr) == (2, True)
