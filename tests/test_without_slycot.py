"""Slycot is installed wherever it has a wheel, and all but its designs works without it."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from support import ROOT

SCRIPT = """
import importlib, pkgutil, sys
sys.modules["slycot"] = None
import reactorloop.controllers.design as designs
for module in pkgutil.walk_packages(designs.__path__, f"{designs.__name__}."):
    importlib.import_module(module.name)
from reactorloop.runtime.cli import app
for rig in ("heater-smith", "cstr-mu", "pmma-mu"):
    print("exit", app(["design", rig, "--out", "a.design.json"], standalone_mode=False))
"""


def test_the_designs_that_need_it_say_what_to_install():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    codes = [line for line in done.stdout.splitlines() if line.startswith("exit")]
    assert codes == ["exit None", "exit 2", "exit 2"], done.stderr
    assert done.stderr.count("pip install slycot") == 2


@pytest.mark.parametrize(
    ("system", "machine", "release", "has_wheel"),
    [
        ("linux", "x86_64", "6.1.0-22-amd64", True),
        ("linux", "aarch64", "6.6.20+rpt", True),
        ("linux", "armv7l", "6.6.20+rpt", False),
        ("win32", "AMD64", "10", True),
        ("darwin", "arm64", "22.6.0", False),
        ("darwin", "arm64", "23.0.0", True),
        ("darwin", "x86_64", "20.6.0", False),
        ("darwin", "x86_64", "23.6.0", False),
        ("darwin", "x86_64", "24.1.0", True),
    ],
)
def test_it_is_installed_where_it_has_a_wheel(system, machine, release, has_wheel):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    computer = {"sys_platform": system, "platform_machine": machine, "platform_release": release}
    lines = [line for line in map(Requirement, project["dependencies"]) if line.name == "slycot"]
    assert sum(line.marker.evaluate(computer) for line in lines) == has_wheel
    assert not any("0.6.1" in line.specifier for line in lines)  # it aborts in a μ design
