"""Trends against the run file's own columns."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from reactorloop.runtime.console.history import MOST_GROUPS, SPANS, History
from support import simulated

NOISY = {
    "simulation.noise.T": 0.5,
    "simulation.events": [{"at": 2000, "fault": "sensor-bad", "signal": "T", "lasts": 2}],
}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    out = tmp_path_factory.mktemp("night") / "night.sqlite"
    return simulated("heater-pi", NOISY, duration="1 h", out=out)


def test_a_long_trend_is_short_and_keeps_extremes_and_gaps(night):
    line = History(night.summary.run).trends("all")["lines"]["T"]
    times, values = np.array(line["x"]), np.array(line["y"], float)
    good = night["T"][night["T.quality"] == "good"]
    assert MOST_GROUPS <= len(times) <= 2 * MOST_GROUPS + 4
    assert (times[0], times[-1]) == (0, night["time"][-1])
    assert [np.nanmin(values), np.nanmax(values)] == pytest.approx([good.min(), good.max()])
    [gap] = times[np.isnan(values)]
    assert 2000 - 8 < gap <= 2000


def test_a_short_trend_has_every_scan(night):
    line = History(night.summary.run).trends("5 min")["lines"]["heater"]
    assert line["x"] == list(night["time"][-301:])
    assert line["y"] == pytest.approx(night["heater"][-301:])


def test_following_a_run_gives_the_same_as_opening_it_late(night):
    path = Path(shutil.copy(night.summary.run, "growing.sqlite"))
    following = History(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.executescript("CREATE TABLE whole AS SELECT * FROM samples; DELETE FROM samples")
        for scans in (0, 1, 599, 601, 1203, 1210, 1900, 1933):
            database.execute(f"REPLACE INTO samples SELECT * FROM whole WHERE tick < {scans}")
            for span in SPANS:
                assert following.trends(span) == History(path).trends(span)


def test_the_end_is_told_from_a_kill(night):
    path = Path(shutil.copy(night.summary.run, "copy.sqlite"))
    assert "wrote the safe values" in History(path).ending().message
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("DELETE FROM events WHERE kind = 'end'")
    assert History(path).ending() is None


def test_a_log_that_a_reader_kept_open_is_folded_in(night):
    path = Path(shutil.copy(night.summary.run, "copy.sqlite"))
    reader = sqlite3.connect(f"file:{path}?mode=ro", uri=True)
    with closing(reader), closing(sqlite3.connect(path)) as writer:
        writer.executescript("PRAGMA journal_mode = WAL; DELETE FROM samples WHERE tick > 9")
        reader.execute("SELECT * FROM events").fetchall()
    assert Path("copy.sqlite-wal").stat().st_size
    History(path).ending()
    assert list(Path().iterdir()) == [path]
