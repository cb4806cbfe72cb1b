import numpy as np
import pytest
from scipy.signal import lsim

from reactorloop.config.errors import InputError
from reactorloop.controllers.design.fitting.fit import fit_model

TIMES = 4.0 * np.arange(220)
PULSE = 40.0 * (TIMES >= 80) - 25.0 * (TIMES >= 520)
FAN = 30.0 * (TIMES >= 160) - 30.0 * (TIMES >= 680)


def response(inputs, gain, denominator, delay):
    """By SciPy, from rest at an input of 0."""
    seconds = np.arange(TIMES[-1] + 1)
    outputs = lsim(([gain], denominator), np.repeat(inputs, 4)[:-3], seconds, interp=False)[1]
    return np.interp(TIMES - delay, seconds, outputs, left=0)


def noisy(outputs, seed=0):
    return 21 + outputs + np.random.default_rng(seed).normal(0, 0.05, len(TIMES))


def figures(effect):
    return [effect.gain, effect.time_constant, effect.time_constant_2, effect.delay]


ONE_LAG = response(PULSE, 0.7, [110, 1], 22)
MODELS = {
    "one lag": ("dead-time", [110, 1], [0.7, 110, 0, 22]),
    "two lags": ("two-lag", [4400, 150, 1], [0.7, 110, 40, 22]),
    "equal lags": ("two-lag", [3600, 120, 1], [-0.7, 60, 60, 22]),
    "integrator": ("integrating", [1, 0], [0.003, 0, 0, 22]),
    "lagged integrator": ("integrating", [50, 1, 0], [-0.003, 50, 0, 22]),
}


@pytest.mark.parametrize(("model", "denominator", "truth"), MODELS.values(), ids=MODELS)
def test_the_simplest_model_is_chosen_and_its_intervals_hold(model, denominator, truth):
    exact, held = response(PULSE, truth[0], denominator, truth[3]), []
    for seed in range(6):
        fit = fit_model(TIMES, {"u": PULSE}, noisy(exact, seed))
        assert (fit.model, fit.warnings) == (model, [])
        assert figures(fit) == pytest.approx(truth, rel=0.15)
        true = dict(zip(("gain", "time_constant", "time_constant_2", "delay"), truth, strict=True))
        held += [abs(getattr(fit, n) - true[n]) <= w for n, w in fit.tolerances.items() if true[n]]
        assert all(width <= 0.2 * abs(true[name]) for name, width in fit.tolerances.items())
    assert np.mean(held) > 0.8


def test_a_given_model_is_kept():
    fit = fit_model(TIMES, {"u": PULSE}, noisy(ONE_LAG), "two-lag")
    assert fit.model == "two-lag"
    assert fit.time_constant_2 + fit.delay == pytest.approx(22, abs=1)
    assert "no clear second lag" in fit.warnings[0]


def test_an_integrator_that_was_off_balance():
    fit = fit_model(
        TIMES, {"u": PULSE + 20}, noisy(response(PULSE, 0.003, [1, 0], 22) - 0.024 * TIMES)
    )
    assert (fit.gain, fit.balance, fit.offset) == pytest.approx((0.003, 28, 21), rel=0.01)


def test_a_runaway_is_no_integrator():
    with pytest.raises(InputError, match="unstable"):
        fit_model(
            TIMES, {"u": PULSE.clip(0, 15)}, noisy(response(PULSE.clip(0, 15), 0.1, [250, -1], 9))
        )


def test_a_second_input_is_named_and_then_fitted():
    outputs = noisy(ONE_LAG + response(FAN, -0.2, [70, 1], 9))
    idle = {
        "row": TIMES / 4,
        "hum": noisy(0, 1),
        "wall": noisy(response(PULSE, 0.3, [200, 1], 40), 2),
    }
    others = {name: (TIMES, values) for name, values in (idle | {"fan": FAN}).items()}
    warnings = fit_model(TIMES, {"u": PULSE}, outputs, others=lambda: others).warnings
    assert [said.split()[0] for said in warnings if "moves with" in said] == ["fan"]
    fit = fit_model(TIMES, {"u": PULSE, "fan": FAN}, outputs)
    assert figures(fit) == pytest.approx([0.7, 110, 0, 22], rel=0.03)
    assert figures(fit.inputs["fan"]) == pytest.approx([-0.2, 70, 0, 9], rel=0.1)
    with pytest.raises(InputError, match="move together"):
        fit_model(TIMES, {"u": PULSE, "twin": 5 - 2 * PULSE}, outputs)


def test_a_step_just_before_the_first_row():
    inputs = 10 + 50.0 * (TIMES >= 400)
    outputs = noisy(0.7 * 45 + response(inputs - 45, 0.7, [110, 1], 22))
    told = fit_model(TIMES, {"u": inputs}, outputs, before={"u": 45})
    untold = fit_model(TIMES, {"u": inputs}, outputs)
    for fit in (told, untold):
        assert [*figures(fit), fit.offset] == pytest.approx([0.7, 110, 0, 22, 21], rel=0.02)
    assert not told.warnings
    assert "--input-before" in untold.warnings[0]


def test_a_warm_start_that_no_row_shows_is_doubted():
    inputs = 30.0 * (TIMES >= 8)
    outputs = noisy(response(inputs, 0.7, [110, 1], 22) + 15 * np.exp(-TIMES / 110))
    [doubt] = fit_model(TIMES, {"u": inputs}, outputs).warnings
    assert "may not have been at rest" in doubt
