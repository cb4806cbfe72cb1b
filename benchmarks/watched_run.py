"""`reactorloop run` as a user starts it, on a terminal, with its lateness and processor use."""

import os
import re
import statistics
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import psutil
from virtual_plc import COMMAND, scratch_folder

from reactorloop.runtime import Command, LiveRun, RunFile

SETTLING = 0.5  # seconds after the start, which are not measured
PAGE_URL = r"http://(127\.0\.0\.1:\d+)/#([\w-]{32})"


@dataclass
class Trial:
    lateness: list[float]  # seconds, for every tick
    processor: float = 0.0  # per cent of one core

    def percentile(self, which: int) -> float:
        return 1e6 * statistics.quantiles(self.lateness, n=100, method="inclusive")[which - 1]


class Terminal:
    """Takes a run's messages. Where there are terminals it is one, so that progress is drawn."""

    def __init__(self) -> None:
        self._reader, self.writer = getattr(os, "openpty", os.pipe)()
        self._text = ""
        threading.Thread(target=self._read, daemon=True).start()

    def wait_for(self, pattern: str, process: subprocess.Popen) -> re.Match:
        while not (found := re.search(pattern, self._text)):
            if process.poll() is not None:
                raise SystemExit(f"The run ended early:\n{self._text}")
            time.sleep(0.02)
        return found

    def _read(self) -> None:
        with suppress(OSError):
            while data := os.read(self._reader, 65536):
                self._text += data.decode(errors="replace")
        os.close(self._reader)


def watch_page(host: str, token: str, seconds: float) -> None:
    """Ask what an open page asks, as often."""
    connection = HTTPConnection(host, timeout=30)
    for turn in range(round(seconds / 0.5)):
        for path in ["/state"] + ["/trends/5%20min"] * (turn % 4 == 0):
            connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
            reply = connection.getresponse()
            assert reply.status == 200, reply.read()
            reply.read()
        time.sleep(0.5)
    connection.close()


def reactorloop_run(
    rig: Path | str, url: str | list[str], seconds: float, page: bool = False
) -> Trial:
    terminal = Terminal()
    with scratch_folder() as folder:
        out = folder / "run.sqlite"
        words = [*COMMAND, "run", rig, "--auto", "--out", out]
        words += [f"--connect={each}" for each in ([url] if isinstance(url, str) else url)]
        words += ["--duration", str(seconds + 60), *["--ui"] * page]
        environment = os.environ | {"TERM": "xterm"}
        with subprocess.Popen(
            words, stdout=subprocess.DEVNULL, stderr=terminal.writer, env=environment
        ) as process:
            os.close(terminal.writer)
            found = terminal.wait_for(PAGE_URL if page else "Recording to", process)
            live, usage = LiveRun(out), psutil.Process(process.pid).cpu_times
            start = live.status()["time"] + SETTLING
            time.sleep(SETTLING)
            began, used = time.perf_counter(), sum(usage()[:2])
            if page:
                watch_page(*found.groups(), seconds)
            else:
                time.sleep(seconds)
            processor = 100 * (sum(usage()[:2]) - used) / (time.perf_counter() - began)
            live.send(Command("stop"))
        if process.returncode:
            raise SystemExit("The run tripped or failed.")
        with RunFile(out) as run:
            # A missed tick counts as late until the next scan, as in the bare loops.
            lateness = [
                late + back * run.period
                for at, late, missed in run.rows(["time", "lateness", "scan.missed"])
                if start <= at < start + seconds
                for back in range(missed + 1)
            ]
    return Trial(lateness, processor)
