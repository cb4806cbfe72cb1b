import json
import signal
from pathlib import Path

import pytest

from reactorloop.runtime import load_rig, soak
from reactorloop.runtime.campaigns.soak.excursions import ExcursionLog
from support import cli

FAST = ["--set", "loops.temperature.period=0.05", "--set", "safety={hold_for=0.1, watchdog=0.25}"]


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("number", "options"),
    [
        (signal.SIGINT, ["--duration", "100 s"]),
        (signal.SIGINT, ["--duration", "20 s", "--over", "modbus"]),
        (signal.SIGTERM, ["--duration", "20 s", "--over", "modbus"]),
    ],
)
def test_an_interrupted_soak_reports_what_it_has_run(number, options, monkeypatch):
    scan, scans = ExcursionLog.scan, []

    def signalled(log, plant, readings, sample):
        scan(log, plant, readings, sample)
        scans.append(sample.time)
        if len(scans) == 10:
            signal.raise_signal(number)

    monkeypatch.setattr(ExcursionLog, "scan", signalled)
    before = signal.getsignal(number)
    result = cli("soak", "heater-pi", *FAST, *options, "--json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, summary["interrupted"], summary["violations"]) == (130, True, [])
    assert (summary["scans"], summary["duration"]) == (10, scans[-1])
    assert "was interrupted" in Path(summary["report"]).read_text(encoding="utf-8")
    assert signal.getsignal(number) is before


def test_the_report_holds_the_finished_cases_and_the_soak_resumes():
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    rig = load_rig("heater-pi", {"loops.temperature.period": 30, "safety.hold_for": 60})
    options = {"duration": "25 h", "workers": 1, "out": "soak.html"}
    with pytest.raises(KeyboardInterrupt) as stopped:
        soak(rig, progress=interrupt, **options)
    assert "covers only 24 h of the 25 h" in Path("soak.html").read_text(encoding="utf-8")
    whole = soak(rig, **options)
    assert not whole.interrupted and whole.digests[:1] == stopped.value.so_far.digests
