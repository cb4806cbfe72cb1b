"""Closed loops against other vendors' protocol stacks. tests/peers/install provides them."""

import asyncio
import json
import os
import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from instruments import connected, put, readings
from opcua_device import opcua_heater
from wire import LONG, Cable, heater, link_to, opened, scans, until

from reactorloop.runtime import InputError, load_rig, run, serve_plc
from support import ROOT

PEERS = ROOT / "tests" / "peers"
NODE_MODULES = ROOT / ".venv" / "peers" / "node_modules"
PASSWORD = "open-sesame-42"
# The peers' heater settles at -5 + 0.7 u, so 30 degC takes 50 %.
LOOP = {
    "loops.temperature.controller": {"type": "pid", "gain": 1.5, "integral_time": 4},
    "setpoints.T": 30,
}


def require(present, what):
    if not present:
        problem = f"{what} is missing; tests/peers/install provides it"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(problem)


def node(*arguments):
    require(shutil.which("node") and (NODE_MODULES / "node-opcua").exists(), "node-opcua")
    environment = os.environ | {"NODE_PATH": str(NODE_MODULES), "PASSWORD": PASSWORD}
    return {"args": ["node", *map(str, arguments)], "env": environment}


@contextmanager
def peer(**command):
    """Yield the process, with its output gathering in `lines`."""
    pipe = subprocess.PIPE
    with subprocess.Popen(**command, stdin=pipe, stdout=pipe, text=True) as process:
        process.lines = []
        reader = threading.Thread(target=lambda: [process.lines.append(x) for x in process.stdout])
        reader.start()
        try:
            yield process
        finally:
            process.kill()
            reader.join()


def said(process, word):
    return [line.split()[1:] for line in process.lines if line.split()[:1] == [word]]


async def holds_30_degrees(rig, url, server):
    trace = await scans(rig, link_to(rig, url), 60)
    assert trace.summary.succeeded
    assert trace["T"][0] == -5
    assert trace["T"][-1] == pytest.approx(30, abs=0.11)
    await until(lambda: said(server, "heater")[-1:] == [["0"]])
    assert float(said(server, "heater")[-2][0]) == pytest.approx(50, abs=0.5)
    assert [int(count) for (count,) in said(server, "heartbeat")] == list(range(1, 61))
    return trace


@pytest.fixture(scope="module")
def libmodbus(tmp_path_factory):
    require(shutil.which("cc") and Path("/usr/include/modbus/modbus.h").exists(), "libmodbus-dev")
    program = tmp_path_factory.mktemp("libmodbus") / "heater"
    subprocess.run(["cc", PEERS / "heater.c", "-o", program, "-lmodbus", "-lm"], check=True)
    return program


@pytest.fixture
async def null_modem():
    """Two serial ports, joined."""
    loop, ends = asyncio.get_running_loop(), [os.openpty(), os.openpty()]
    for (here, _), (there, _) in (ends, ends[::-1]):
        loop.add_reader(here, lambda a=here, b=there: os.write(b, os.read(a, 512)))
    yield [os.ttyname(port) for _, port in ends]
    for here, port in ends:
        loop.remove_reader(here)
        os.close(here)
        os.close(port)


@pytest.mark.parametrize("serial", [False, True], ids=["tcp", "rtu"])
async def test_a_loop_through_libmodbus(libmodbus, null_modem, serial):
    rig = heater(LOOP, heater={"reference": 40001, "type": "float32", "order": "CDAB"})
    with peer(args=[libmodbus, *null_modem[:serial]]) as server:
        await until(lambda: server.lines)
        url = f"modbus://127.0.0.1:{int(server.lines[0])}"
        url = f"modbus-rtu://{null_modem[1]}?baud=115200&parity=N" if serial else url
        await holds_30_degrees(rig, url, server)


