"""Times a sweep on two cores beside one, with the start of its worker processes included.

It needs two idle cores. Exits with 1 if the target is missed.
"""

import argparse
import sys
from functools import partial

from measuring import interleaved, ratios, row, seconds_of

from reactorloop.runtime import load_rig, sweep

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--samples", type=int, default=99, help="beside the nominal plant")
    options = parser.parse_args()
    rig = load_rig("cstr-gstc")
    sweep(rig, samples=1, workers=1)  # so that no round pays for this process's imports
    work = partial(sweep, rig, samples=options.samples)
    sides = {
        name: partial(seconds_of, partial(work, workers=workers))
        for name, workers in (("one core", 1), ("two cores", 2))
    }
    times = interleaved(sides, options.rounds)
    for name, seconds in times.items():
        row(f"a sweep of {options.samples + 1} cstr-gstc runs on {name}", seconds, "s")
    faster = ratios(times["one core"], times["two cores"])
    sys.exit(not row("  two cores are faster", faster, "×", at_least=1.8))
