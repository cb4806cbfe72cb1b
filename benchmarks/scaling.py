"""Shows that ten times the duration costs ten times the time, and the same memory.

Each job runs in a fresh process. Its time is processor time after the imports, and its memory
the peak of that process. Then a week's report is checked for its size, and for a single spike.
"""

import argparse
import base64
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from reactorloop.runtime import RunFile, export_samples, load_rig, report, simulate, soak

RIG = "heater-pi"
DAY = 86_400
LARGEST_REPORT = 10e6  # bytes
MOST_TIME, MOST_MEMORY = 12, 1.1  # ten and one, with room for the noise of single runs


def peak_memory() -> int:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def measure(job: str, seconds: float, run: Path) -> None:
    rig = load_rig(RIG)
    start = time.process_time()
    if job == "soak":
        assert not soak(rig, duration=seconds, workers=1).violations
    elif job == "sim":
        simulate(rig, duration=seconds, out=run)
    else:
        with RunFile(run) as recorded, Path(os.devnull).open("w", encoding="utf-8") as nowhere:
            export_samples(recorded, nowhere)
    print(time.process_time() - start, peak_memory())


def compare(job: str, seconds: float, folder: Path) -> bool:
    figures = []
    for length in (seconds, 10 * seconds):
        words = ["--measure", job, str(length), str(folder / f"{length}.sqlite")]
        done = subprocess.run(
            [sys.executable, __file__, *words], stdout=subprocess.PIPE, check=True
        )
        figures.append([float(word) for word in done.stdout.split()])
    (short, small), (long, large) = figures
    print(
        f"{job:7}{short:7.2f} s ->{long:7.2f} s  x{long / short:4.1f}"
        f"{small / 1e6:8.0f} MB ->{large / 1e6:5.0f} MB  x{large / small:4.2f}",
        flush=True,
    )
    return long / short <= MOST_TIME and large / small <= MOST_MEMORY


def report_of_a_week(folder: Path) -> bool:
    spike = {"at": 300_007, "fault": "sensor-spike", "signal": "T", "size": 30}
    rig = load_rig(RIG, {"simulation.noise.T": 0.05, "simulation.events": [spike]})
    run, page = folder / "week.sqlite", folder / "week.html"
    simulate(rig, duration=7 * DAY, out=run)
    report([run], out=page)
    with RunFile(run) as recorded:
        highest = max(reading for (reading,) in recorded.rows(["T"]))
    drawn = re.findall(r'"bdata": ("[^"]*")', page.read_text(encoding="utf-8"))
    kept = any(highest in np.frombuffer(base64.b64decode(json.loads(d)), "<f8") for d in drawn)
    size = page.stat().st_size
    print(f"The report of a week has {size / 1e6:.1f} MB. Its one-scan spike is drawn: {kept}")
    return kept and size < LARGEST_REPORT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=1.0, help="the shorter duration")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        job, seconds, run = options.measure
        return measure(job, float(seconds), Path(run))
    print(f"{RIG}: {options.days:g} and {10 * options.days:g} days")
    with tempfile.TemporaryDirectory() as scratch:
        met = [compare(job, options.days * DAY, Path(scratch)) for job in ("sim", "export", "soak")]
        sys.exit(not all([*met, report_of_a_week(Path(scratch))]))


if __name__ == "__main__":
    main()
