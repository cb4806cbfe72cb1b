"""A scan of four slow devices beside one, and the processor use of `lab-semibatch` at 1 Hz."""

import asyncio
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from measuring import interleaved, ratios, row
from protocol_speed import Stopwatch, Unpaced
from virtual_plc import COMMAND, scratch_folder
from watched_run import reactorloop_run

from reactorloop.runtime import load_rig
from reactorloop.runtime.execution.lifecycle import execute
from reactorloop.runtime.links.addresses import addresses_of
from reactorloop.runtime.links.plc import PlcLink

ROUNDS, SCANS, DELAY = 5, 60, 0.02
IN_MID_DOSE = """
extends = "lab-semibatch"
simulation.initial = { T = 60, T_j = 60, T_set = 60 }
[[procedure]]
name = "Dose"
set = { stirrer = 250, T = 60 }
mode = { temperature = "auto" }
dose = { actuator = "feed", amount = 400, rate = 10, counted_by = "dosed" }
"""


def slow_devices(count: int, folder: Path) -> Path:
    """Each has a reading, an output and a heartbeat, and answers every request after `DELAY`."""
    heaters = {"A": [[-0.01 * (i == j) for j in range(count)] for i in range(count)]}
    heaters["B"] = heaters["C"] = [[0.1 * (i == j) for j in range(count)] for i in range(count)]
    lines = ['format = 1\nscan.period = 1\nplant.model = "state-space"']
    lines += [f"plant.parameters.{name} = {json.dumps(rows)}" for name, rows in heaters.items()]
    lines += [f'simulation.events = [{{ at = 0, fault = "link-delayed", delay = {DELAY} }}]']
    for number in range(1, count + 1):
        y, u = (f"{name}_{number}" if count > 1 else name for name in "yu")
        lines += [
            f"sensors.{y} = {{}}\nactuators.{u} = {{ range = [0, 1], safe = 0 }}",
            f'devices.d{number}.url = "modbus://127.0.0.1:{5020 + number}"',
            f'devices.d{number}.tags.{y} = {{ reference = 30001, type = "float32" }}',
            f'devices.d{number}.tags.{u} = {{ reference = 40001, type = "float32" }}',
            f'devices.d{number}.tags.heartbeat = {{ reference = 40003, type = "uint16" }}',
        ]
    (path := folder / f"devices-{count}.toml").write_text("\n".join(lines), encoding="utf-8")
    return path


@contextmanager
def served(path: Path) -> Iterator[list[str]]:
    """Yield each device as NAME=URL, on a free port."""
    devices = load_rig(path).settings.devices
    free = [f"{name}={d.url.rpartition(':')[0]}:0" for name, d in devices.items()]
    words = [*COMMAND, "plc", str(path), "--serve", *free]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield [process.stdout.readline().decode().strip() for _ in devices]
        finally:
            process.kill()


def scan_milliseconds(path: Path) -> float:
    with served(path) as urls:
        rig, watch = load_rig(path), Stopwatch(SCANS)
        link = PlcLink(rig, addresses_of(rig, urls))
        options = {"auto": True, "out": path.with_suffix(".sqlite"), "overwrite": True}
        about = {"command": "run"}
        run = execute(rig, link, Unpaced(), about=about, duration=SCANS, operator=watch, **options)
        assert asyncio.run(run).succeeded
    return watch.microseconds()[0] / 1e3


def lab_share(path: Path) -> float:
    with served(path) as urls:
        return reactorloop_run(path, urls, 15).processor


if __name__ == "__main__":
    with scratch_folder() as folder:
        sides = {n: partial(scan_milliseconds, slow_devices(n, folder)) for n in (1, 4)}
        times = interleaved(sides, ROUNDS)
        row("a scan of one device that answers after 20 ms", times[1], "ms")
        met = row("four such devices over one", ratios(times[4], times[1]), "×", at_most=1.25)
        (lab := folder / "lab.toml").write_text(f"format = 1{IN_MID_DOSE}", encoding="utf-8")
        shares = [lab_share(lab) for _ in range(ROUNDS)]
        met &= row("processor use of lab-semibatch in mid-dose, at 1 Hz", shares, "%", at_most=2)
    sys.exit(not met)
