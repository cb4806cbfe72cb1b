"""Plants a bug for each invariant. The soak must catch it, and name that invariant."""

import math
import random
import threading
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest

from reactorloop.controllers.laws.pid import Pid
from reactorloop.runtime import load_rig, soak
from reactorloop.runtime.campaigns.soak import soaking as module
from reactorloop.runtime.campaigns.soak.checks.invariants import Violation
from reactorloop.runtime.campaigns.soak.planning.draws import FaultDrawer
from reactorloop.runtime.campaigns.soak.planning.plan import Plan
from reactorloop.runtime.campaigns.soak.run import CheckedRun
from reactorloop.runtime.records.recorder import Recorder
from reactorloop.runtime.scan.controls import Controls
from reactorloop.runtime.scan.loop import Loop
from reactorloop.runtime.scan.protection.flicker import Flicker
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.simulation.guarded_plant import GuardedPlant

RIG = {"loops.temperature.period": 5, "safety.hold_for": 10, "actuators.heater.rate": 2}


def violations(duration="12 h", **changes):
    summary = soak(load_rig("heater-pi", RIG | changes), duration=duration, faults=12, workers=1)
    return [(violation.invariant, violation.message) for violation in summary.violations]


def writing(outputs, step=Scan.step):
    """A scan that writes `outputs(scan, sample)` while in control."""

    def planted(scan, *arguments):
        sample = step(scan, *arguments)
        if not scan.trip:
            sample.outputs = outputs(scan, sample)
        return sample

    return planted


def no_range(scan, sample):
    moves = zip(sample.demands, scan.actuators.written, strict=True)
    return [min(max(demand, last - 10), last + 10) for demand, last in moves]


def no_rate(scan, sample):
    return [min(max(demand, 0), 100) for demand in sample.demands]


def heating_after_a_blip(scan, sample):
    if sample.qualities != ["good"]:
        scan.blipped_at = sample.time
    return [100.0] if sample.time < getattr(scan, "blipped_at", -99) + 10 else sample.outputs


def never(*verdicts, note=Flicker.note):
    def planted(flicker, time, failed):
        note(flicker, time, failed)
        for verdict in verdicts:
            setattr(flicker, verdict, False)

    return planted


def hair_trigger(flicker, time, failed, note=Flicker.note):
    note(flicker, time, failed)
    flicker.lasting = failed


def forgets_the_expiry(scan, *arguments, step=Scan.step):
    sample = step(scan, *arguments)
    scan.board.expiry = math.inf
    return sample


def no_anti_windup(self, applied):
    self._integral += self._reset * self._gain * self._error


def no_integral(self, applied):
    pass


def ignoring(ignored, latch=Controls.latch):
    return lambda self, source, message: ignored in source + message or latch(self, source, message)


def resets_itself(self, sample, *rest, written=Scan.written):
    written(self, sample, *rest)
    if self.trip and not self.board.cause and sample.time > self.trip.time:
        self.controls.unlatch()
        self.loops[0].switch("auto")


def drops_rows(self, readings, commands, sample, *rest, add=Recorder.add):
    if sample.tick != 777:
        add(self, readings, commands, sample, *rest)


def crashes(self, sample, *rest, written=Scan.written):
    written(self, sample, *rest)
    assert sample.time < 5000


BUGS = {
    "no range limit": (Scan, "step", writing(no_range), "range"),
    "an output that is no number": (Scan, "step", writing(lambda *_: [math.nan]), "range"),
    "no rate limit": (Scan, "step", writing(no_rate), "rate"),
    "an ignored trip limit": (Controls, "latch", ignoring("its trip limit"), "safe"),
    "an ignored operator": (Controls, "latch", ignoring("operator"), "safe"),
    "a trip that resets itself": (Scan, "written", resets_itself, "safe"),
    "control resumes after a stall": (Controls, "latch", ignoring("watchdog"), "watchdog"),
    "a late write hides a stall": (Scan, "step", forgets_the_expiry, "watchdog"),
    "flicker that never alarms": (Flicker, "note", never("often", "mostly"), "silence"),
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


@pytest.mark.parametrize(
    ("kind", "signal", "lacking", "words"),
    [
        ("sensor-bad", "T", ("often", "mostly"), "T failed for 48 s .* no alarm"),
        ("write-dropped", "", ("often", "mostly"), "the link failed for 48 s .* no alarm"),
        ("host-stall", "", ("often",), "the host failed for 36 s .* no alarm"),
        ("sensor-nan", "T", ("mostly",), "T failed .* no trip"),
    ],
)
async def test_silent_flicker_is_caught(kind, signal, lacking, words, monkeypatch):
    rig = load_rig("heater-pi")
    plan = Plan([FaultDrawer(rig, random.Random()).flicker(kind, signal, 10, 400, 4, 0.8)])
    await CheckedRun(rig, plan, 0, Counter(), {}).run(400, Path("run.sqlite"))
    monkeypatch.setattr(Flicker, "note", never(*lacking))
    with pytest.raises(Violation, match=words):
        await CheckedRun(rig, plan, 0, Counter(), {}).run(400, Path("run.sqlite"))


async def test_a_bad_reading_that_never_trips_is_caught(monkeypatch):
    rig = load_rig("heater-pi")
    plan = Plan([FaultDrawer(rig, random.Random()).lasting("sensor-bad", "T", 150, 160)])
    monkeypatch.setattr(Flicker, "note", never("lasting"))
    with pytest.raises(Violation, match="at 156 s T had been bad for longer than hold_for"):
        await CheckedRun(rig, plan, 0, Counter(), {}).run(200, Path("run.sqlite"))


def in_the_twins(changes):
    """Return what the twin runs show, in a soak that is all but over after them."""
    rig = load_rig("heater-pi", {"loops.temperature.period": 2, **changes})
    summary = soak(rig, duration="20 min", faults=1, out="soak.html", keep="kept")
    return [(v.invariant, v.twin, v.message) for v in summary.violations if v.twin]


KEPT = {"setpoints.T": 80, "sensors.T.keep_below": 60}


@pytest.mark.parametrize(
    ("changes", "bug", "invariant", "words"),
    [
        (KEPT, (Scan, "step", writing(heating_after_a_blip)), "keep", "with keep_below = 60"),
        (
            {},
            (Scan, "step", writing(heating_after_a_blip)),
            "blips",
            "off its setpoint through blips",
        ),
        ({}, (Flicker, "note", hair_trigger), "blips", "mere blips tripped the plant"),
    ],
)
def test_harm_from_blips_is_caught(changes, bug, invariant, words, monkeypatch):
    assert in_the_twins(changes) == []
    monkeypatch.setattr(*bug)
    [(found, twin, message)] = in_the_twins(changes)
    assert (found, twin) == (invariant, "blips") and words in message
    assert Path("kept/soak-0-blips.sqlite").exists()


@pytest.mark.parametrize(("key", "words"), [("alarm_above", "an alarm"), ("trip_above", "a trip")])
def test_a_limit_that_a_sound_plant_overshoots_is_caught(key, words):
    [(invariant, twin, message)] = in_the_twins({f"sensors.T.{key}": 50.5})
    assert (invariant, twin) == ("quiet", "sound") and f"had {words}: T reads 50." in message
    assert message in Path("soak.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("leak", ["objects", "open files", "threads and tasks"])
def test_a_leak_is_caught(leak, monkeypatch):
    written, kept, released = Scan.written, [], threading.Event()

    def leaking(scan, sample, *rest):
        written(scan, sample, *rest)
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
