import numpy as np
import pytest

from reactorloop.runtime import Command, InputError, load_rig
from support import simulated

TEST = "actuators.heater.test"
STEPS = {TEST: {"steps": [["1 min", 50], [300, 20], [600, 80]]}}


def test_steps_run_in_manual_within_the_rate_limit():
    run = simulated("heater-pi", STEPS | {"actuators.heater.rate": 10}, duration=700)
    assert set(run["temperature.mode"]) == {"manual"}
    times = (59, 60, 64, 299, 303, 699)
    assert [run.at(time, "heater") for time in times] == [0, 10, 50, 50, 20, 80]


def test_the_sequence_is_of_maximal_length():
    test = {"levels": [20, 60], "bit": 10, "bits": 63, "at": 100}
    run = simulated("heater-pi", {TEST: test}, duration=800)
    assert set(run["heater"][:100]) == set(run["heater"][730:]) == {20}
    signs = (run["heater"][100:730:10] - 40) / 20
    assert [signs @ np.roll(signs, lag) for lag in range(63)] == [63] + [-1] * 62


def test_a_trip_ends_the_test_for_good():
    changes = STEPS | {"sensors.T.trip_above": 30}
    script = [(500, Command("ack")), (500, Command("reset"))]
    run = simulated("heater-pi", changes, script, duration=700)
    assert run["temperature.mode"][-1] == "manual"
    assert not run["heater"][run["time"] >= run.summary.trips[0].time].any()
    assert run.messages("test") == ["the test ends: the plant has tripped"]


def test_no_move_is_made_on_a_bad_reading():
    fault = [{"at": 59, "fault": "sensor-bad", "signal": "T", "lasts": 3}]
    run = simulated("heater-pi", STEPS | {"simulation.events": fault}, duration=70)
    assert run["heater"][59:64].tolist() == [0, 0, 0, 50, 50]


@pytest.mark.parametrize(
    "command", [Command("output", "heater", 5), Command("mode", "temperature", "auto")]
)
def test_the_operator_takes_over(command):
    run = simulated("heater-pi", STEPS | {"setpoints.T": 25}, [(100, command)], duration=1500)
    assert run["heater"][-1] == pytest.approx(5, abs=1)


@pytest.mark.parametrize(
    ("test", "complaint"),
    [
        ({"steps": [[0, 120]]}, "120 is outside the range"),
        ({"steps": [[5, 1], [5, 2]]}, "do not rise"),
        ({"levels": [0, 50]}, "bit: is missing"),
        ({"steps": [[5, 1]], "bit": 3}, "does not go with"),
    ],
)
def test_a_test_that_cannot_run_is_refused(test, complaint):
    with pytest.raises(InputError, match=rf"heater\.test.*{complaint}"):
        load_rig("heater-pi", {TEST: test})
