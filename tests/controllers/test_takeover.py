"""A model-based law keeps what it has learnt of the plant only while that is not in doubt."""

import pytest

from reactorloop.runtime import Command
from support import simulated

THIN_FEED = {"setpoints.c_B": 0.9, "simulation.parameters.c_A0": 4.5}
FOULED = {"simulation.parameters.U_j": 0.928, "simulation.noise.T": 0}


def pause(loop, time):
    return [(time, Command("mode", loop, "manual")), (time + 10, Command("mode", loop, "auto"))]


@pytest.mark.parametrize(
    ("rig", "changes", "loop", "sensor", "time", "band"),
    [
        ("cstr-gstc", THIN_FEED, "concentration", "c_B", 2400, 0.002),
        ("batch-gmc", FOULED, "temperature", "T", 7000, 0.2),
    ],
)
def test_a_moment_in_manual_does_not_upset_a_settled_plant(rig, changes, loop, sensor, time, band):
    run = simulated(rig, changes, pause(loop, time), duration=time + 600)
    assert abs(run[f"true.{sensor}"] - run[f"{sensor}.setpoint"])[time:].max() < band


def test_after_an_operators_move_the_correction_starts_from_zero():
    script = [*pause("concentration", 2400), (2405, Command("output", "F", 25))]
    run = simulated("cstr-gstc", THIN_FEED, script, duration=2420)
    assert run.at(2399, "F") == pytest.approx(25.92, abs=0.1)
    assert run["F"][-1] == pytest.approx(18.83, abs=1)
