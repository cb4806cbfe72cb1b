"""Drift of the scans against the system's time of day, over ten minutes at 100 Hz."""

import argparse
import asyncio
import statistics
import sys
import time
from array import array

from measuring import row
from virtual_plc import cstr_at, scratch_folder, virtual_plc

from reactorloop.runtime import RunFile, load_rig
from reactorloop.runtime.execution.clocks import WallClock
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.links.core.address import parse_address
from reactorloop.runtime.links.plc import PlcLink

RATE, PARTS = 100, 10


class StampingLink(PlcLink):
    """Notes the time of day at which each scan begins."""

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self.stamps = array("d")

    async def read(self):
        self.stamps.append(time.time())
        return await super().read()


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0)
    seconds = 60 * parser.parse_args().minutes
    with scratch_folder() as folder, virtual_plc(path := cstr_at(RATE, folder), "Modbus") as url:
        link = StampingLink(rig := load_rig(path), parse_address(url))
        options = {"auto": True, "duration": seconds, "overwrite": False, "operator": None}
        about, out = {"command": "run"}, folder / "run.sqlite"
        summary = asyncio.run(execute(rig, link, WallClock(), about=about, out=out, **options))
        with RunFile(out) as run:
            stamps = link.stamps[: summary.scans]  # the ending reads too
            pairs = zip(stamps, run.rows(["time"]), strict=True)
            offsets = [stamp - nominal for stamp, (nominal,) in pairs][1:]
    size = len(offsets) // PARTS
    # Load makes single scans late. Only drift moves the earliest of them.
    floors = [
        1e3 * statistics.quantiles(offsets[part * size : (part + 1) * size], n=100)[0]
        for part in range(PARTS)
    ]
    print(f"{summary.scans} scans and {summary.missed} missed, of {round(seconds * RATE)} ticks")
    row("offset of each tenth from the first", [floor - floors[0] for floor in floors], "ms")
    met = row(f"drift over {seconds / 60:g} min", [abs(floors[-1] - floors[0])], "ms", at_most=1)
    return met and summary.scans + summary.missed == round(seconds * RATE)


if __name__ == "__main__":
    sys.exit(not main())
