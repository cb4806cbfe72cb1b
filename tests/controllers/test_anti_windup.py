"""After a long time at a limit, a linear law is back about as soon as a well-tuned PI."""

import numpy as np
import pytest

from reactorloop.controllers.anti_windup import anti_windup_gain
from reactorloop.controllers.discretization import StateSpace
from support import simulated

RETURN = 2500
PI = {"type": "pid", "gain": 8, "integral_time": 160}  # Skogestad's rule
WEIGHT = {"performance": {"bandwidth": 0.015}}
# That PI behind a filter, and with a second slow mode.
FILTERED = {"type": "linear", "numerator": [1280, 8], "denominator": [800, 160, 0]}
LAGGED = {
    "type": "linear",
    "numerator": np.polymul([1280, 8], [400, 1]).tolist(),
    "denominator": np.polymul([800, 160, 0], [500, 1]).tolist(),
}


def recovery(controller):
    changes = {
        "plant.parameters": {"time_constant": 300, "delay": 10, "denominator": [20, 1]},
        "plant.uncertainty": {"gain": "10 %"},
        "sensors.T.trip_above": 140,
        "loops.temperature.period": 5,
        "loops.temperature.controller": controller,
        "setpoints.T": [[0, 130], [RETURN, 130], [RETURN, 50]],
    }
    run = simulated("heater-pi", changes, duration=2 * RETURN)
    assert run.at(RETURN - 5, "heater") == 100
    return run["time"][abs(run["T"] - 50) > 2][-1] - RETURN


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "mu", **WEIGHT},
        {"type": "hinf", **WEIGHT},
        LAGGED,
        LAGGED | {"discretization": "zoh"},
        LAGGED | {"tracking_time": 60},
        FILTERED,
    ],
)
def test_a_law_is_back_within_twice_the_time_of_a_pi(controller):
    assert recovery(controller) < 2 * recovery(PI)


def test_the_poles_go_to_the_zeros_except_where_those_are_unstable_or_ring():
    law = StateSpace.from_transfer_function(np.poly([0.99, 1.25, -1.02]), np.poly([1, 0.98, 0.5]))
    poles = np.linalg.eigvals(law.A - anti_windup_gain(law, [1.0]) @ law.C)
    assert np.sort(poles) == pytest.approx([0, 1 / 1.25, 0.99], abs=0.011)
