"""Steps in order: what each does, what it waits for, and what interrupts it."""

import json
import math

import pytest
from bench import LOOP, Bench, lab

from reactorloop.runtime import InputError
from support import cli, write_rig

NAN = math.nan
WAIT = {"lasts": 1000}
HEAT = {"mode": {"main": "auto"}, "ramp": {"T": {"to": 30, "rate": "60 /min"}}}


def steps(*procedure, **more):
    return {"procedure": list(procedure), "loops.main": LOOP} | more


def unlooped(*procedure):
    return {"procedure": list(procedure)}


def times(bench):
    news = bench.scan.procedure.news
    return [(step["start"], step["end"]) for step in news if step["end"] is not None]


def test_a_step_without_an_end_takes_no_time_and_the_last_ends_the_run():
    bench = Bench(
        unlooped({"set": {"stirrer": 300}}, {"lasts": 5}, {"set": {"heater": 9}, "lasts": 2})
    )
    bench.finish()
    assert times(bench) == [(0, 0), (0, 5), (5, 7)]
    assert bench.trace("stirrer")[0] == 300
    assert bench.trace("heater")[4:6] == [0, 9]


def test_a_setpoint_ramps_from_its_reading_and_an_output_from_where_it_stands():
    ramps = HEAT["ramp"] | {"stirrer": {"to": 350, "over": 20}}
    bench = Bench(steps({"lasts": 3}, HEAT | {"ramp": ramps}, WAIT))
    bench.step(scans=3)
    assert bench.sample.modes == ["manual"]
    bench.step(T=22, scans=5)
    assert (bench.sample.setpoints[0], bench.outputs["stirrer"]) == (26, 270)
    assert bench.scan.setpoints.slopes[0] == 1
    bench.step(scans=30)
    assert (bench.sample.setpoints[0], bench.scan.setpoints.slopes[0]) == (30, 0)
    assert times(bench)[1] == (3, 23)


def test_a_condition_must_hold_and_a_blip_only_pauses_its_clock():
    bench = Bench(unlooped({"until": "T > 25", "stable_for": 10}))
    for reading, scans in ((30, 8), (20, 1), (30, 5), (NAN, 2), (30, 5)):
        bench.step(T=reading, scans=scans)
    assert not bench.scan.board.complete
    bench.step()
    assert bench.scan.board.complete


def test_a_slope_cannot_end_a_step_before_its_window_is_full():
    bench = Bench(unlooped({"until": "abs(slope(T, '20 s')) < 0.01 and step_time > 3"}))
    bench.finish()
    assert times(bench) == [(0, 20)]


def test_a_question_waits_for_the_operator_but_not_in_a_simulation():
    rig = unlooped({"ask": "Close the lid"}, WAIT)
    bench = Bench(rig)
    bench.step(scans=20)
    assert bench.scan.board.disturbed_by == {"operator"}
    assert bench.ask("step confirm").kind == "command"
    assert (bench.sample.step, bench.scan.board.disturbed_by) == (("Step 2",), set())
    assert "no question is open" in bench.ask("step confirm").message
    simulation = Bench(rig, confirms=True)
    simulation.step(scans=2)
    assert simulation.sample.step == ("Step 2",)


def test_without_auto_it_starts_at_resume_and_a_hold_stops_its_clock():
    bench = Bench(unlooped({"set": {"heater": 5}, "lasts": 10}), auto=False)
    assert bench.step(scans=5)["heater"] == 0
    assert bench.ask("step skip").kind == "refused"
    bench.step("recipe resume", scans=4)
    assert bench.step("recipe hold", scans=100)["heater"] == 5
    bench.step("recipe resume")
    bench.finish()
    assert times(bench) == [(6, 116)]


def test_after_a_trip_resume_restores_all_and_starts_the_feed_last():
    dose = {"dose": {"actuator": "feed", "amount": 100, "rate": 6}}
    bench = Bench(steps(HEAT | {"set": {"stirrer": 300}}, dose))
    bench.step(scans=20)
    bench.step("safe", "output stirrer 100", "setpoint T 5")
    assert "reset the trip first" in bench.ask("recipe resume").message
    assert bench.step("reset", scans=5) == {"heater": 0, "feed": 0, "stirrer": 100}
    assert bench.step("recipe resume") == {"heater": 0, "feed": 0, "stirrer": 300}
    assert (bench.sample.modes, bench.sample.setpoints[0]) == (["auto"], 30)
    assert bench.step()["feed"] == 6


