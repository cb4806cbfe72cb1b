"""Wake-up lateness of `reactorloop run`, beside two bare loops."""

import argparse
import asyncio
import sys
import time
from functools import partial

from measuring import interleaved, ratios, row
from virtual_plc import cstr_at, scratch_folder, virtual_plc
from watched_run import Trial, reactorloop_run

RATE = 100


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


def lateness_rows(trials: dict[str, list[Trial]]) -> list[bool]:
    median, tail = (
        {side: [trial.percentile(which) for trial in own] for side, own in trials.items()}
        for which in (50, 99)
    )
    for name, figures in (("median", median), ("99th percentile", tail)):
        for side, values in figures.items():
            row(f"  {name}, {side}", values, "µs")
    to_asyncio = ratios(median["run"], median["asyncio.sleep"])
    met = [row("median lateness at 100 Hz / asyncio.sleep", to_asyncio, "×", at_most=0.01)]
    for side in ("run", "run with the page"):
        to_thread = ratios(tail[side], tail["sleeping thread"])
        met.append(row(f"99th percentile, {side} / sleeping thread", to_thread, "×", at_most=1))
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=11)
    parser.add_argument("--seconds", type=float, default=3.0, help="of each side in a round")
    options = parser.parse_args()
    seconds = options.seconds
    with scratch_folder() as folder, virtual_plc(rig := cstr_at(RATE, folder), "Modbus") as url:
        sides = {
            "run": partial(reactorloop_run, rig, url, seconds),
            "run with the page": partial(reactorloop_run, rig, url, seconds, page=True),
            "asyncio.sleep": lambda: asyncio.run(asyncio_loop(seconds)),
            "sleeping thread": partial(sleeping_thread, seconds),
        }
        return all(lateness_rows(interleaved(sides, options.rounds)))


if __name__ == "__main__":
    sys.exit(not main())
