"""What users stored with a released format still opens, whole. Never regenerate these files."""

import io
import shutil

import pytest

from reactorloop.runtime import RunFile, export_events, export_samples, load_rig, replay, report
from reactorloop.runtime.designs.store import stored_design
from support import ROOT


@pytest.fixture(params=sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_the_rig_loads_and_its_design_is_still_fresh(stored):
    assert stored_design(load_rig(stored / "oven.toml")).design["loops"]["temperature"]["met"]


@pytest.mark.parametrize(
    ("export", "expected"), [(export_samples, "oven.csv"), (export_events, "oven.events.csv")]
)
def test_the_run_exports_as_it_did(stored, export, expected):
    with RunFile(stored / "oven.sqlite") as run:
        export(run, text := io.StringIO())
    assert text.getvalue() == (stored / expected).read_text(encoding="utf-8")


def test_the_run_replays_and_reports(stored):
    replayed = replay(stored / "oven.sqlite")
    assert replayed.scans == 60
    assert replayed.max_difference == 0
    assert "oven" in report([stored / "oven.sqlite"]).read_text(encoding="utf-8")
