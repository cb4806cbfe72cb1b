"""Who may use the page's server, and how its process lives beside a run."""

import http.client
import json
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from consoles import RUN, served_run
from live_runs import PATIENCE, private, wait_until  # noqa: F401
from reactorloop.runtime import Command, LiveRun, RunFile
from reactorloop.runtime.console import server
from support import COMMAND, cli

SAFE = json.dumps({"kind": "safe"})


def request(url, path, body=None, **headers):
    parts = urlsplit(url)
    headers = {"Authorization": f"Bearer {parts.fragment}"} | headers
    with closing(http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)) as connection:
        connection.request("POST" if body else "GET", path, body, headers)
        response = connection.getresponse()
        response.content = response.read()
    return response


def test_only_its_own_page_with_the_token_can_operate(monkeypatch):
    monkeypatch.setattr(server, "_LINGER", 0)
    with served_run("heater-pi") as run:
        url, port = run.url, urlsplit(run.url).port
        assert urlsplit(url).hostname == "127.0.0.1"
        for path, body in (("/plan", 0), ("/state", 0), ("/trends/all", 0), ("/command", SAFE)):
            for status, headers in (
                (401, {"Authorization": ""}),
                (401, {"Authorization": "Bearer é"}),
                (403, {"Host": f"site.example:{port}"}),
                (403, {"Origin": "http://site.example"}),
                (403, {"Origin": f"http://127.0.0.1:{port + 1}"}),
                (403, {"Origin": "null"}),
            ):
                assert request(url, path, body or None, **headers).status == status
        nested = '{"kind": "ack", "value": []}'
        for body in ("{", "[]", '{"kind": "stop"}', '{"kind": "alarm"}', nested, "[" * 2000):
            assert request(url, "/command", body).status == 400
        assert request(url, "/../server.py").status == 404
        assert not run.status.trip and not run.stopping

        page = request(url, "/", Authorization="")
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
        assert not {"Set-Cookie", "Access-Control-Allow-Origin"} & set(page.headers)
        assert urlsplit(url).fragment.encode() not in page.content

        assert request(url, "/command", SAFE, Origin=f"http://127.0.0.1:{port}").status == 200
        assert run.status.trip


@contextmanager
def started(*arguments):
    """Yield a command's process, and the URL that it prints."""
    words = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            yield process, told(process, "Operator page: ").split()[-1]
        finally:
            process.kill()


def told(process, words):
    return next(line for line in process.stderr if words in line)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_killing_the_page_leaves_the_run_and_another_can_be_opened():
    with started("sim", "heater-pi", "--ui", "--speed", 20, "--duration", "1 d") as (run, url):
        [path] = Path("runs").glob("*.sqlite")
        [page] = psutil.Process(run.pid).children()
        token = urlsplit(url).fragment
        assert token not in " ".join(page.cmdline())
        assert sys.platform == "win32" or page.nice() > psutil.Process(run.pid).nice()
        assert path.samefile(json.loads(request(url, "/plan").content)["file"])

        page.kill()
        assert f"reactorloop ui {path}" in told(run, "the run goes on")
        with started("ui", path) as (second, second_url):
            assert urlsplit(second_url).fragment != token
            assert LiveRun(path).status()["modes"] == {"temperature": "auto"}
            assert LiveRun(path).send(Command("stop")).kind == "end"
            assert (run.wait(PATIENCE), second.wait(PATIENCE)) == (0, 0)
    assert list(Path("runs").iterdir()) == [path]
    assert token.encode() not in path.read_bytes()


def test_the_page_does_not_outlive_a_killed_run():
    with started("hil", "heater-pi", "--ui", "--out", RUN) as (run, _):
        children = psutil.Process(run.pid).children()
        assert len(children) == 2  # the PLC and the page
        run.kill()
        wait_until(lambda: all(map(has_ended, children)))


def test_a_paced_simulation_keeps_the_record_of_virtual_time():
    options = ("sim", "pmma-cascade", "--duration", 100, "--out")
    cli(*options, "free.sqlite")
    start = time.perf_counter()
    cli(*options, "paced.sqlite", "--speed", 200)
    assert time.perf_counter() - start >= 98 / 200
    with RunFile("free.sqlite") as free, RunFile("paced.sqlite") as paced:
        names = list(free.columns)
        assert list(paced.rows(names)) == list(free.rows(names))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("ui", "nowhere.sqlite"), "no such run file"),
        (("sim", "heater-pi", "--ui", "--speed", "0"), "--speed.*from 1 to"),
        (("run", "heater-pi", "--ui", "--connect", "nonsense"), "--connect"),
    ],
)
def test_bad_input_leaves_nothing_behind(arguments, cause, monkeypatch):
    monkeypatch.setattr("reactorloop.runtime.console.launch.lower_priority", lambda: None)
    before = psutil.Process().children()
    result = cli(*arguments)
    assert result.exit_code == 2
    assert re.search(cause, result.stderr)
    assert not list(Path().rglob("*.sqlite"))
    assert set(psutil.Process().children()) <= set(before)
