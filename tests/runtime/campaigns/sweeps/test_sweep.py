"""Sweeps: which plants are tried, what is reported, and that any case can be repeated."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from own_files import CONTROLLER, MODEL, own_rig

from reactorloop.runtime import InputError, load_rig, sweep
from reactorloop.runtime.campaigns.sweeps.trial import slice_times
from support import cli, simulated


def swept(*arguments):
    result = cli("sweep", *arguments, "--workers", 1, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_corners_and_their_spread_follow_the_closed_form():
    # With the heater held at 10 kW, T = 20 + 10/UA · (1 − exp(−t UA/C)).
    idle = {"type": "pid", "gain": 0}
    overrides = {"loops.temperature.controller": idle, "simulation.initial.Q": 10}
    result = sweep(load_rig(own_rig(), overrides | {"setpoints.T": 20}), workers=1)
    plants = [tuple(case.parameters.values()) for case in result.cases]
    assert plants == [(50, 1), (40, 0.8), (40, 1.2), (60, 0.8), (60, 1.2)]
    rises = [10 / UA * (1 - np.exp(-119 * UA / C)) for C, UA in plants]
    expected = {"min": min(rises), "median": np.median(rises), "max": max(rises)}
    assert result.spread["T.max_error"] == pytest.approx(expected, abs=1e-5)
    assert result.worst["T.max_error"].number == 1
    assert result.reached["T"] == pytest.approx([20, 20 + max(rises)])


def test_a_hypercube_has_one_sample_in_each_part_of_each_range():
    def plants(seed):
        result = sweep(load_rig(own_rig()), samples=8, seed=seed, duration=1, workers=1)
        return np.array([list(case.parameters.values()) for case in result.cases[1:]])

    drawn = plants(1)
    parts = ((drawn - [40, 0.8]) / [20, 0.4] * 8).astype(int).T.tolist()
    assert [sorted(column) for column in parts] == [list(range(8))] * 2
    assert parts[0] != parts[1]
    assert (drawn == plants(1)).all() and (drawn != plants(2)).all()


def test_each_command_repeats_its_case_exactly():
    law = 'loops.temperature.controller={type = "pid", gain = 3, integral_time = "1 min"}'
    sets = ["--set", "simulation.parameters.C=1", "--set", law, "--set", "sensors.T.unit=°C"]
    result = swept(own_rig(), "--samples", 2, "--seed", 5, "--duration", "1.5 min", *sets)
    for case in result["cases"]:
        repeated = json.loads(cli(*shlex.split(case["command"])[1:], "--json").stdout)
        assert repeated["signals"] == case["signals"]
    assert len({case["signals"]["T"]["iae"] for case in result["cases"]}) == 3


def test_a_trip_and_a_divergence_are_results():
    # dc/dt = k c² escapes at t = 1/k.
    model = MODEL.replace('"c": -rate', '"c": p.k * x.c**2').replace("100 * rate", "0")
    sets = ["plant.parameters.k=0.007", 'plant.uncertainty={k = 0.003, UA = "90 %"}']
    sets += ["sensors.T.trip_above=41", "sensors.T.unit=<script>alert(1)"]
    result = swept(own_rig(model), *(word for each in sets for word in ("--set", each)))
    assert [bool(case["failure"]) for case in result["cases"]] == [False] * 3 + [True] * 2
    assert [bool(case["trips"]) for case in result["cases"]] == [False, True, False, True, False]
    page = Path(result["report"]).read_text(encoding="utf-8")
    assert "1 tripped and 2 ended early" in page
    assert "simulation.parameters.k=0.01" in page
    assert "<td>0.007</td><td>0.004</td><td>0.01</td>" in page  # the range of k
    assert "<script>alert(1)" not in page


def test_a_sweep_of_which_no_case_finishes_has_a_report():
    result = swept(own_rig(controller=CONTROLLER.replace("self.gain *", "1 / 0 *")))
    assert (result["failed"], result["spread"], result["reached"]) == (5, {}, {})


def test_a_report_that_cannot_be_written_is_refused_before_any_case(monkeypatch):
    monkeypatch.delattr("reactorloop.runtime.campaigns.sweeps.sweeping.run_cases")
    Path("runs").touch()
    result = cli("sweep", own_rig())
    assert result.exit_code == 2 and "runs cannot be written to" in result.stderr


@pytest.mark.parametrize(("done", "words"), [(0, "before any case"), (1, "to resume")])
def test_an_interruption_promises_only_what_was_kept(done, words, monkeypatch):
    def interrupted(*_, progress, **options):
        progress(done, 5)
        raise KeyboardInterrupt

    monkeypatch.setattr("reactorloop.runtime.campaigns.sweeps.sweeping.run_cases", interrupted)
    result = cli("sweep", own_rig())
    assert result.exit_code == 130 and words in result.stderr


def test_the_outline_holds_every_scan():
    rig = load_rig(own_rig(), {"simulation.duration": 1000})
    case = sweep(rig, samples=1, workers=1).cases[1]
    trace = simulated("lab/tank.toml", case.overrides, duration=1000)
    slices = abs(trace["time"][:, None] - slice_times(rig, 1000)).argmin(axis=1)
    lowest, highest = case.outline[:, slices, -1]
    heat = trace["Q"].astype(np.float32)
    assert (lowest <= heat).all() and (heat <= highest).all()
    assert (lowest.min(), highest.max()) == (heat.min(), heat.max())


def test_one_worker_many_and_a_cluster_agree_without_the_users_files():
    from distributed import LocalCluster

    rig = load_rig(own_rig())
    for file in Path("lab").iterdir():
        file.unlink()
    alone = sweep(rig, samples=3, seed=2, workers=1)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=Path.cwd(),
    ) as cluster:
        on_dask = sweep(rig, samples=3, seed=2, scheduler=cluster.scheduler_address)
    for other in (on_dask, sweep(rig, samples=3, seed=2, workers=2)):
        assert other.cases == alone.cases
        assert all(
            np.array_equal(ours.outline, theirs.outline)
            for ours, theirs in zip(alone.cases, other.cases, strict=True)
        )


@pytest.mark.parametrize(
    ("overrides", "options", "expected"),
    [
        ({"plant.uncertainty": {}}, {}, "nothing to sweep"),
        ({}, {"samples": 0}, "--samples"),
        ({}, {"scheduler": "nonsense://127.0.0.1"}, "--scheduler"),
    ],
)
def test_a_sweep_that_cannot_run_is_refused(overrides, options, expected):
    with pytest.raises(InputError, match=expected):
        sweep(
            load_rig("heater-smith", overrides | {"loops.temperature.controller.lambda": 40}),
            **options,
        )
