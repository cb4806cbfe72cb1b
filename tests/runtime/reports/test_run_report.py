import json
import os
import shutil
import sqlite3
import sys
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pages import ReadPage
from reactorloop.runtime import Command, RunFile, report
from reactorloop.runtime.reports.digest import Digest
from reactorloop.runtime.reports.thinning import thinned
from support import cli, simulated, write_rig

EVENTFUL = {
    "simulation.noise.T": 0.2,
    "sensors.T.alarm_above": 60,
    "actuators.heater.rate": 1,
    "simulation.events": [
        {"at": 150, "fault": "sensor-bad", "signal": "T", "lasts": 3},
        {"at": 200, "fault": "sensor-bad", "signal": "T", "lasts": 10},
    ],
}


def short_run(out="run.sqlite", rig="heater-pi", **options):
    return simulated(rig, duration=20, out=out, **options).summary.run


def edit(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def lengthened(scans):
    """A run whose every signal is noise, which is what thins worst."""
    path = short_run(f"{scans}.sqlite")
    with closing(sqlite3.connect(path)) as database:
        names = [row[1] for row in database.execute("PRAGMA table_info(samples)")]
    noisy = ("reading", "setpoint", "applied", "demand", "true", "lateness")
    noise = "40 + (n * n * 7919 + {}) % 1009 / 100.0"
    values = [noise.format(97 * i) if n.startswith(noisy) else n for i, n in enumerate(names)]
    edit(
        path,
        f"""WITH RECURSIVE c(n) AS (SELECT 20 UNION ALL SELECT n + 1 FROM c WHERE n < {scans - 1})
        INSERT INTO samples SELECT n, n, {", ".join(values[2:])} FROM c, samples WHERE tick = 0""",
    )
    return path


def test_the_charts_hold_the_run():
    run = simulated("heater-pi", EVENTFUL, [(250, Command("reset"))], duration=300, out="a.sqlite")
    page = ReadPage(report("a.sqlite"))

    def drawn(name):
        trace = page.traces(name)[0]
        return np.interp(run["time"], np.round(trace["x"] * 60, 6), trace["y"])

    good = run["T.quality"] == "good"
    assert (~good).sum() == 13
    np.testing.assert_array_equal(drawn("measured"), np.where(good, run["T"], np.nan))
    np.testing.assert_array_equal(drawn("true value"), run["true.y"])
    np.testing.assert_array_equal(drawn("setpoint"), run["T.setpoint"])
    np.testing.assert_array_equal(drawn("output"), run["heater"])
    assert drawn("demand")[121] == run["heater.demand"][121] > run["heater"][121]
    assert np.isnan(drawn("demand")[210:]).all()
    levels = {
        n: [t["y"][0] for t in page.traces(f"{n} limit")] for n in ("trip", "alarm", "output")
    }
    assert levels == {"trip": [95], "alarm": [60], "output": [0, 100]}
    assert page.traces("safe")[0]["x"][:2] * 60 == pytest.approx([205, 250])
    assert "Trip at 0:03:25" in page.text
    assert f"{run.summary.signals['T']['rms']:.4g} degC" in page.text
    assert "plant.parameters.gain 0.7" in page.text
    assert f"numpy {np.__version__}" in page.text
    assert not {"src", "href"} & page.attributes


def test_runs_of_different_rigs_share_the_panels_of_like_signals():
    page = ReadPage(report([short_run(), short_run("b.sqlite", "cstr-pi")]))
    [heater_t] = page.traces("heater-pi: measured")
    cstr_t, cstr_c = page.traces("cstr-pi: measured")
    assert heater_t["yaxis"] == cstr_t["yaxis"] != cstr_c["yaxis"]
    assert heater_t["line"]["color"] != cstr_t["line"]["color"]


def test_users_text_stays_text():
    name = "</script><script>alert(1)"
    rig = write_rig(
        f'extends = "heater-pi"\n[sensors."{name}"]\nsignal = "y"\nunit = "<a href=x>%{{y}}"'
    )
    path = short_run(rig=rig, script=[(1, Command("mode", "<img src=x>", "auto"))])
    page = ReadPage(report(path))
    assert page.tags.count("script") == len(page.figures) + 2
    assert not {"img", "a"} & set(page.tags)
    assert "mode <img src=x> auto" in page.text
    labels = json.dumps(page.figures, default=list)
    assert "&lt;/script&gt;&lt;script&gt;alert(1) (&lt;a href=x&gt;%&#123;y})" in labels
    assert "&lt;img src=x&gt;" in labels
    assert not any(markup in labels for markup in ("<script", "<img", "<a "))


def test_a_week_stays_small_and_keeps_its_spikes():
    path = lengthened(604_800)
    edit(
        path,
        """UPDATE samples SET reading_0 = 93 WHERE tick = 123457;
        UPDATE samples SET reading_0 = -7 WHERE tick = 123458;
        UPDATE samples SET reading_0 = 850, quality_0 = 'out of range' WHERE tick = 400001;
        INSERT INTO events SELECT tick, 'warning', 'T', 'noisy' FROM samples LIMIT 20000;
        INSERT INTO events VALUES (500000, 'trip', 'T', 'the late trip')""",
    )
    written = report(path)
    page = ReadPage(written)
    [measured] = page.traces("measured")
    times, values = measured["x"] * 86400, measured["y"]
    assert written.stat().st_size < 10e6
    assert (np.nanmax(values), np.nanmin(values)) == (93, -7)
    assert times[np.nanargmax(values)] == pytest.approx(123457)
    assert times[np.isnan(values)] == pytest.approx([400001])
    assert "the late trip" in page.text
    assert "20,002 events" in page.text
    assert page.text.count("noisy") == 498


def test_memory_does_not_grow_with_the_run():
    peaks = []
    for scans in (12_000, 48_000):
        with RunFile(lengthened(scans)) as run:
            tracemalloc.start()
            Digest(run, "run", most_points=2000, most_events=10)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=60), st.integers(1, 20))
