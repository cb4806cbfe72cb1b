"""A dose lands, whatever interrupts it, and stops when its balance cannot be believed."""

import math
import random

import numpy as np
import pytest
from bench import Bench

from reactorloop.runtime import replay
from support import simulated

BY_PUMP = {"actuator": "feed", "amount": 100, "rate": 14}
WEIGHED = BY_PUMP | {"counted_by": "mass"}


def dosing(dose):
    return {"procedure": [{"dose": dose}], "actuators.feed.only_if": "speed > 100"}


def test_by_the_pump_alone_it_is_exact_and_never_above_its_rate():
    bench = Bench(dosing(BY_PUMP))
    assert "a dose runs" in bench.ask("output feed 60").message
    bench.finish()
    assert bench.fed == pytest.approx(100)
    assert (max(bench.trace("feed")), bench.outputs["feed"]) == (14, 0)


@pytest.mark.parametrize("gain", [0.8, 1.2, -0.9], ids=["weak", "strong", "counting down"])
def test_by_the_balance_it_lands_through_a_stall_a_hold_a_trip_and_a_kill(gain):
    bench = Bench(dosing(WEIGHED), pump_gain=gain)
    bench.step(mass=750, scans=50)
    assert bench.step(speed=0)["feed"] == 0
    assert bench.step(scans=50, speed=250)["feed"] == 14
    for stop in (["recipe hold"], ["safe", "reset"]):
        assert all(bench.step(command, scans=9)["feed"] == 0 for command in stop)
        bench.step("recipe resume", scans=50)
    after = bench.resumed(dosing(WEIGHED), gap=300)
    assert after.step(scans=5)["feed"] == 0
    after.step("recipe resume")
    after.finish()
    assert after.fed == pytest.approx(100, rel=0.005)
    assert not bench.messages("alarm") + after.messages("alarm") + after.messages("warning")


FAULTS = {
    "bumped": (lambda at: lambda mass: mass + 3, "jumped by +3", 1),
    "tared": (lambda at: lambda mass: mass - at, "jumped by -", 1),
    "frozen": (lambda at: lambda mass: at, "has stood still", 15),
    "bad": (lambda at: lambda mass: math.nan, "is bad", 1),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("scans", [20, 440])
def test_a_balance_fault_stops_the_pump_and_the_dose_still_lands(fault, scans):
    spoiled, said, within = FAULTS[fault]
    bench = Bench(dosing(WEIGHED), pump_gain=0.9)
    bench.step(scans=scans)
    bench.spoil = spoiled(bench.reads["mass"])
    assert bench.step(scans=within)["feed"] == 0
    assert said in bench.messages("alarm")[0]
    if fault in ("frozen", "bad"):
        bench.spoil = lambda mass: mass
    bench.step("recipe resume")
    bench.finish()
    assert bench.fed == pytest.approx(100, rel=0.005)


@pytest.mark.parametrize("gain", [0.0, 0.6, 1.5])
def test_a_flow_far_from_the_pumps_own_stops_it_even_late_in_the_dose(gain):
    noise, bench = random.Random(1), Bench(dosing(WEIGHED))
    bench.spoil = lambda mass: mass + noise.gauss(0, 0.01)
    bench.step(scans=250)
    bench.pump_gain = gain
    assert bench.step(scans=150)["feed"] == 0
    assert "while the pump gave" in bench.messages("alarm")[0]


def lagging(seconds):
    shown = [0.0]

    def spoil(mass):
        shown[0] += (mass - shown[0]) / seconds
        return shown[0]

    return spoil


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["noisy", "coarse", "both", "slow", "seldom"])
def test_a_healthy_balance_is_never_doubted(kind, seed):
    noise, bench = random.Random(seed), Bench(dosing(WEIGHED), pump_gain=0.85)
    bench.spoil = {
        "noisy": lambda mass: mass + noise.gauss(0, 0.3),
        "coarse": lambda mass: round(mass + seed / 4),
        "both": lambda mass: round(mass + noise.gauss(0, 0.1 * seed)),
        "slow": lagging(2 + 2 * seed),
        "seldom": lambda mass: mass if bench.tick % (2 + seed) == 0 else bench.values["mass"],
    }[kind]
    bench.finish()
    assert bench.fed == pytest.approx(100, abs=1.5)


