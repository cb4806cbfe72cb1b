"""A whole scan beside the same requests by bare pymodbus and asyncua, and the highest rates."""

import argparse
import asyncio
import statistics
import sys
import time
from pathlib import Path

from bare_clients import BARE_CLIENTS
from measuring import interleaved, ratios, row
from virtual_plc import PROTOCOLS, cstr_at, scratch_folder, virtual_plc

from reactorloop.runtime import Operator, load_rig, run
from reactorloop.runtime.execution.clocks import VirtualClock, WallClock
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.links.plc import PlcLink

SCANS = 400
RATES = (3000, 2000, 1500, 1000, 700, 500, 400, 300, 200, 150, 100, 50)
MOST_MISSED = 0.001


class Stopwatch(Operator):
    """Notes the wall time and the processor time at the end of each scan."""

    def __init__(self, scans: int = SCANS) -> None:
        super().__init__()
        self._scans, self._all = 0, scans

    def show(self, *scan) -> None:
        super().show(*scan)
        self.lap()

    def lap(self) -> None:
        self._scans += 1
        if self._scans in (1, self._all):
            now = time.perf_counter(), time.process_time()
            self._first, self._last = now if self._scans == 1 else self._first, now

    def microseconds(self) -> list[float]:
        spans = zip(self._first, self._last, strict=True)
        return [1e6 * (last - first) / (self._all - 1) for first, last in spans]


class Unpaced(WallClock):
    """Never waits. All else is as in real time, the recorder's thread included."""

    start, now = VirtualClock.start, VirtualClock.now

    async def approach(self, deadline: float) -> bool:
        self.when_idle()
        return await VirtualClock.approach(self, deadline)


async def whole_scans(path: Path, url: str) -> list[float]:
    rig, watch = load_rig(path), Stopwatch()
    summary = await execute(
        rig,
        PlcLink(rig, parse_address(url)),
        Unpaced(),
        about={"command": "run"},
        auto=True,
        duration=SCANS * rig.period,
        out=path.with_suffix(".sqlite"),
        overwrite=True,
        operator=watch,
    )
    assert summary.succeeded, summary
    return watch.microseconds()


async def bare_requests(protocol: str, url: str) -> list[float]:
    watch = Stopwatch()
    async for _ in BARE_CLIENTS[protocol](url, SCANS):
        watch.lap()
    return watch.microseconds()


class Referee(Operator):
    """Stops a run that has already missed too much."""

    def __init__(self, ticks: float) -> None:
        super().__init__()
        self._allowed = MOST_MISSED * ticks

    def show(self, readings, sample, scans, missed, trip) -> None:
        super().show(readings, sample, scans, missed, trip)
        if missed >= self._allowed or readings.failure:
            self.stop()


def highest_rate(protocol: str, url: str, folder: Path, ceiling: float, seconds: float) -> None:
    for rate in (rate for rate in RATES if rate < ceiling):
        rig, referee = load_rig(cstr_at(rate, folder)), Referee(rate * seconds)
        options = {"auto": True, "out": folder / "rate.sqlite", "overwrite": True}
        summary = asyncio.run(run(rig, url, duration=seconds, operator=referee, **options))
        print(f"  {rate} Hz: {summary.missed} missed of {summary.scans + summary.missed}")
        if summary.succeeded and not referee.stopping:
            row(f"highest rate with under 0.1 % missed, {protocol}", [rate], "Hz")
            return
    print(f"{protocol} held none of these rates.")


def compare(protocol: str, folder: Path, rounds: int, seconds: float) -> bool:
    with virtual_plc(rig := cstr_at(100, folder), protocol) as url:
        sides = {
            "whole scan": lambda: asyncio.run(whole_scans(rig, url)),
            "bare requests": lambda: asyncio.run(bare_requests(protocol, url)),
        }
        interleaved(sides, 1)  # to warm up
        results = interleaved(sides, rounds)
        (scan, scan_work), (peer, peer_work) = (zip(*results[side], strict=True) for side in sides)
        row("  whole scan", scan, "µs")
        row("  bare requests", peer, "µs")
        row("  ratio of the clients' processor time alone", ratios(scan_work, peer_work), "×")
        met = row(f"scan over {protocol} / bare requests", ratios(scan, peer), "×", at_most=1.25)
        if seconds:
            highest_rate(protocol, url, folder, 1e6 / statistics.median(scan), seconds)
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=float, default=6.0, help="at each rate; 0 skips those")
    options = parser.parse_args()
    with scratch_folder() as folder:
        met = [compare(name, folder, options.rounds, options.seconds) for name in PROTOCOLS]
    sys.exit(not all(met))
