"""Imports run one way, and what is slow to import stays out of the way."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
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


def imports(module, tree=None):
    """Return all that a module imports, the project's own without `reactorloop.` in front."""
    package, found = f"reactorloop.{module.rpartition('.')[0]}", set()
    for node in ast.walk(tree or ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            found |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return {name.removeprefix("reactorloop.") for name in found}


def needed_to_run(module):
    """Return the project's modules that it imports, but for those that only annotations use."""
    tree = ast.parse(MODULES[module].read_text(encoding="utf-8"))
    tree.body = [
        node
        for node in tree.body
        if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING")
    ]
    names = imports(module, tree)
    return (names | {f"{name}.__init__" for name in names}) & MODULES.keys()


def folder_of(module):
    return module.rpartition(".")[0]


def test_no_import_runs_in_a_circle_between_files():
    # A package's own file may be named through the package.
    graph = {m: needed_to_run(m) - {f"{folder_of(m)}.__init__"} for m in MODULES}
    assert "runtime.scan.board" in graph["runtime.scan.scan"]
    TopologicalSorter(graph).prepare()  # its error names the circle


def test_no_import_runs_in_a_circle_between_folders():
    sorter = TopologicalSorter()
    for module in MODULES:
        sorter.add(
            folder_of(module), *{*map(folder_of, needed_to_run(module))} - {folder_of(module)}
        )
    order = list(sorter.static_order())
    assert order.index("runtime.scan") < order.index("runtime.execution")


def test_no_folder_is_crowded():
    files = Counter(folder_of(module) for module in MODULES if not module.endswith("__"))
    assert {folder: count for folder, count in files.items() if count > 15} == {}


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


def test_what_differs_between_systems_stands_in_one_place():
    branch = re.compile(
        r'sys\.platform|\bos\.name\b|(has|get)attr\((os|signal|socket|subprocess), "'
    )
    found = {m for m, path in MODULES.items() if branch.search(path.read_text(encoding="utf-8"))}
    assert {m for m in found if not m.startswith("runtime.host.")} == {"config.shell"}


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