def test_a_balance_that_is_tared_during_a_hold_or_a_gap_loses_nothing():
    bench = Bench(dosing(WEIGHED), pump_gain=0.9)
    bench.step(scans=100)
    bench.step("recipe hold", scans=3)
    bench.step("recipe resume", mass=500, scans=100)
    after = bench.resumed(dosing(WEIGHED), gap=300)
    after.step("recipe resume", mass=0)
    after.finish()
    assert after.fed == pytest.approx(100, rel=0.005)
    assert "has been moved" in after.messages("warning")[0]


@pytest.mark.parametrize(("answer", "fed"), [("", 100), (" 12.3333", 90)])
def test_without_a_balance_a_resumed_run_asks_what_went_in(answer, fed):
    bench = Bench(dosing(BY_PUMP))
    bench.step(scans=100)
    after = bench.resumed(dosing(BY_PUMP), gap=300)
    assert after.step("recipe resume", scans=20)["feed"] == 0
    assert "About 2.33 g" in after.scan.procedure.question
    after.step("step confirm" + answer)
    after.finish()
    assert after.fed == pytest.approx(fed, abs=0.3)


@pytest.mark.parametrize("dose", [WEIGHED, BY_PUMP], ids=["weighed", "by the pump"])
def test_a_pump_found_running_is_shut_by_the_first_write_and_counted(dose):
    bench = Bench(dosing(dose))
    bench.step(scans=100)
    after = bench.resumed(dosing(dose), gap=120, held_for=math.inf)
    assert after.step()["feed"] == 0
    after.step("recipe resume", "step confirm")
    after.finish()
    assert after.fed == pytest.approx(100, rel=0.005)


@pytest.mark.parametrize("ending", [["step skip"], ["recipe hold"], []], ids=str)
def test_a_skip_a_hold_and_a_timeout_shut_the_pump_at_once_whatever_its_rate(ending):
    steps = [{"dose": BY_PUMP, "timeout": 440}, {"lasts": 99}]
    bench = Bench({"procedure": steps, "actuators.feed.rate": 0.1})
    assert bench.step(scans=440 - len(ending))["feed"] == 14
    assert bench.step(*ending)["feed"] == 0


def test_the_labs_day_runs_with_a_weak_pump_a_stall_a_hold_and_a_trip():
    script = {65: "recipe hold", 67: "recipe resume", 75: "safe", 76: "reset", 77: "recipe resume"}
    events = [
        {"at": "55 min", "parameters": {"stirrer_gain": 0}},
        {"at": "57 min", "parameters": {"stirrer_gain": 1}},
        *({"at": f"{at} min", "command": text} for at, text in script.items()),
    ]
    weak = {"simulation.events": events, "simulation.parameters.pump_gain": 0.9}
    run = simulated("lab-semibatch", weak)
    assert run.summary.succeeded
    assert [trip.source for trip in run.summary.trips] == ["operator"]
    assert [step["name"] for step in run.summary.steps] == [
        "Charge",
        "Heat",
        "Dose",
        "Hold",
        "Cool",
    ]
    assert run["true.dosed"][-1] == pytest.approx(400, rel=0.005)
    assert not run["feed"][run["speed"] <= 100].any()
    auto = run["temperature.mode"] == "auto"
    assert np.all(np.abs((run["T_set"] - run["T"])[auto] + 5) <= 25 + 1e-9)
    assert set(run["stirrer"]) == {250}
    assert replay(run.summary.run).max_difference == 0
