"""`ctl` and the channel under it."""

import json
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from live_runs import PATIENCE, private, wait_until  # noqa: F401
from reactorloop.runtime import (
    Command,
    InputError,
    LiveRun,
    NotLiveError,
    Operator,
    RunFile,
    load_rig,
    simulate,
)
from reactorloop.runtime.channel.address import Address
from support import COMMAND, cli

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and signals")


class Paced(Operator):
    """Keeps a simulation slow, and stalls it while `free` is clear."""

    def __init__(self):
        super().__init__()
        self.free, self.stalled = threading.Event(), threading.Event()
        self.free.set()

    def take_commands(self, time):
        if not self.free.is_set():
            self.stalled.set()
            self.free.wait(PATIENCE)
        self.stalled.wait(0.002)
        return super().take_commands(time)


@contextmanager
def live_simulation(out="run.sqlite"):
    rig, operator = load_rig("heater-pi", {"setpoints.T": 20}), Paced()
    with ThreadPoolExecutor(1) as pool:
        options = {"duration": "100 d", "out": out, "operator": operator, "listen": True}
        done = pool.submit(simulate, rig, **options)
        try:
            wait_until(lambda: operator.status or done.done())
            yield operator
        finally:
            operator.stop()
            operator.free.set()
            done.result()


def ctl(*words):
    return cli("ctl", "run.sqlite", *words)


def status():
    return json.loads(ctl("status", "--json").stdout)


@contextmanager
def connected(run="run.sqlite"):
    card = json.loads(Address.of(Path(run)).card.read_text())
    with socket.socket(socket.AF_INET if "port" in card else socket.AF_UNIX) as connection:
        connection.settimeout(PATIENCE)
        connection.connect(card.get("socket") or ("127.0.0.1", card["port"]))
        yield connection, card["token"]


def test_every_command_is_carried_out_and_recorded(private):  # noqa: F811
    with live_simulation():
        assert status()["actuators"]["heater"]["output"] == 0
        assert ctl("setpoint", "T", "-5").exit_code == 0
        now = status()
        assert now["sensors"]["T"]["setpoint"] == -5 and now["recipe"]["T"]["state"] == "overridden"
        assert now["actuators"]["heater"]["saturation"] == "low"
        assert "at its low limit" in ctl("status").stdout
        assert ctl("recipe", "resume").exit_code == ctl("recipe", "hold").exit_code == 0
        assert "mode temperature manual" in ctl("mode", "temperature", "manual").stdout
        assert json.loads(ctl("output", "heater", "12.5", "--json").stdout)["accepted"]
        now = status()
        assert now["actuators"]["heater"]["output"] == 12.5 and now["link"]["ok"]
        assert (now["modes"], now["recipe"]["T"]["state"]) == ({"temperature": "manual"}, "held")
        ctl("safe")
        assert "TRIPPED" in ctl("status").stdout and "UNACKNOWLEDGED" in ctl("status").stdout
        ctl("ack")
        assert status()["alarms"][0]["acknowledged"]
        ctl("reset")
        assert status()["trip"] is None
        assert "wrote the safe values: heater = 0" in ctl("stop").stdout
        with RunFile("run.sqlite") as run:
            kinds = " ".join(command.kind for _, command in run.commands())
    assert kinds == "setpoint recipe recipe mode output safe ack reset stop"
    assert not any(Path(private).iterdir())
    assert (late := ctl("status")).exit_code == 2 and "not live" in late.stderr


def test_a_refusal_exits_with_2_and_its_reason():
    with live_simulation():
        for words, reason in {
            "output heater 5": "in manual first",
            "setpoint T nan": "not a finite number",
            "setpoint T 5,5": "not a number",
            "setpoint Temp 5": "unknown sensor",
            "mode temperature safe": "unknown mode",
            "mode temperature": "ctl RUN mode LOOP auto|manual",
            "reset": "no trip is latched",
            "akc": "Did you mean 'ack'",
        }.items():
            result = ctl(*words.split())
            assert result.exit_code == 2 and reason in result.stderr and not result.stdout
        assert json.loads(ctl("reset", "--json").stdout)["accepted"] is False
        shutil.copy("run.sqlite", "copy.sqlite")
        assert "not live" in cli("ctl", "copy.sqlite", "safe").stderr
        assert "no such run file" in cli("ctl", "absent.sqlite", "safe").stderr


@pytest.mark.parametrize("long_paths", [False, True])
def test_rubbish_and_silence_change_nothing(long_paths, monkeypatch):
    out = Path(*["é folder" * 8] * 4 * long_paths, "run.sqlite")
    if long_paths:  # too long for a socket, so this is loopback, as on Windows
        monkeypatch.setenv("REACTORLOOP_RUNTIME", str(out.parent / "private"))
    with ExitStack() as silent, live_simulation(out) as operator:
        for _ in range(50):
            connection, token = silent.enter_context(connected(out))
            connection.sendall(b'{"kind": ')
        assert (connection.family == socket.AF_INET) == (long_paths or sys.platform == "win32")
        good = {"kind": "safe", "within": 5, "token": token}
        changes = [
            {"token": "é"},
            {"token": None},
            {"kind": "alarm"},
            {"kind": []},
            {"target": 1},
            {"target": "\ud800"},
            {"value": [1]},
            {"value": 10**400},
            {"within": "soon"},
        ]
        rubbish = [b"", b"\xff\x00", b"[]", b"[" * 3000, b"GET / HTTP/1.1", b"x" * 5000]
        for line in rubbish + [json.dumps(good | change).encode() for change in changes]:
            with connected(out) as (connection, _), connection.makefile("rb") as replies:
                connection.sendall(line + b"\n")
                assert "not valid" in json.loads(replies.readline())["error"]
        scans = operator.status.scans
        assert LiveRun(out).send(Command("ack")).kind == "command"
        assert operator.status.scans > scans
    with RunFile(out) as run:
        assert [command.kind for _, command in run.commands()] == ["ack", "stop"]


def test_a_command_to_a_stalled_run_is_withdrawn():
    with live_simulation() as operator:
        operator.free.clear()
        assert operator.stalled.wait(PATIENCE)
        with connected() as (connection, token), connection.makefile("rb") as replies:
            request = {"kind": "safe", "within": 0.05, "token": token}
            connection.sendall(json.dumps(request).encode() + b"\n")
            assert "withdrawn" in json.loads(replies.readline())["error"]
        operator.free.set()
        assert LiveRun("run.sqlite").send(Command("reset")).kind == "refused"


@posix
def test_a_folder_that_others_can_enter_is_not_used(private):  # noqa: F811
    Path(private).chmod(0o755)
    with live_simulation() as operator:
        with pytest.raises(InputError, match="not private"):
            LiveRun("run.sqlite").status()
        assert "not private" in operator.events[0].message and not any(Path(private).iterdir())


def test_a_plain_simulation_opens_no_channel(private, monkeypatch):  # noqa: F811
    monkeypatch.setenv("REACTORLOOP_RUNTIME", "unused")
    simulate(load_rig("heater-pi"), duration=3)
    assert not Path("unused").exists()


def test_another_process_names_its_run_file_and_leaves_nothing_when_killed(private):  # noqa: F811
    words = [*COMMAND, "sim", "heater-pi", "--duration", "1000 d"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            run = LiveRun(process.stderr.readline().strip().removeprefix("Recording to "))
            assert run.send(Command("safe")).kind == "command"
            assert run.status()["modes"] == {"temperature": "safe"}
        finally:
            process.kill()
    with pytest.raises(NotLiveError):
        run.status()
    assert not any(Path(private).iterdir())
