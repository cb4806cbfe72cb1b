import csv
import io
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from reactorloop.config.loading.document import Document
from reactorloop.runtime import Command, InputError, RunFile, load_rig, simulate
from reactorloop.runtime.records.recorder import Recorder
from reactorloop.runtime.rig.rig import resolve_rig
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings
from support import Trace, cli, simulated, write_rig

FAULT = {"simulation.events": [{"at": 3, "fault": "sensor-bad", "signal": "T", "lasts": 2}]}


def exported(*arguments):
    return list(csv.DictReader(io.StringIO(cli("export", *arguments).stdout)))


def test_export_has_a_row_a_scan_and_the_promised_columns():
    run = simulated("cstr-gstc", FAULT, duration=10)
    rows = exported(run.summary.run)
    assert set(rows[0]) == {
        *("time", "lateness", "F", "Q_K", "F.demand", "Q_K.demand"),
        *(f"{sensor}{part}" for sensor in ("c_B", "T") for part in ("", ".setpoint", ".quality")),
        *("concentration.mode", "temperature.mode", "true.c_A", "true.c_B", "true.T", "true.T_K"),
    }
    assert [float(row["time"]) for row in rows] == list(range(10))
    assert [float(row["Q_K"]) for row in rows] == run["Q_K"].tolist()
    assert (rows[3]["T"], rows[3]["T.quality"], rows[5]["T.quality"]) == ("", "bad status", "good")


def test_the_closing_write_is_an_event_and_not_a_row():
    run = simulated("heater-pi", duration=200)
    last = exported(run.summary.run, "--events")[-1]
    assert list(last) == ["time", "kind", "source", "message"]
    assert float(last["time"]) == 200 and "safe values: heater = 0" in last["message"]
    assert run["heater"][-1] > 0


def test_times_are_free_of_rounding():
    run = simulated("heater-pi", {"loops.temperature.period": "100 ms"}, duration=0.8)
    assert run["time"].tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_names_stay_text_in_queries_and_spreadsheets():
    name = "=cmd|'x'\"); DROP TABLE samples; --"
    write_rig(
        f"extends = 'heater-pi'\n[sensors]\n{name!r} = {{ signal = 'y' }}".replace(
            repr(name), '"' + name.replace('"', '\\"') + '"'
        )
    )
    run = simulated("rig.toml", duration=3)
    assert exported(run.summary.run)[0][f"'{name}"] == "21.0"


def test_error_figures_are_of_the_true_value():
    run = simulated("heater-pi", {"simulation.noise.T": 2, "loops.temperature.period": 2})
    error = abs(run["T.setpoint"] - run["true.y"])
    expected = {"iae": 2 * error.sum(), "rms": np.sqrt(np.mean(error**2)), "max_error": error.max()}
    assert run.summary.signals["T"] == pytest.approx(expected)


def test_the_file_alone_holds_the_rig_the_versions_and_the_commands():
    write_rig('extends = "heater-pi"\nsetpoints.T = 30')
    command = Command("setpoint", "T", 33.5)
    run = simulated("rig.toml", {"sensors.T.unit": "°C"}, [(4, command)], duration=9, seed=7)
    Path("rig.toml").unlink()
    assert [path.name for path in Path("runs").iterdir()] == [run.summary.run.name]
    with RunFile(run.summary.run) as stored:
        rig = resolve_rig(Document(stored.name, stored.about["rig"]))
        assert (rig.profiles["T"].at(0)[0], rig.sensors["T"].unit) == (30, "°C")
        assert stored.about["versions"]["numpy"] == np.__version__
        assert stored.about["seed"] == 7
        assert list(stored.commands()) == [(4, command)]
        assert stored["T.setpoint"].tolist() == [30] * 4 + [33.5] * 5


def test_a_run_is_never_overwritten_silently():
    rig = load_rig("heater-pi")
    before = simulate(rig, duration=5, out="run.sqlite").run.read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        simulate(rig, duration=9, out="run.sqlite")
    assert cli("export", "run.sqlite", "--out", "run.sqlite").exit_code == 2
    assert Path("run.sqlite").read_bytes() == before
    assert len(Trace.of(simulate(rig, duration=9, out="run.sqlite", overwrite=True))["time"]) == 9
    assert len({simulate(rig, duration=1).run for _ in range(3)}) == 3


def test_a_damaged_or_newer_file_is_explained():
    path = simulated("heater-pi").summary.run
    Path("cut.sqlite").write_bytes(path.read_bytes()[:40_000])
    assert "is damaged" in cli("export", "cut.sqlite").stderr
    with closing(sqlite3.connect(path)) as database:
        database.execute("ALTER TABLE columns ADD COLUMN remark")
        assert "is damaged" in cli("export", path).stderr
        database.execute("PRAGMA user_version = 99")
    assert "Upgrade" in cli("export", path).stderr


class TestLiveRecord:
    @pytest.fixture(autouse=True)
    def recording(self):
        rig = load_rig("heater-pi")
        self.path, self.scan, self.warned = (
            Path("live.sqlite"),
            Scan(rig, auto=True),
            threading.Event(),
        )
        self.recorder = Recorder(
            self.path, rig, {}, [], virtual_time=False, warn=lambda _: self.warned.set()
        )

    def add(self, ticks):
        for tick in ticks:
            readings = Readings([21.0], [GOOD], [0.0])
            sample = self.scan.step(tick, tick, readings)
            self.recorder.add(readings, [], sample, sample.outputs, "", tick, 0.0, 0)

    def test_scans_go_on_while_the_file_is_locked_and_nothing_is_lost(self):
        with closing(sqlite3.connect(self.path)) as other:
            other.execute("BEGIN IMMEDIATE")
            self.add(range(10))
            assert self.warned.wait(60)
            self.add(range(10, 20_000))
        self.recorder.close()
        with RunFile(self.path) as run:
            assert run["time"].tolist() == list(range(20_000))
        assert not self.recorder.failure

    def test_a_live_run_cannot_be_overwritten(self):
        with pytest.raises(InputError, match="in use"):
            simulate(load_rig("heater-pi"), out=self.path, overwrite=True)
        self.recorder.close()
