"""Imports run one way, and what is slow to import stays out of the way."""

import ast
import subprocess
import sys
import tomllib
from importlib.util import resolve_name

import pytest

from reactorloop.runtime import load_rig
from reactorloop.runtime.designs.store import designed
from support import ROOT

LAYERS = ["config", "plants", "controllers", "runtime"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for layer in LAYERS
    for path in (ROOT / layer).rglob("*.py")
}


def imports(module):
    """Return all that a module imports, the project's own without `reactorloop.` in front."""
    package, found = f"reactorloop.{module.rpartition('.')[0]}", set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            found |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return {name.removeprefix("reactorloop.") for name in found}


def offences(modules, forbidden):
    assert modules
    return [(m, name) for m in modules for name in imports(m) if name.startswith(forbidden)]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_run_one_way(layer):
    above = tuple(f"{name}." for name in LAYERS[LAYERS.index(layer) + 1 :])
    assert not offences([m for m in MODULES if m.startswith(f"{layer}.")], above)


def test_the_scan_reaches_no_link_clock_or_disk():
    reached, waiting = set(), ["runtime.scan.scan"]
    while waiting:
        reached.add(module := waiting.pop())
        waiting += (imports(module) & MODULES.keys()) - reached
    assert "runtime.scan.loop" in reached
    forbidden = ("runtime.links", "runtime.simulation", "runtime.execution", "asyncio", "sqlite3")
    assert not offences(reached, (*forbidden, "controllers.design"))


def test_no_control_law_imports_design_or_a_reactor():
    reactors = tuple(imports("plants.bundled.registry") & MODULES.keys() - {"plants.model"})
    reactors = tuple(name for name in reactors if name.startswith("plants."))
    laws = [m for m in MODULES if m.startswith("controllers.") and ".design." not in m]
    assert "plants.bundled.van_de_vusse" in reactors
    assert not offences(laws, ("controllers.design", "slycot", "control.", *reactors))


def test_every_package_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = {f"reactorloop.{module.rpartition('.')[0]}" for module in MODULES}
    assert set(project["tool"]["setuptools"]["packages"]) == packages


def loaded_by(*arguments):
    code = (
        "import sys; from reactorloop.runtime.cli import app;"
        "app(sys.argv[1:], standalone_mode=False); print('\\n', *sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, check=True)
    return set(done.stdout.decode().splitlines()[-1].split())


def test_help_loads_no_heavy_library():
    assert not loaded_by("--help") & {"numpy", "casadi", "pydantic", "plotly", "asyncua"}


def test_a_stored_design_runs_without_the_design_libraries():
    designed(load_rig("cstr-mu"))
    loaded = loaded_by("sim", "cstr-mu", "--duration", "10")
    assert "casadi" in loaded
    assert not loaded & {"control", "slycot", "asyncua", "pymodbus", "plotly"}
