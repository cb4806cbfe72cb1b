"""Plants a bug for each invariant. The soak must catch it, and name that invariant."""

import math
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from reactorloop.controllers.laws.pid import Pid
from reactorloop.runtime import load_rig, soak
from reactorloop.runtime.campaigns.soak import soaking as module
from reactorloop.runtime.records.recorder import Recorder
from reactorloop.runtime.scan.actuators import Actuators
from reactorloop.runtime.scan.loop import Loop
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.scan.sensors import Sensor
from reactorloop.runtime.simulation.guarded_plant import GuardedPlant

RIG = {"loops.temperature.period": 5, "safety.hold_for": 10, "actuators.heater.rate": 2}


def violations(duration="12 h", **changes):
    summary = soak(load_rig("heater-pi", RIG | changes), duration=duration, faults=12, workers=1)
    return [(violation.invariant, violation.message) for violation in summary.violations]


def no_range(self):
    moves = zip(self.demands, self.written, strict=True)
    return [min(max(demand, last - 10), last + 10) for demand, last in moves]


def no_rate(self):
    return [min(max(demand, 0), 100) for demand in self.demands]


def no_anti_windup(self, applied):
    self._integral += self._reset * self._gain * self._error


def no_integral(self, applied):
    pass


def ignoring(ignored, latch=Scan.latch):
    return lambda self, source, message: source in ignored or latch(self, source, message)


def resets_itself(self, sample, failure="", written=Scan.written):
    written(self, sample, failure)
    if self.trip and not self.cause and sample.time > self.trip.time:
        self.unlatch()
        self.loops[0].switch("auto")


def drops_rows(self, readings, commands, sample, *rest, add=Recorder.add):
    if sample.tick != 777:
        add(self, readings, commands, sample, *rest)


def crashes(self, sample, failure="", written=Scan.written):
    written(self, sample, failure)
    assert sample.time < 5000


BUGS = {
    "no range limit": (Actuators, "limited", no_range, "range"),
    "an output that is no number": (Actuators, "limited", lambda self: [math.nan], "range"),
    "no rate limit": (Actuators, "limited", no_rate, "rate"),
    "an ignored trip limit": (Sensor, "_beyond", lambda *_: "", "safe"),
    "a bad reading that never trips": (Sensor, "_judge_bad", lambda *_: None, "safe"),
    "an ignored operator": (Scan, "latch", ignoring({"operator"}), "safe"),
    "a trip that resets itself": (Scan, "written", resets_itself, "safe"),
    "control resumes after a stall": (Scan, "latch", ignoring({"watchdog"}), "watchdog"),
    "a late write hides a stall": (Scan, "expiry", math.inf, "watchdog"),
    "a PLC without a watchdog": (GuardedPlant, "catch_up", GuardedPlant.advance, "watchdog"),
    "no bridge into auto": (Loop, "_bridge", lambda self, values: values, "bumpless"),
    "no anti-windup": (Pid, "advance", no_anti_windup, "bounded"),
    "no integral action": (Pid, "advance", no_integral, "recovery"),
    "a lost row": (Recorder, "add", drops_rows, "record"),
    "a crash": (Scan, "written", crashes, "completion"),
}


def test_without_a_bug_there_is_no_violation():
    assert violations() == []


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(bug, monkeypatch):
    owner, name, planted, invariant = BUGS[bug]

    # Until the faults begin all is well, so that the bug cannot widen what counts as recovered.
    def plant_then_run(*arguments, run_cases=module.run_cases, **options):
        monkeypatch.setattr(owner, name, planted)
        return run_cases(*arguments, **options)

    monkeypatch.setattr(module, "run_cases", plant_then_run)
    within_reach = {"sensors.T.trip_above": 70} if "trip limit" in bug else {}
    assert [found for found, _ in violations(**within_reach)] == [invariant]


@pytest.mark.parametrize("leak", ["objects", "open files", "threads and tasks"])
def test_a_leak_is_caught(leak, monkeypatch):
    written, kept, released = Scan.written, [], threading.Event()

    def leaking(scan, sample, failure=""):
        written(scan, sample, failure)
        if leak == "objects":
            kept.append(sample)
        elif sample.events and leak == "open files":
            opened.enter_context(Path(__file__).open())  # noqa: SIM115
        elif sample.events:
            threading.Thread(target=released.wait).start()

    monkeypatch.setattr(Scan, "written", leaking)
    with ExitStack() as opened:
        opened.callback(released.set)
        period = 1 if leak == "objects" else 5
        [(invariant, message)] = violations("6 h", **{"loops.temperature.period": period})
    assert invariant == "growth" and leak in message
