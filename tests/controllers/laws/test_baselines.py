"""`pid`, `linear` and `gain-scheduled`, against python-control and closed forms."""

import control
import numpy as np
import pytest

from reactorloop.controllers.contract import Known, LoopContext
from reactorloop.controllers.laws.registry import parse_controller
from reactorloop.plants.bundled.van_de_vusse import VanDeVusse
from reactorloop.runtime import InputError

PERIOD = 2.0
RANDOM = np.random.default_rng(1)
SETPOINTS, READINGS = np.r_[np.zeros((1, 2)), RANDOM.normal(size=(60, 2))].T


def build(table, width=1, span=(-1e6, 1e6)):
    names = ["c_B", "T"][:width], ["F", "Q_K"][:width]
    return parse_controller(table).build(LoopContext(PERIOD, VanDeVusse(), *names, [span] * width))


def respond(controller, setpoints, readings, start=0.0):
    """Return the demands while nothing limits them."""
    demands = []
    for setpoint, reading in zip(setpoints, readings, strict=True):
        known = Known(np.atleast_1d(setpoint).tolist(), [0.0], np.atleast_1d(reading).tolist())
        if not demands:
            controller.start(known, [start] * len(known.readings))
        demands.append(list(controller.demand(known)))
        controller.advance(demands[-1])
    return np.squeeze(demands)


def filtered(system, signal):
    return control.forced_response(system, inputs=signal).outputs


@pytest.mark.parametrize("method", ["zoh", "tustin"])
@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [([986, 92881.2, 1258057.12], [1, 125.2, 0]), ([40], [1, 300, 0]), ([-1, 200], [1, 90])],
    ids=["eq. 24", "strictly proper", "unstable zero"],
)
def test_linear_discretizes_as_python_control_does(method, numerator, denominator):
    table = {"numerator": numerator, "denominator": denominator, "discretization": method}
    controller = build({"type": "linear", "time_unit": "h"} | table)
    expected = control.tf(numerator, denominator).sample(PERIOD / 3600, method)
    assert respond(controller, SETPOINTS, READINGS) == pytest.approx(
        filtered(expected, SETPOINTS - READINGS), rel=1e-6, abs=1e-12
    )


def test_linear_takes_a_plain_gain():
    controller = build({"type": "linear", "numerator": [3], "denominator": [2]})
    assert respond(controller, SETPOINTS, READINGS, 7) == pytest.approx(
        7 + 1.5 * (SETPOINTS - READINGS)
    )


def test_linear_takes_a_discrete_multivariable_state_space():
    matrices = {"A": [[1, 0], [0.2, 0.5]], "B": [[1, 0], [1, 2]], "C": [[1, 0], [3, 1]]}
    matrices["D"] = [[0, 0], [0, 0]]
    controller = build({"type": "linear", "sample_period": "2 s"} | matrices, width=2)
    errors = np.c_[SETPOINTS, READINGS]
    expected = filtered(control.ss(*matrices.values(), PERIOD), errors.T).T
    assert respond(controller, errors, 0 * errors) == pytest.approx(expected)


@pytest.mark.parametrize("extra", [{}, {"tracking_time": 10}, {"discretization": "zoh"}])
@pytest.mark.parametrize("numerator", [[1], [5, 2, 0.1], [-5, 1]])
def test_linear_stays_bounded_at_a_limit(numerator, extra):
    controller = build({"type": "linear", "numerator": numerator, "denominator": [8, 1, 0]} | extra)
    known, demands = Known([1.0], [0.0], [0.0]), []
    controller.start(known, [0.0])
    for _ in range(4000):
        demands.append(controller.demand(known)[0])
        controller.advance([0.0])
    assert demands[-1] == pytest.approx(demands[400], rel=1e-6)


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"numerator": [1, 0], "denominator": [1]}, "numerator: .*higher order"),
        ({"numerator": [1], "denominator": [0]}, "numerator: "),
        ({"numerator": [1]}, "denominator: is missing"),
        ({"numerator": [1], "denominator": [1], "D": [[1]]}, "D: is a second form"),
        ({"A": [[0]], "B": [[1, 2]], "C": [[1]], "D": [[0]]}, "B: does not fit"),
        ({"numerator": [1], "denominator": [1, -1], "sample_period": 1}, "differs from the loop"),
        ({"A": [[0]], "B": [[1]], "C": [[0]], "D": [[1]]}, "anti-windup is impossible"),
        ({"numerator": [1], "denominator": [1, -125]}, "time_unit"),
    ],
)
def test_linear_refuses_what_cannot_run(table, complaint):
    with pytest.raises(InputError, match=complaint):
        build({"type": "linear"} | table)


def test_pid_is_its_two_degree_of_freedom_transfer_function():
    gain, integral, derivative, n, b, c = -2.5, 30.0, 8.0, 5.0, 0.6, 0.3
    settings = {"gain": gain, "integral_time": "0.5 min", "derivative_time": derivative}
    settings |= {"derivative_filter": n, "setpoint_weight": b, "derivative_weight": c}
    s = control.tf("s")
    integrating = (1 / (integral * s)).sample(PERIOD, "euler")
    differencing = (derivative * s / (1 + derivative / n * s)).sample(PERIOD, "backward_diff")
    expected = gain * (
        b * SETPOINTS
        - READINGS
        + filtered(integrating, SETPOINTS - READINGS)
        + filtered(differencing, c * SETPOINTS - READINGS)
    )
    assert respond(build({"type": "pid"} | settings), SETPOINTS, READINGS) == pytest.approx(
        expected
    )


def test_pid_keeps_the_error_at_the_start_out_of_its_integral():
    controller = build({"type": "pid", "gain": 2, "setpoint_weight": 0.5, "derivative_time": 5})
    assert respond(controller, [120, 20], [20, 20], start=30) == pytest.approx([130, 30])


def test_times_count_in_the_controllers_time_unit():
    settings = parse_controller({"type": "pid", "time_unit": "min", "gain": 1, "integral_time": 2})
    assert settings.integral_time == 120


def test_gain_scheduling_follows_eq_13():
    table = {
        "type": "gain-scheduled",
        "time_unit": "h",
        "gain": [0.9, 12],
        "reset_rate": [1, 50.61],
    }
    errors = 0.05 * SETPOINTS
    z, expected = 18.83, []
    for error in errors:
        expected.append(z + (0.9 * z + 12) * error)
        z += PERIOD / 3600 * (50.61 + z) * (0.9 * z + 12) * error
    assert respond(build(table, span=(5, 35)), errors, 0 * errors, 18.83) == pytest.approx(expected)
