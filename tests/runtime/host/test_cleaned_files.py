"""The system cleans old temporary files away while a run is live."""

import asyncio
import os
import shutil
import time
from pathlib import Path

import pytest

from live_runs import BRISK, private, running, serving, until  # noqa: F401
from reactorloop.runtime import Command, InputError, LiveRun, NotLiveError, load_rig, run
from reactorloop.runtime.console.history import History
from reactorloop.runtime.console.watch import Watch
from reactorloop.runtime.host import kept_lock

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows deletes no open file")


def files(folder):
    return set(folder.iterdir())


def clean(folder, pattern):
    if not pattern:
        shutil.rmtree(folder, ignore_errors=True)
    for path in folder.glob(pattern) if pattern else ():
        path.unlink()


def answers(live):
    try:
        return live.status()
    except NotLiveError:
        return None


@pytest.mark.parametrize("pattern", ["", "*.lock", "*.socket", "*.json"])
async def test_a_run_restores_its_files(private, pattern, monkeypatch):  # noqa: F811
    monkeypatch.setattr(kept_lock, "LOOK_EVERY", 0.05)
    monkeypatch.setattr("reactorloop.runtime.channel.server.LOOK_EVERY", 0.05)
    monkeypatch.setattr("reactorloop.runtime.console.watch.LOOK_EVERY", 60)
    rig, live, folder = load_rig("heater-pi", BRISK), LiveRun("live.sqlite"), Path(private)
    async with serving(rig) as plc, running(rig, plc.url):
        before, page = files(folder), Watch(live, History(live.path))
        clean(folder, pattern)
        assert (await asyncio.to_thread(page.state))["condition"] in ("live", "stalled")
        await until(lambda: answers(live) and files(folder) == before)
        await until(lambda: page.state()["condition"] == "live")
        with pytest.raises(InputError, match="already running"):
            await run(rig, plc.url)
        assert (await asyncio.to_thread(live.send, Command("stop"))).kind == "end"
    assert not [path for path in files(folder) if path.name.startswith("run-")]


def test_a_lock_in_use_never_looks_old(tmp_path):
    lock = kept_lock.KeptLock(path := tmp_path / "a.lock")
    os.utime(path, (0, 0))
    lock.restore()
    assert time.time() - path.stat().st_mtime < 3600
    lock.release()
