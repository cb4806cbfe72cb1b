import os
import tempfile

# Tests run side by side, and the matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def design_cache(tmp_path_factory):
    """One cache for all tests and workers, so that each bundled rig is designed once."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REACTORLOOP_CACHE", str(shared / "cache"))
        yield


@pytest.fixture(scope="session", autouse=True)
def runtime_folder():
    """Locks and sockets go here. The path is short, as a socket needs."""
    with tempfile.TemporaryDirectory(prefix="rl-") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("REACTORLOOP_RUNTIME", folder)
        yield


@pytest.fixture(scope="session", autouse=True)
def sleep_left_alone(tmp_path_factory):
    """Stands in for the programs through which `run` asks the system to stay awake."""
    folder = tmp_path_factory.mktemp("programs")
    for name in ("systemd-inhibit", "caffeinate"):
        (folder / name).write_text("#!/bin/sh\nexec cat")
        (folder / name).chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(folder), prepend=os.pathsep)
        yield


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
