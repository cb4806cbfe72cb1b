import numpy as np
import pytest

from reactorloop.config.schema.profiles import parse_profile
from reactorloop.runtime import Command, InputError
from support import simulated

WAITING = [{"ramp": 50, "over": 10}, {"hold": 100, "within": 0.5}, {"ramp": 30, "over": 20}]


def test_steps_follow_one_another():
    steps = [{"ramp": 60, "over": "1 min"}, {"hold": 40}, {"ramp": 70, "over": 0}]
    steps += [{"approach": 30, "time_constant": 50, "over": 100}]
    recipe = parse_profile({"start": 0, "steps": steps})
    assert [recipe.at(time) for time in (0, 30, 60, 99)] == [(0, 1), (30, 1), (60, 0), (60, 0)]
    assert recipe.at(150) == pytest.approx((30 + 40 / np.e, -0.8 / np.e))
    assert recipe.at(1e6) == pytest.approx((30 + 40 / np.e**2, 0))
    assert recipe.extremes() == (0, 70)


def test_a_hold_counts_from_when_the_reading_arrives():
    run = simulated("heater-pi", {"setpoints.T": {"start": 21, "steps": WAITING}})
    arrival = run["time"][abs(run["T"] - 50) <= 0.5][0]
    held = run["time"][run["T.setpoint"] == 50]
    assert arrival > 150
    assert (held[0], held[-1]) == (10, arrival + 100)
    assert run.at(arrival + 110, "T.setpoint") == 40
    assert [event.time for event in run.events if event.kind == "recipe"] == [10, arrival]


def test_other_profiles_wait_too():
    steps = [{"ramp": 0.8, "over": 0}, {"hold": 60, "within": 0.01}]
    changes = {
        "setpoints.c_B": {"start": 0.9, "steps": steps},
        "setpoints.T": [[0, 134], [100, 135]],
    }
    run = simulated("cstr-pi", changes, duration=900)
    arrival = run["time"][abs(run["c_B"] - 0.8) <= 0.01][0]
    assert run.at(arrival, "T.setpoint") == 134
    assert run.at(arrival + 50, "T.setpoint") == 134.5


def test_an_operators_setpoint_stands_during_a_wait():
    script = [(20, Command("setpoint", "T", 30))]
    run = simulated("heater-pi", {"setpoints.T": {"start": 21, "steps": WAITING}}, script)
    assert set(run["T.setpoint"][20:]) == {30}


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        ({}, "does nothing"),
        ({"ramp": 5}, "over: `ramp` needs"),
        ({"ramp": 5, "over": 1, "within": 1}, "within: does not go with"),
        ({"hodl": 5}, "Did you mean 'hold'"),
    ],
)
def test_a_step_that_is_unclear_is_refused(step, complaint):
    with pytest.raises(InputError, match=rf"steps\[0\].*{complaint}"):
        parse_profile({"start": 0, "steps": [step]})


@pytest.mark.parametrize(
    "commands", [["setpoint T 134"], ["safe", "reset", "mode concentration auto"]]
)
@pytest.mark.parametrize("ahead", [0, 300])
def test_profiles_wait_for_one_that_does_not_run(commands, ahead):
    steps = [{"ramp": 145, "over": ahead}, {"hold": 600, "within": 0.001}]
    events = [{"at": 60 + 10 * n, "command": command} for n, command in enumerate(commands)]
    changes = {"setpoints.T": {"start": 134, "steps": steps}, "simulation.events": events}
    run = simulated("cstr-pi", changes | {"setpoints.c_B": [[0, 0.9], [600, 0.7]]}, duration=700)
    assert run["c_B.setpoint"][-1] == pytest.approx(0.9 - 0.2 * ahead / 600)
    [waiting] = run.messages("recipe")
    assert waiting.startswith("waiting for T to reach 145")
