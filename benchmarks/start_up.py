"""The time to `--help`, and from a new process to the end of its first scan."""

import argparse
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from urllib.parse import urlsplit

from asyncua import sync, ua
from measuring import interleaved, row, seconds_of
from pymodbus.client import ModbusTcpClient
from virtual_plc import COMMAND, PROTOCOLS, scratch_folder, virtual_plc

from reactorloop.runtime.links.core.tag_map import NAMESPACE

RIG = "heater-smith"
# The command line, but that it prints the time after its first scan, and then stops.
UNTIL_FIRST_SCAN = """
import time
from reactorloop.runtime.cli import main
from reactorloop.runtime.operator import Operator
Operator.show = lambda operator, *scan: (print(time.time()), operator.stop())
main()
"""


def to_first_scan(*words: object) -> float:
    start = time.time()
    said = quietly([sys.executable, "-c", UNTIL_FIRST_SCAN, *map(str, words), "--overwrite"])
    return float(said.split()[0]) - start


def quietly(words: list[str]) -> str:
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def set_heartbeat(url: str, count: int) -> None:
    """A run that finds it above 0 first watches whether another run is in charge."""
    if url.startswith("modbus"):
        with ModbusTcpClient("127.0.0.1", port=urlsplit(url).port) as client:
            assert not client.write_registers(2, [count]).isError()
    else:
        with sync.Client(url) as client:
            node = client.get_node(ua.NodeId("heartbeat", client.get_namespace_index(NAMESPACE)))
            node.write_value(ua.DataValue(ua.Variant(count, node.read_data_type_as_variant_type())))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    with scratch_folder() as folder, ExitStack() as servers:
        # As after an installation, the source is compiled already.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["REACTORLOOP_CACHE"] = str(folder)
        quietly([*COMMAND, "design", RIG])
        out = ("--out", folder / "run.sqlite")

        def run(url: str, heartbeat: int) -> float:
            set_heartbeat(url, heartbeat)
            return to_first_scan("run", RIG, "--connect", url, "--auto", *out)

        sides = {
            "--help": partial(seconds_of, partial(quietly, [*COMMAND, "--help"])),
            "first scan, sim": partial(to_first_scan, "sim", RIG, *out),
        }
        urls = {name: servers.enter_context(virtual_plc(RIG, name)) for name in PROTOCOLS}
        for name, url in urls.items():
            sides[f"first scan, run over {name}"] = partial(run, url, 0)
        interleaved(sides, 1)  # to warm up
        targets = dict.fromkeys(sides, 1.5) | {"--help": 0.3}
        for name, url in urls.items():
            sides[f"  {name}, with the watch of a used heartbeat"] = partial(run, url, 1)
        results = interleaved(sides, rounds)
    met = [row(name, seconds, "s", at_most=targets.get(name)) for name, seconds in results.items()]
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
