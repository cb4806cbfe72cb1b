"""The rig and the virtual PLC that the real-time benchmarks run against, on loopback."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMAND = [sys.executable, "-m", "reactorloop.runtime.cli"]
PROTOCOLS = {"Modbus": "modbus://127.0.0.1:0", "OPC UA": "opc.tcp://127.0.0.1:0"}

# It warns of every session that is granted for less than an hour.
logging.getLogger("asyncua").setLevel(logging.ERROR)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def cstr_at(rate: float, folder: Path) -> Path:
    """Write `cstr-gstc` with both loops at `rate` hertz.

    Its timeout is long, so that a slow reply shows as a missed scan and not as a reconnection.
    """
    path = folder / f"cstr-{rate:.0f}.toml"
    lines = [
        "format = 1",
        'extends = "cstr-gstc"',
        f"loops.concentration.period = {1 / rate!r}",
        f"loops.temperature.period = {1 / rate!r}",
        "modbus.timeout = 2",
        "opcua.timeout = 2",
    ]
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


@contextmanager
def virtual_plc(rig: str | Path, protocol: str) -> Iterator[str]:
    """Serve the rig from a process of its own, and yield the URL."""
    words = [*COMMAND, "plc", str(rig), "--serve", PROTOCOLS[protocol]]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            if not (url := process.stdout.readline().decode().strip()):
                raise SystemExit(f"The virtual PLC did not start. Try: {' '.join(words)}")
            yield url
        finally:
            process.kill()
