"""One step of `mpc` beside one of do-mpc, on the CSTR with the same period, horizon and weights.

Needs the extra `bench`. Exits with 1 if the target is missed.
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sides = {
            "own": lambda: own_step(Path(scratch)),
            "peer": lambda: under_mpc(RIG, MPC_PERIOD)[0],
        }
        times = interleaved(sides, 5)
    row("one step of do-mpc", [1e3 * each for each in times["peer"]], "ms")
    row("one step of mpc", [1e3 * each for each in times["own"]], "ms")
    sys.exit(not row("  faster", ratios(times["peer"], times["own"]), "×", at_least=20))