def test_an_operators_setpoint_stops_the_ramp_until_resume():
    bench = Bench(steps(HEAT, WAIT))
    bench.step(scans=4)
    bench.step("setpoint T 10", scans=50)
    assert (bench.sample.setpoints[0], bench.sample.step) == (10, ("Step 1",))
    bench.step("recipe resume")
    assert bench.sample.setpoints[0] == 24


@pytest.mark.parametrize(
    ("action", "step", "kinds"), [("alarm", 1, ["alarm"]), ("next", 2, []), ("safe", 1, ["trip"])]
)
def test_a_timeout(action, step, kinds):
    bench = Bench(unlooped({"until": "T > 25", "timeout": 10, "on_timeout": action}, WAIT))
    bench.step(scans=50)
    told = [event for event in bench.events if event.kind != "step"]
    assert (bench.scan.procedure.number, [event.kind for event in told]) == (step, kinds)
    assert all((event.time, "T > 25" in event.message) == (10, True) for event in told)


def test_a_resumed_run_goes_on_in_mid_ramp():
    rig = steps({"set": {"stirrer": 300}}, HEAT, WAIT)
    bench = Bench(rig)
    bench.step(scans=5)
    after = bench.resumed(rig, gap=600)
    after.outputs["stirrer"] = 0.0
    assert after.step(scans=5) == {"heater": 0, "feed": 0, "stirrer": 0}
    assert after.step("recipe resume", scans=3)["stirrer"] == 300
    assert (after.sample.modes, after.sample.setpoints[0]) == (["auto"], 26)


DOSE = {"actuator": "feed", "amount": 10, "rate": 6}


@pytest.mark.parametrize(
    ("rig", "said"),
    [
        (unlooped({"set": {"heatr": 1}}), "Did you mean 'heater'?"),
        (unlooped({"set": {"heater": 101}}), "outside the actuator's range"),
        (unlooped({"set": {"T": 30}}), "no loop measures 'T'"),
        (unlooped({"mode": {"main": "auto"}}), "unknown loop"),
        (unlooped({"stable_for": 5}), "needs `until`"),
        (unlooped({"lasts": 60, "timeout": 30}), "always overdue"),
        (unlooped({"dose": DOSE, "timeout": 90}), "at least 100 s"),
        (unlooped({"dose": DOSE | {"rate": 61}}), "outside the actuator's range"),
        (unlooped({"dose": DOSE | {"actuator": "heater"}}), "no flow"),
        (unlooped({"dose": DOSE | {"counted_by": "scale"}}), "unknown sensor"),
        (unlooped({"dose": DOSE, "set": {"feed": 1}}), "gives 'feed' twice"),
        (unlooped({"ramp": {"heater": {"to": 1}}}), "either `rate` or `over`"),
        (unlooped({"ramp": {"heater": {"to": 1, "rate": "2,5 /min"}}}), "is not a rate"),
        (unlooped({"until": "1 > 2"}), "never come true"),
        (unlooped({"until": "speed > 1 and T > 99"}) | {"sensors.T.trip_above": 90}, "never"),
        (steps(HEAT, **{"setpoints.T": 5}), "[setpoints] gives this setpoint too"),
        (steps(HEAT, **{"sensors.T.trip_above": 25}), "outside the trip limits"),
        (steps(HEAT, {"set": {"heater": 5}}), "procedure[1].set.heater: the loop 'main' drives"),
    ],
)
def test_a_step_that_can_never_work_is_refused(rig, said):
    with pytest.raises(InputError) as error:
        lab(rig)
    assert said in str(error.value)


def test_a_flow_that_is_set_gets_a_caution():
    assert "keeps flowing" in lab(unlooped({"set": {"feed": 1, "stirrer": 9}})).cautions()[0]
    assert not lab(unlooped({"set": {"feed": 0}})).cautions()


def test_check_says_the_steps_in_words():
    said = " ".join(cli("check", "lab-semibatch").stdout.split())
    assert "3. Dose: Dose 400 g with feed at" in said
    assert "Wait until abs(T - 60) < 0.5 has held for 5 min." in said


def test_a_simulation_that_would_wait_for_ever_fails_and_says_where():
    rig = "[scan]\nperiod = 600\n[sensors.T]\n[simulation]\nmodel = 'jacketed-semibatch'\n"
    done = cli("sim", write_rig(rig + "[[procedure]]\nuntil = 'T > 30'"), "--json")
    summary = json.loads(done.stdout)
    assert (done.exit_code, summary["steps"][0]["outcome"]) == (1, "unfinished")
    assert "step 1 (Step 1) waits for T > 30" in summary["failure"]
