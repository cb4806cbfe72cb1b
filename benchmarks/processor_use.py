"""Processor use of `reactorloop run`, beside that of its requests by the bare libraries."""

import argparse
import asyncio
import sys
import time
from pathlib import Path

from bare_clients import BARE_CLIENTS
from measuring import interleaved, row
from virtual_plc import PROTOCOLS, cstr_at, scratch_folder, virtual_plc
from watched_run import reactorloop_run

FAST, SLOW = 100, 1  # hertz
FAST_SECONDS = 4
SLOW_SECONDS = 10  # the system counts processor time in hundredths of a second


async def bare_share(protocol: str, url: str) -> float:
    """Return per cent of one core."""
    async for beat in BARE_CLIENTS[protocol](url, FAST * FAST_SECONDS):
        if beat == 1:
            began, used = time.perf_counter(), time.process_time()
        await asyncio.sleep(began + beat / FAST - time.perf_counter())
        share = 100 * (time.process_time() - used) / (time.perf_counter() - began)
    return share


def compare(protocol: str, folder: Path, rounds: int) -> bool:
    fast, slow = cstr_at(FAST, folder), cstr_at(SLOW, folder)
    with virtual_plc(fast, protocol) as url:
        sides = {
            "slow": lambda: reactorloop_run(slow, url, SLOW_SECONDS).processor,
            "fast": lambda: reactorloop_run(fast, url, FAST_SECONDS).processor,
            "bare": lambda: asyncio.run(bare_share(protocol, url)),
        }
        shares = interleaved(sides, rounds)
    met = [
        row(f"processor use at {SLOW} Hz, {protocol}", shares["slow"], "%", at_most=1),
        row(f"processor use at {FAST} Hz, {protocol}", shares["fast"], "%", at_most=15),
    ]
    row("  its requests alone, by the bare library", shares["bare"], "%")
    return all(met)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    with scratch_folder() as folder:
        met = [compare(protocol, folder, rounds) for protocol in PROTOCOLS]
    sys.exit(not all(met))
