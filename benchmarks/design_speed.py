"""Time D-K iteration beside dkpy on the distillation column, and `reactorloop design cstr-mu`.

Needs the extra `bench`. Exits with 1 if a target is missed.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import dkpy
import numpy as np

from reactorloop.controllers.design.dk_iteration import dk_iteration
from reactorloop.controllers.design.hinf import GeneralizedPlant
from reactorloop.controllers.design.structure import Block

COLUMN = dkpy.example_skogestad2006_p325()
FREQUENCIES = np.logspace(-3, 3, 61)
FIT_ORDER, REFITS = 4, 3
MOST_MU, MOST_RATIO, MOST_DESIGN_SECONDS = 1.04, 1 / 20, 30.0


def column_by_reactorloop() -> float:
    plant = GeneralizedPlant(COLUMN["P"], COLUMN["n_y"], COLUMN["n_u"])
    blocks = [Block.complex(), Block.complex(), Block.full(2)]
    return dk_iteration(plant, blocks, FREQUENCIES, FIT_ORDER, 1 + REFITS, back_off=0.001).mu


def column_by_dkpy() -> float:
    iteration = dkpy.DkIterFixedOrder(
        dkpy.HinfSynSlicot(), dkpy.SsvLmiBisection(), dkpy.DScaleFitSlicot(), REFITS, FIT_ORDER
    )
    blocks = [dkpy.ComplexFullBlock(size, size) for size in (1, 1, 2)]
    return iteration.synthesize(COLUMN["P"], COLUMN["n_y"], COLUMN["n_u"], FREQUENCIES, blocks)[2]


def timed(work: Callable[[], object]) -> tuple[float, object]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def compare_on_column(rounds: int) -> bool:
    runs = [(timed(column_by_reactorloop), timed(column_by_dkpy)) for _ in range(rounds)]
    medians = []
    for name, own in zip(("reactorloop", "dkpy"), zip(*runs, strict=True), strict=True):
        medians.append(statistics.median(seconds for seconds, _ in own))
        print(f"distillation column, {name}: mu {own[0][1]:.4f} in {medians[-1]:.2f} s")
    ratio = medians[0] / medians[1]
    print(f"ratio of times: 1/{1 / ratio:.0f} (target: at most 1/{1 / MOST_RATIO:.0f})")
    return ratio <= MOST_RATIO and runs[0][0][1] <= MOST_MU


def time_design_command(rounds: int) -> bool:
    """Time the whole command, start-up included, on a copy of the rig so no cache is touched."""
    command = [sys.executable, "-m", "reactorloop.runtime.cli", "design"]
    with tempfile.TemporaryDirectory() as folder:
        rig = Path(folder, "cstr-mu-copy.toml")
        rig.write_text('format = 1\nextends = "cstr-mu"\n', encoding="utf-8")
        seconds = statistics.median(
            timed(lambda: subprocess.run([*command, rig], check=True, capture_output=True))[0]
            for _ in range(rounds)
        )
    print(f"design cstr-mu: {seconds:.1f} s (target: under {MOST_DESIGN_SECONDS:.0f} s)")
    return seconds < MOST_DESIGN_SECONDS


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="the median of these is shown")
    rounds = parser.parse_args().rounds
    sys.exit(not all([compare_on_column(rounds), time_design_command(rounds)]))
