"""Time D-K iteration beside dkpy on the distillation column, and `reactorloop design cstr-mu`.

Needs the extra `bench`. Exits with 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dkpy
import numpy as np
from measuring import interleaved, ratios, row, seconds_of

from reactorloop.controllers.design.linear.hinf import GeneralizedPlant
from reactorloop.controllers.design.robust.dk_iteration import dk_iteration
from reactorloop.controllers.design.robust.structure import Block

COLUMN = dkpy.example_skogestad2006_p325()
FREQUENCIES = np.logspace(-3, 3, 61)
FIT_ORDER, REFITS = 4, 3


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


def timed(design: Callable[[], float]) -> tuple[float, float]:
    start = time.perf_counter()
    mu = design()
    return time.perf_counter() - start, mu


def compare_on_column(rounds: int) -> bool:
    sides = {"reactorloop": column_by_reactorloop, "dkpy": column_by_dkpy}
    seconds, mu = {}, {}
    for name, runs in interleaved({n: partial(timed, s) for n, s in sides.items()}, rounds).items():
        seconds[name], mu[name] = zip(*runs, strict=True)
        row(f"D-K on the distillation column, {name}: μ {mu[name][0]:.4f}", seconds[name], "s")
    faster = ratios(seconds["dkpy"], seconds["reactorloop"])
    return all(
        [
            row("  faster than dkpy", faster, "×", at_least=20),
            row("  μ over dkpy's", ratios(mu["reactorloop"], mu["dkpy"]), "×", at_most=1),
        ]
    )


def time_design_command(rounds: int) -> bool:
    """Time the whole command, start-up included, on a copy of the rig so no cache is touched."""
    command = [sys.executable, "-m", "reactorloop.runtime.cli", "design"]
    with tempfile.TemporaryDirectory() as folder:
        rig = Path(folder, "cstr-mu-copy.toml")
        rig.write_text('format = 1\nextends = "cstr-mu"\n', encoding="utf-8")
        run = partial(subprocess.run, [*command, rig], check=True, capture_output=True)
        seconds = [seconds_of(run) for _ in range(rounds)]
    return row("reactorloop design cstr-mu", seconds, "s", at_most=30)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2, help="the median of these is shown")
    rounds = parser.parse_args().rounds
    sys.exit(not all([compare_on_column(rounds), time_design_command(rounds)]))