async def test_a_loop_through_node_opcua_from_first_contact(tmp_path, monkeypatch):
    monkeypatch.setenv("REACTORLOOP_CERTIFICATES", str(tmp_path / "ours"))
    monkeypatch.setenv("REACTORLOOP_OPCUA_USER", "operator")
    monkeypatch.setenv("REACTORLOOP_OPCUA_PASSWORD", "wrong")

    def secure(pin=None):
        pinned = {"opcua.server_certificate": pin} if pin else {}
        return opcua_heater(LOOP | {"opcua.security": "Basic256Sha256"} | pinned)

    async def refusal(rig, words):
        with pytest.raises(InputError, match=words) as error:
            await run(rig, url, duration=1)
        return str(error.value)

    with peer(**node(PEERS / "heater.js", tmp_path / "theirs")) as server:
        await until(lambda: said(server, "ready"))
        ((port, certificate),) = said(server, "ready")
        url = f"opc.tcp://127.0.0.1:{port}"
        await refusal(opcua_heater(), "no connection without security")
        await refusal(secure("ab" * 32), "is not the pinned one")
        pin = re.search(r'= "(\w{64})"', await refusal(secure(), "is not pinned"))[1]
        await refusal(secure(pin), r"refused our certificate.*ours.client\.der")
        assert (tmp_path / "ours" / "client-key.pem").stat().st_mode & 0o077 == 0
        print(tmp_path / "ours" / "client.der", file=server.stdin, flush=True)
        await until(lambda: said(server, "trusted"))
        await refusal(secure(pin), "refused the login")
        assert not said(server, "heater") + said(server, "heartbeat")

        monkeypatch.setenv("REACTORLOOP_OPCUA_PASSWORD", PASSWORD)
        trace = await holds_30_degrees(secure(certificate), url, server)
        assert PASSWORD.encode() not in trace.summary.run.read_bytes()

        places = {"T": 2, "heater": 1}
        array = {n: {"node": "nsu=urn:lab:reactor;s=Array", "index": i} for n, i in places.items()}
        for policy, mode, before, value in (
            ("Aes128Sha256RsaOaep", "sign-and-encrypt", 2, 20),
            ("Aes256Sha256RsaPss", "sign", 20, 30),
        ):
            keys = {"security": policy, "security_mode": mode, "server_certificate": pin}
            async with connected(url, array, **keys) as link:
                assert await readings(link, "T", "heater") == {"T": 3, "heater": before}
                assert not await put(link, closing=True, heater=value)

        # This server has five sessions, and keeps each after its connection is lost.
        before = len(said(server, "session"))
        async with Cable(int(port)) as cable, opened(secure(pin), cable.opcua_url) as link:
            for _ in range(8):
                link.transport.abort()
                await until(lambda: link.connection.is_up)
                assert (await link.read()).statuses == ["good"]
        assert said(server, "session")[before:] == [["1"]]


@pytest.fixture
async def virtual_plc():
    """A function that serves the CSTR, at rest, and returns the URL."""

    async def serve(url):
        urls = []
        tasks.append(asyncio.create_task(serve_plc(load_rig("cstr-pi"), url, ready=urls.extend)))
        await until(lambda: urls)
        return urls[0]

    tasks = []
    yield serve
    for task in tasks:  # none, if the test was skipped
        task.cancel()
        await asyncio.wait([task])


async def output_of(**command):
    options = {"capture_output": True, "text": True, "timeout": LONG, "check": True}
    return (await asyncio.to_thread(subprocess.run, **command, **options)).stdout


async def test_mbpoll_reads_and_writes_the_virtual_plc(virtual_plc):
    require(shutil.which("mbpoll"), "mbpoll")
    port = (await virtual_plc("modbus://127.0.0.1:0")).rpartition(":")[2]

    async def mbpoll(table, *more):
        words = [
            "mbpoll",
            "-1",
            "-0",
            "-B",
            "-o",
            "10",
            "-p",
            port,
            "-t",
            f"{table}:float",
            "-r",
            "0",
        ]
        shown = await output_of(args=[*words, *more])
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", shown, re.MULTILINE)]

    assert await mbpoll(3, "-c", "2", "127.0.0.1") == pytest.approx([0.9, 134.14], rel=1e-3)
    await mbpoll(4, "127.0.0.1", "12.5")
    assert await mbpoll(4, "127.0.0.1") == [12.5]


async def test_node_opcua_reads_the_virtual_plc(virtual_plc, tmp_path):
    node()
    url = await virtual_plc("opc.tcp://127.0.0.1:0")
    shown = await output_of(**node(PEERS / "read.js", tmp_path, url, "c_B", "T", "heartbeat"))
    values = json.loads(next(line for line in shown.splitlines() if line.startswith("[")))
    assert values == pytest.approx([0.9, 134.14, 0], rel=1e-3)


async def test_mbpoll_reads_the_virtual_plc_on_a_serial_line(null_modem, virtual_plc):
    require(shutil.which("mbpoll"), "mbpoll")
    await virtual_plc(f"modbus-rtu://{null_modem[0]}?parity=N")
    words = "mbpoll -1 -0 -B -o 10 -m rtu -P none -t 3:float -r 2".split()  # noqa: SIM905
    assert re.search(r"\[2\]:\s+134\.1", await output_of(args=[*words, null_modem[1]]))
