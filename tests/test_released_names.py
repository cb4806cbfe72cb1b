"""A program written against a release finds each name where it was."""

import json
import subprocess
import sys
from importlib import import_module

import pytest

from reactorloop.config.moved import MOVED
from support import ROOT

# By module of release 8da72a4: what it defined, of all that a package exports or the manual names.
RELEASED = json.loads((ROOT / "tests/released_names.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("module", RELEASED)
def test_a_public_name_imports_from_the_module_that_defined_it(module):
    assert not [name for name in RELEASED[module] if not hasattr(import_module(module), name)]


def test_each_old_module_is_the_new_one():
    for old, new in MOVED.items():
        found, home = import_module(old), import_module(new)
        own = [name for name, x in vars(home).items() if getattr(x, "__module__", "") == new]
        assert all(getattr(found, name) is getattr(home, name) for name in own), old


@pytest.mark.parametrize(
    "first_line",
    [
        "from reactorloop.plants.pmma import Pmma",
        "from reactorloop.controllers import pid",
        "import reactorloop.runtime.runner",
        "from reactorloop.runtime.rig import Rig, load_rig",
    ],
)
def test_an_old_name_works_as_a_programs_first_import(first_line):
    done = subprocess.run([sys.executable, "-c", first_line], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