def test_thinning_keeps_each_groups_extremes_and_gap(values, group):
    values = np.array(values)
    kept = thinned(np.arange(len(values), dtype=float), values, group)
    np.testing.assert_array_equal(kept.values, values[kept.times.astype(int)])
    for start in range(0, len(values), group):
        whole = values[start : start + group]
        part = kept.values[(kept.times >= start) & (kept.times < start + group)]
        assert len(part) <= 5
        assert np.isnan(part).any() == np.isnan(whole).any()
        for extreme in (np.fmin.reduce, np.fmax.reduce):
            np.testing.assert_equal(extreme(part), extreme(whole))


def test_timing_figures():
    path = lengthened(1000)
    edit(path, "UPDATE samples SET lateness = (tick + 1) * 1e-5, missed = 2 * (tick = 7)")
    with RunFile(path) as run:
        digest = Digest(run, "run", most_points=100, most_events=10)
    found = [digest.lateness_within(share) for share in (0.5, 0.99, 1)]
    assert found == pytest.approx([5e-3, 9.9e-3, 1e-2], rel=0.011)
    assert "1,000 scans in 16.67 min, 2 missed" in ReadPage(report(path)).text


def test_a_live_a_killed_and_an_empty_run():
    path = short_run()
    with closing(sqlite3.connect(path)) as writer:
        writer.executescript(
            "PRAGMA journal_mode = WAL; DELETE FROM about WHERE key = 'ended';"
            "DELETE FROM samples WHERE tick >= 15"
        )
        for ending in ("", "-wal"):
            shutil.copy(f"{path}{ending}", f"killed.sqlite{ending}")
        for run in (path, "killed.sqlite"):
            text = ReadPage(report(run)).text
            assert "15 scans" in text
            assert "still going, or it was killed" in text
    edit(path, "DELETE FROM samples; DELETE FROM events")
    assert "No scans" in ReadPage(report(path)).text
    assert ReadPage(report([path, "killed.sqlite"])).traces("killed: measured")


def test_the_command_writes_beside_the_run_and_replaces_only_pages():
    path = short_run("runs/a.sqlite")
    assert json.loads(cli("report", path, "--json").stdout) == {"report": str(Path("runs/a.html"))}
    for precious in (path, write_rig("# mine"), short_run("odd.html")):
        before = precious.read_bytes()
        assert cli("report", path, "--out", precious).exit_code == 2
        assert precious.read_bytes() == before
    assert "odd.html.html" in cli("report", "odd.html").stdout
    assert "is not a run file" in cli("report", "rig.toml").stderr


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for xdg-open")
def test_open_needs_a_display_and_never_waits(monkeypatch, tmp_path):
    path = short_run()
    os.mkfifo("pipe")  # the browser stays until the test reads this
    write_rig('#!/bin/sh\necho "$1" > pipe', "xdg-open").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert "no graphical browser" in cli("report", path, "--open").stderr
    monkeypatch.setenv("DISPLAY", ":99")
    assert cli("report", path, "--open").stderr == ""
    assert Path("pipe").read_text().strip() == str(tmp_path / "run.html")


def test_estimates_share_a_panel_with_the_true_state():
    run = simulated("batch-gmc", duration=20)
    page = ReadPage(report(run.summary.run))
    true, estimate = (page.traces(name, figure=1) for name in ("simulated", "estimate"))
    [line] = [trace for trace in estimate if trace["y"][-1] == run["estimate.c_A"][-1]]
    [beside] = [trace for trace in true if trace["yaxis"] == line["yaxis"]]
    assert beside["y"][-1] == run["true.c_A"][-1]
