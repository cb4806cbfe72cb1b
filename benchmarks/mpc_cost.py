"""One step of `mpc` beside one of do-mpc, on the CSTR with the same period, horizon and weights.

Also a scan of the guard of `lab-semibatch` while it doses, beside that step of do-mpc.
Needs the extra `bench`. Exits with 1 if a target is missed.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from controller_cost import under_mpc
from cstr_peers import MPC_PERIOD
from measuring import interleaved, ratios, row

from reactorloop.controllers.laws.mpc import Mpc
from reactorloop.runtime import load_rig, simulate
from reactorloop.runtime.scan.scan import Scan

RIG = load_rig("cstr-mpc")


def own_step(folder: Path) -> float:
    """Return the mean seconds of a demand, with its preview, over the rig's whole run."""
    seconds, demand = [], Mpc.demand

    def timed(*arguments):
        start = time.perf_counter()
        found = demand(*arguments)
        seconds.append(time.perf_counter() - start)
        return found

    with patch.object(Mpc, "demand", timed):
        assert simulate(RIG, out=folder / "run", overwrite=True).succeeded
    return statistics.mean(seconds)


def guard_scan(folder: Path) -> float:
    """Return the mean seconds of the stage that limits, over the scans in which the pump runs."""
    seconds, limit, rig = [], Scan._limit, load_rig("lab-semibatch")
    feed = list(rig.actuators).index("feed")

    def timed(*arguments):
        start = time.perf_counter()
        outputs = limit(*arguments)
        if outputs[feed]:
            seconds.append(time.perf_counter() - start)
        return outputs

    with patch.object(Scan, "_limit", timed):
        assert simulate(rig, out=folder / "run", overwrite=True).succeeded
    return statistics.mean(seconds)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sides = {
            "one step of mpc": lambda: own_step(Path(scratch)),
            "a scan of the guard": lambda: guard_scan(Path(scratch)),
            "peer": lambda: under_mpc(RIG, MPC_PERIOD)[0],
        }
        times = interleaved(sides, 5)
    row("one step of do-mpc", [1e3 * each for each in times["peer"]], "ms")
    met = []
    for name in list(sides)[:-1]:
        row(name, [1e3 * each for each in times[name]], "ms")
        met.append(row("  faster", ratios(times["peer"], times[name]), "×", at_least=20))
    sys.exit(not all(met))
