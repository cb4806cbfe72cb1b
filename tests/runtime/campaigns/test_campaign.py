"""Cases give the same results wherever they run, and an interrupted campaign resumes."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

from reactorloop.runtime import InputError, load_rig
from reactorloop.runtime.campaigns.campaign import run_cases
from reactorloop.runtime.campaigns.errors import CampaignError


@pytest.fixture
def rig():
    return load_rig("heater-pi")


def test_workers_keep_the_order_and_use_one_blas_thread(rig, monkeypatch):
    def work(rig, case):
        print("this must not reach the parent's pipe", flush=True)
        return case * rig.period, os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    values, processes, threads = zip(*run_cases(rig, work, range(7), workers=2), strict=True)
    assert values == tuple(case * rig.period for case in range(7))
    assert len(set(processes) - {os.getpid()}) == 2
    assert set(threads) == {"1"}


def noted(rig, case):
    if case == 3 and Path("interrupt").exists():
        raise KeyboardInterrupt
    with Path("calls").open("a") as calls:
        calls.write(str(case))
    return {"square": case**2}


def test_only_the_same_campaign_resumes_and_only_once(rig, monkeypatch):
    monkeypatch.setenv("REACTORLOOP_CACHE", "cache")

    def calls_of(rig, cases):
        Path("calls").unlink()
        assert run_cases(rig, noted, cases, workers=1) == [{"square": n * n} for n in cases]
        return Path("calls").read_text()

    Path("interrupt").touch()
    with pytest.raises(KeyboardInterrupt):
        run_cases(rig, noted, [1, 2, 3, 4], workers=1)
    Path("interrupt").unlink()
    [journal] = Path("cache/campaigns").iterdir()
    with journal.open("a") as file:
        file.write('\n[2, {"squa')

    assert calls_of(load_rig("heater-pi", {"plant.parameters.gain": 2}), [1, 2, 3, 4]) == "1234"
    assert calls_of(rig, [5, 2, 3, 4]) == "5234"
    assert calls_of(rig, [1, 2, 3, 4]) == "34"
    assert calls_of(rig, [1, 2, 3, 4]) == "1234"


def test_a_lost_worker_is_explained(rig):
    with pytest.raises(CampaignError, match=r"exit code 7.*resume"):
        run_cases(rig, lambda rig, case: os._exit(7), [1, 2], workers=2)


def test_a_cluster_without_workers_says_so_and_its_loss_is_explained(rig, caplog, monkeypatch):
    import distributed

    def lose_the_scheduler(*_, **options):
        raise distributed.comm.CommClosedError("it is gone.\nPlease check your connection.")

    monkeypatch.setattr(distributed, "as_completed", lose_the_scheduler)
    caplog.set_level(logging.INFO, "reactorloop")
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        pytest.raises(CampaignError, match=r"\(it is gone\)\. .*resume"),
    ):
        run_cases(rig, lambda rig, case: case, [1], scheduler=cluster.scheduler_address)
    assert "no worker yet" in caplog.text


def test_workers_end_with_a_parent_that_is_killed():
    script = """
import sys, time
from reactorloop.runtime import load_rig
from reactorloop.runtime.campaigns.campaign import run_cases

def work(rig, case):
    sys.stderr.write("working\\n")
    time.sleep(100)

run_cases(load_rig("heater-pi"), work, [1, 2], workers=2)
"""
    Path("script.py").write_text(script)
    here = {**os.environ, "TMPDIR": str(Path.cwd())}
    with subprocess.Popen(
        [sys.executable, "script.py"], stderr=subprocess.PIPE, env=here
    ) as parent:
        assert [parent.stderr.readline().strip() for _ in range(2)] == [b"working"] * 2
        parent.kill()
        parent.communicate(timeout=60)  # the pipe stays open while any worker lives


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "127.0.0.1:1"}])
def test_workers_that_make_no_sense_are_refused(rig, options):
    with pytest.raises(InputError, match="--workers"):
        run_cases(rig, noted, [1], **options)
