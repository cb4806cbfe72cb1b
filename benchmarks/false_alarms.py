"""Counts the monitor's alarms on healthy plants: at every corner, and for days on end."""

import argparse
import itertools
import math
import random
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from reactorloop.plants.tolerances import read_tolerances
from reactorloop.runtime import bundled_rigs, load_rig, simulate

FOR_DAYS = ("heater-smith", "cstr-gstc", "cstr-mu", "pmma-mu", "batch-gmc", "lab-semibatch")
NOISE = {"T": 0.05, "c_B": 0.002}  # for a rig that has none
DAY = 86_400


def alarms(name: str, shares: list[float], seed: int, seconds: float | None = None) -> tuple:
    """Each uncertain parameter is off by a share of its tolerance. Also return the seconds run."""
    rig = load_rig(name)
    off = zip(read_tolerances(rig.model, rig.uncertainty).items(), shares, strict=False)
    changes = {
        "simulation.parameters": {n: rig.model.values[n] + s * size for (n, size), s in off},
        "simulation.noise": rig.settings.simulation.noise or {n: NOISE[n] for n in rig.sensors},
        "monitor.action": "alarm",
    }
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        summary = simulate(load_rig(name, changes), seed=seed, duration=seconds, out=out)
    found = [f"{shares}, seed {seed}: {a}" for a in summary.alarms if a.source == "monitor"]
    return found, summary.scans * rig.period


def corners(name: str) -> list[tuple]:
    sides = itertools.product((-1, 1), repeat=len(load_rig(name).uncertainty))
    return [(name, list(shares), seed) for seed, shares in enumerate(sides)]


def days_of(name: str, days: float) -> list[tuple]:
    """A day or a batch at a time, each on another plant within the tolerances."""
    rig, draw = load_rig(name), random.Random(0)
    seconds = None if rig.model.batch else DAY
    runs = math.ceil(days * DAY / (seconds or alarms(name, [], 0)[1]))
    shares = ([round(draw.uniform(-1, 1), 2) for _ in rig.uncertainty] for _ in range(runs))
    return [(name, each, seed, seconds) for seed, each in enumerate(shares)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30)
    days, false = parser.parse_args().days, 0
    watched = [name for name in bundled_rigs() if load_rig(name).monitor]
    trials = {f"{name}, every corner": corners(name) for name in watched}
    trials |= {f"{name}, no faults": days_of(name, days) for name in FOR_DAYS if days}
    with ProcessPoolExecutor() as pool:
        for label, runs in trials.items():
            found, seconds = zip(*pool.map(alarms, *zip(*runs, strict=True)), strict=True)
            false += (count := sum(map(bool, found)))
            print(f"{label}: {count} of {len(runs)} runs alarm, in {sum(seconds) / DAY:.1f} d")
            print(*(f"  {each[0]}\n" for each in found if each), sep="", end="", flush=True)
    sys.exit(bool(false))
