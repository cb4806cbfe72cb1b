"""The package works when installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support import ROOT

SHIPPED = ["pyproject.toml", "README.md", "config", "plants", "controllers", "runtime"]


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
    return next(Path("dist").glob("*.whl"))


def as_repository(source):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "source"]):
        call("git", *words, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packaged", [as_wheel, as_repository])
def test_the_installed_command_simulates(packaged, tmp_path):
    source, home = tmp_path / "source", tmp_path / "environment"
    source.mkdir()
    for name in SHIPPED:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, source / name)
    venv.create(home)
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    # The libraries are borrowed; a path alone does not bring this checkout's own install along.
    Path(paths["purelib"], "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python, command = (Path(paths["scripts"], name) for name in ("python", "reactorloop"))
    install = ["install", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", *install, packaged(source))
    shutil.rmtree(source)

    Path("config.py").write_text("raise SystemExit('the user has a config.py of their own')")
    environment = os.environ | {"PYTHONPATH": "."}
    where = call(python, "-c", "import reactorloop.plants as p; print(p.__file__)", env=environment)
    assert Path(where.strip()).is_relative_to(home)
    summary = json.loads(call(command, "sim", "cstr-gstc", "--json", env=environment))
    assert summary["scans"] == 4320
