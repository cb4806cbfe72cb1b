"""A record beside other readers, on a network, through a power cut, and cut short."""

import logging
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest
from wire import Device, heater

from live_runs import BRISK
from reactorloop.runtime import RunFile, load_rig, run, simulate
from reactorloop.runtime.host.folders import is_on_network, sqlite_uri
from reactorloop.runtime.records import recorder as recording
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings
from support import COMMAND, cli


@pytest.fixture
def live():
    """A recorder in real time, with ten scans stored. `add(count)` stores more."""
    rig, ticks = load_rig("heater-pi"), iter(range(1000))
    scan, readings = Scan(rig, auto=True), Readings([21.0], [GOOD], [0.0])
    recorder = recording.Recorder(Path("live.sqlite"), rig, {}, [], virtual_time=False, warn=print)

    def add(count):
        for _, tick in zip(range(count), ticks, strict=False):
            sample = scan.step(tick, tick, readings)
            recorder.add(readings, [], sample, sample.outputs, "", tick, 0.0, 0)
        recorder._flush()

    add(10)
    yield SimpleNamespace(add=add, recorder=recorder)
    if recorder._thread.is_alive():
        recorder.close()


@pytest.fixture
def warnings(monkeypatch):
    told = []
    monkeypatch.setattr(
        logging.getLogger("reactorloop"), "warning", lambda text, *more: told.append(text % more)
    )
    return told


def scans_in_a_copy(*endings):
    for ending in endings:
        subprocess.run(["cp", f"live.sqlite{ending}", f"copy.sqlite{ending}"], check=True)
    with RunFile("copy.sqlite") as copy:
        return len(copy)


@pytest.mark.skipif(os.name == "nt", reason="the locks are those of POSIX")
def test_to_look_at_its_own_record_costs_a_run_no_lock(live):
    RunFile("live.sqlite").close()
    assert "is a run file" in cli("export", "live.sqlite", "--out", "live.sqlite").stderr
    # The last program to close a database deletes its log.
    code = "import sqlite3; d = sqlite3.connect('live.sqlite'); d.execute('SELECT 1 FROM about'); d.close()"  # noqa: E501
    subprocess.run([sys.executable, "-S", "-c", code], check=True)
    live.add(10)
    assert scans_in_a_copy("", "-wal") == 20


def test_the_file_is_whole_although_a_reader_has_it_open(live, warnings):
    with RunFile("live.sqlite"):
        live.add(10)
        live.recorder.close()
        shutil.copy("live.sqlite", "copy.sqlite")
    assert scans_in_a_copy() == 20 and not warnings


def test_a_reader_that_keeps_the_end_in_the_log_is_told_of(live, warnings, monkeypatch):
    monkeypatch.setattr(recording, "_READERS_TIME", 1)
    with RunFile("live.sqlite") as reader:
        unfinished = reader.rows(["time"])
        next(unfinished)
        live.add(10)
        live.recorder.close()
    assert "still in live.sqlite-wal" in warnings[0]


def test_a_real_run_syncs_each_commit(live):
    for pragma, value in (("synchronous", 2), ("fullfsync", 1)):
        assert live.recorder._database.execute(f"PRAGMA {pragma}").fetchone() == (value,)


@pytest.mark.parametrize("lost", [1, 10, 1000, 4095, 4096])
def test_a_file_without_its_last_bytes_is_damaged(lost):
    whole = simulate(load_rig("heater-pi"), duration=100).run.read_bytes()
    Path("cut.sqlite").write_bytes(whole[:-lost])
    for command in ("export", "report", "replay"):
        result = cli(command, "cut.sqlite")
        assert (result.exit_code, result.stdout) == (2, "") and "is damaged" in result.stderr
    simulate(load_rig("heater-pi"), duration=1, out="cut.sqlite", overwrite=True)


def test_a_file_whose_end_is_zeros_is_damaged():
    whole = simulate(load_rig("heater-pi"), duration=100).run.read_bytes()
    Path("cut.sqlite").write_bytes(whole[:-1000] + bytes(1000))
    for command in ("export", "report"):
        assert "is damaged" in cli(command, "cut.sqlite").stderr


def test_half_a_page_is_no_damage_while_the_log_has_the_whole(live):
    live.add(500)
    for ending in ("", "-wal"):
        shutil.copy(f"live.sqlite{ending}", f"copy.sqlite{ending}")
    with Path("copy.sqlite").open("ab") as copy:
        copy.write(bytes(100))
    assert scans_in_a_copy() == 510


@pytest.mark.parametrize("command", ["export", "report", "replay"])
def test_a_record_that_lacks_scans_says_so(command):
    path = simulate(load_rig("heater-pi"), duration=30).run
    assert not cli(command, path).stderr
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("DELETE FROM samples WHERE tick >= 7")
        assert "only 7 of 30 scans" in cli(command, path).stderr
        database.execute("DELETE FROM about WHERE key IN ('scans', 'ended')")
        assert "The record has no end" in cli(command, path).stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("words", [["export", "run.sqlite"], ["export", "run.sqlite", "--events"]])
def test_a_full_output_is_one_line(words):
    simulate(load_rig("heater-pi"), duration=300, out="run.sqlite")
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, *words], stdout=full, stderr=subprocess.PIPE, text=True)
    [line] = done.stderr.splitlines()
    assert done.returncode == 2 and "No space left" in line


def test_a_windows_path_has_a_uri_without_an_authority(tmp_path):
    assert sqlite_uri(PureWindowsPath(r"C:\a b\r#1"), "ro") == "file:///C:/a%20b/r%231?mode=ro"
    assert sqlite_uri(PureWindowsPath(r"\\nas\lab\r"), "ro") == "file:////nas/lab/r?mode=ro"


@pytest.mark.skipif(os.name == "nt", reason="a folder stands in for the server")
def test_a_run_file_on_a_network_drive_opens(monkeypatch):
    path = simulate(load_rig("heater-pi"), duration=3, out="50% of a?.sqlite").run
    # Linux takes //tmp/x for /tmp/x, and Windows for the share x of the server tmp.
    monkeypatch.setattr(Path, "resolve", lambda path: Path(f"/{path.absolute()}"))
    monkeypatch.setattr(Path, "as_uri", lambda path: PureWindowsPath(path).as_uri())
    with RunFile(path) as record:
        assert len(record) == 3


async def test_a_run_warns_of_a_network_folder(monkeypatch, tmp_path, warnings):
    mounts = [
        SimpleNamespace(mountpoint=str(place), fstype=system, opts="rw")
        for place, system in ((tmp_path.anchor, "ext4"), (tmp_path.resolve() / "nas", "cifs"))
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    assert is_on_network(PureWindowsPath(r"\\nas\lab\r"))
    for out, count in (("nasty/run.sqlite", 0), ("nas/run.sqlite", 1)):
        async with Device() as device:
            await run(heater(BRISK), device.url, duration=0.001, out=out)
        assert sum("is in a network folder" in text for text in warnings) == count
