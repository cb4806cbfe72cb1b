import control
import numpy as np
import pytest

from reactorloop.runtime import InputError, load_rig
from support import simulated

STEP_AT, LAMBDA = 20, 40.0


def step_response(period=1, duration=600, filter_time=LAMBDA, **parameters):
    run = simulated(
        "heater-smith",
        {f"plant.parameters.{name}": value for name, value in parameters.items()}
        | {
            "plant.uncertainty": {},
            "loops.temperature.period": period,
            "loops.temperature.controller": {"type": "smith", "lambda": filter_time},
            "actuators.heater.range": [-1e4, 1e4],
            "setpoints.T": [[0, 21], [STEP_AT, 21], [STEP_AT, 22]],
        },
        duration=duration,
    )
    return run["time"], run["true.y"] - 21


@pytest.mark.parametrize("delay", [0, 1, 60])
@pytest.mark.parametrize("gain", [0.7, -2])
def test_perfect_model_gives_the_delayed_first_order_response(delay, gain):
    time, response = step_response(delay=delay, gain=gain)
    since = np.maximum(time - STEP_AT - delay, 0)
    assert response == pytest.approx(1 - np.exp(-since / LAMBDA), abs=1e-8)


@pytest.mark.parametrize(("delay", "period"), [(60.37, 1), (0.5, 2), (33.3, 4)])
def test_a_fractional_delay_is_exact(delay, period):
    time, response = step_response(period, delay=delay)
    since = np.maximum(time - STEP_AT - delay, 0)
    # The delay-free output is on the curve at each sample, and follows the plant's lag between.
    whole = since // period * period
    before, after = 1 - np.exp(-whole / LAMBDA), 1 - np.exp(-(whole + period) / LAMBDA)
    share = np.expm1(-(since - whole) / 150) / np.expm1(-period / 150)
    assert response == pytest.approx(before + share * (after - before), abs=1e-8)


@pytest.mark.parametrize(
    ("numerator", "denominator", "closed_loop"),
    [
        ([1], [30, 1], ([1], [LAMBDA**2, 2 * LAMBDA, 1])),
        ([50, 1], [400, 20, 1], ([1], [LAMBDA**2, 2 * LAMBDA, 1])),
        ([-25, 1], [30, 1], ([-25, 1], np.polymul([25, 1], [LAMBDA, 1]))),
    ],
    ids=["second lag", "oscillating with a lead", "inverse response"],
)
def test_higher_orders_give_the_filter_times_the_all_pass(numerator, denominator, closed_loop):
    time, response = step_response(0.5, numerator=numerator, denominator=denominator, delay=10)
    since = time[time >= STEP_AT + 10] - STEP_AT - 10
    expected = control.step_response(control.tf(*closed_loop), since).outputs
    assert response[-len(since) :] == pytest.approx(expected, abs=1e-3)


def test_mismatch_and_a_disturbance_leave_no_offset():
    run = simulated(
        "heater-smith",
        {
            "simulation.parameters": {"gain": 0.77, "delay": "66 s"},
            "simulation.events": [{"at": "15 min", "parameters": {"offset": 15}}],
        },
        duration="1 h",
    )
    assert run.at(900, "T") < 45
    assert run["T"][-1] == pytest.approx(50, abs=1e-3)


def test_a_process_without_gain_is_refused():
    with pytest.raises(InputError, match="gain"):
        load_rig(
            "heater-smith",
            {
                "plant.parameters.gain": 0,
                "loops.temperature.controller": {"type": "smith", "lambda": 40},
            },
        )
