"""Wake-up lateness and processor use of `reactorloop run`, beside two bare loops."""

import argparse
import asyncio
import os
import re
import statistics
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import psutil
from measuring import interleaved, ratios, row
from virtual_plc import COMMAND, cstr_at, scratch_folder, virtual_plc

from reactorloop.runtime import Command, LiveRun, RunFile

RATE = 100
SETTLING = 0.5  # seconds after the start, which are not measured
PAGE_URL = r"http://(127\.0\.0\.1:\d+)/#([\w-]{32})"


@dataclass
class Trial:
    lateness: list[float]  # seconds, for every tick
    processor: float = 0.0  # per cent of one core

    def percentile(self, which: int) -> float:
        return 1e6 * statistics.quantiles(self.lateness, n=100, method="inclusive")[which - 1]


def deadlines(seconds: float) -> list[float]:
    start = time.perf_counter()
    return [start + tick / RATE for tick in range(1, round(seconds * RATE) + 1)]


def sleeping_thread(seconds: float) -> Trial:
    lateness = []
    for deadline in deadlines(seconds):
        time.sleep(max(deadline - time.perf_counter(), 0))
        lateness.append(time.perf_counter() - deadline)
    return Trial(lateness)


async def asyncio_loop(seconds: float) -> Trial:
    lateness = []
    for deadline in deadlines(seconds):
        await asyncio.sleep(deadline - time.perf_counter())
        lateness.append(time.perf_counter() - deadline)
    return Trial(lateness)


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


def reactorloop_run(rig: Path, url: str, seconds: float, page: bool = False) -> Trial:
    terminal = Terminal()
    with scratch_folder() as folder:
        out = folder / "run.sqlite"
        words = [*COMMAND, "run", rig, "--connect", url, "--auto", "--out", out]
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


def lateness_rows(trials: dict[str, list[Trial]]) -> list[bool]:
    median, tail = (
        {side: [trial.percentile(which) for trial in own] for side, own in trials.items()}
        for which in (50, 99)
    )
    for name, figures in (("median", median), ("99th percentile", tail)):
        for side, values in figures.items():
            row(f"  {name}, {side}", values, "µs")
    to_asyncio = ratios(median["run"], median["asyncio.sleep"])
    met = [row("median lateness at 100 Hz / asyncio.sleep", to_asyncio, "×", at_most=0.2)]
    for side in ("run", "run with the page"):
        to_thread = ratios(tail[side], tail["sleeping thread"])
        met.append(row(f"99th percentile, {side} / sleeping thread", to_thread, "×", at_most=1.5))
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=3.0, help="of each side in a round")
    options = parser.parse_args()
    rounds, seconds = options.rounds, options.seconds
    with (
        scratch_folder() as folder,
        virtual_plc(fast := cstr_at(RATE, folder), "Modbus") as modbus,
        virtual_plc(fast, "OPC UA") as opcua,
    ):
        sides = {
            "run": partial(reactorloop_run, fast, modbus, seconds),
            "run with the page": partial(reactorloop_run, fast, modbus, seconds, page=True),
            "asyncio.sleep": lambda: asyncio.run(asyncio_loop(seconds)),
            "sleeping thread": partial(sleeping_thread, seconds),
        }
        trials = interleaved(sides, rounds)
        met = lateness_rows(trials)
        few = range((rounds + 1) // 2)
        use = {
            (RATE, "Modbus"): trials["run"],
            (RATE, "OPC UA"): [reactorloop_run(fast, opcua, seconds) for _ in few],
        }
        # The system counts processor time in hundredths of a second, so these take longer.
        slow = partial(reactorloop_run, cstr_at(1, folder), seconds=2 * seconds)
        with ThreadPoolExecutor() as pool:
            pairs = [list(pool.map(slow, (modbus, opcua))) for _ in few]
        use[1, "Modbus"], use[1, "OPC UA"] = zip(*pairs, strict=True)
    for (rate, protocol), own in use.items():
        shares, most = [trial.processor for trial in own], 15 if rate == RATE else 1
        met.append(row(f"processor use at {rate} Hz, {protocol}", shares, "%", at_most=most))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
