"""The soak on a rig with formulas and a procedure, and a planted bug for each of their promises."""

from pathlib import Path

import pytest

from reactorloop.runtime import load_rig, replay, soak
from reactorloop.runtime.scan.limiting.constraints import Constraint
from reactorloop.runtime.scan.recipe.dose import Dose
from reactorloop.runtime.scan.recipe.procedure import Procedure
from support import simulated, write_rig

RIG = """
plant.model = "jacketed-semibatch"
simulation.noise = { T = 0.02, dosed = 0.02 }
safety.hold_for = 6

[sensors]
T = { valid = [-50, 200], trip_above = 90 }
T_j = {}
dosed = {}
speed = { trip_below = 100, armed_if = "stirrer > 100", armed_after = 10 }
dT = { formula = "T_j - T" }

[actuators]
T_set = { range = [-10, 120], safe = 5, rate = 2, at_least = "T - 10", at_most = "T + 10" }
feed = { unit = "g/min", range = [0, 40], safe = 0, only_if = "speed > 100" }
stirrer = { range = [0, 600], safe = "hold" }

[loops.temperature]
period = 2
measures = ["T"]
drives = ["T_set"]
controller = { type = "pid", gain = 8, integral_time = 300 }

[[procedure]]
name = "Charge"
ask = "Charge A"

[[procedure]]
name = "Heat"
set = { stirrer = 250, T = 22 }
mode = { temperature = "auto" }
lasts = 40

[[procedure]]
name = "Weigh in"
dose = { actuator = "feed", amount = 40, rate = 20, counted_by = "dosed" }

[[procedure]]
name = "Pump in"
dose = { actuator = "feed", amount = 40, rate = 30 }

[[procedure]]
name = "Stir"
lasts = 20
"""


def soaked(duration="20 min", **options):
    return soak(load_rig(write_rig(RIG)), duration=duration, faults=4, workers=1, **options)


def test_each_batch_is_interrupted_and_ends_and_every_step_is_killed():
    summary = soaked(keep="kept", out="soak.html")
    assert summary.violations == [] and summary.duration == pytest.approx(1200, abs=2)
    assert summary.checks["resume"] == 5 and summary.checks["recovery"] >= 2
    assert summary.checks["dose"] and summary.checks["limits"]
    assert set(summary.excursions) == {"T", "T_j", "dosed", "dT"}
    assert -20 < summary.reached["dT"][0] < 0 < summary.reached["dT"][1] < 20
    assert any("No excursions are measured of speed" in text for text in summary.warnings)
    assert replay(Path("kept/soak-0-2.sqlite")).max_difference == 0


def test_a_read_back_a_little_above_zero_does_not_start_a_pump():
    biased = {"at": 0, "fault": "readback-biased", "signal": "feed", "size": 1}
    assert not simulated(write_rig(RIG), {"simulation.events": [biased]}, duration=30)["feed"].any()


def hurried(dose, move=Dose.move):
    fault = move(dose)
    dose._board.actuators.demands[dose.pump] *= 1.1
    return fault


def stays_held(procedure, resume=Procedure.resume):
    if procedure.held_for != "the run was resumed":
        resume(procedure)


def holds_without_the_dose(procedure, reason):
    procedure.state = "held" if procedure.state == "running" else procedure.state


BUGS = {
    "no only_if": (Constraint, "_is_blocked", lambda *_: False, "limits", "did not hold"),
    "no moving limit": (Constraint, "allowed", lambda _, value: value, "limits", "outside"),
    "a hurried dose": (Dose, "move", hurried, "dose", "its dose allows 20"),
    "a pump on in a hold": (Procedure, "hold", holds_without_the_dose, "dose", "in a hold"),
    "a dose that starts again": (Dose, "restore", lambda *_: None, "dose", "went in"),
    "no way on after a kill": (Procedure, "resume", stays_held, "resume", "stands in the step"),
}


@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(bug, monkeypatch):
    *planted, invariant, words = BUGS[bug]
    monkeypatch.setattr(*planted)
    violation = soaked().violations[0]
    assert violation.invariant == invariant and words in violation.message
