import numpy as np
import pytest
from scipy.signal import lfilter

from reactorloop.config.errors import InputError
from reactorloop.controllers.design.fitting.fit import fit_dead_time

TIMES = 4.0 * np.arange(200)
STEP = 50.0 * (TIMES >= 60)
TRUTH = (0.7, 120, 17.3)


def response(times, inputs, gain=0.7, lag=120, delay=17.3):
    """The sum of closed-form step responses."""
    since = np.maximum(times[:, None] - times[1:] - delay, 0)
    return 21 + gain * (inputs[0] - np.expm1(-since / lag) @ np.diff(inputs))


def noise(seed, deviation=0.1, count=200):
    return np.random.default_rng(seed).normal(0, deviation, count)


def parameters(fit):
    return np.array([fit.gain, fit.time_constant, fit.delay])


@pytest.mark.parametrize(
    ("gain", "lag", "delay"),
    [(0.7, 120, 17.3), (-3e-4, 8, 203.7), (2500, 200, 0), (1, 30, 0.9), (-2, 5, 41)],
)
@pytest.mark.parametrize("kind", ["step", "random", "square", "sine"])
def test_exact_data_gives_the_exact_model_at_uneven_times(kind, gain, lag, delay):
    random = np.random.default_rng(3)
    times = np.cumsum(random.uniform(0.2, 5, 400))
    moves = {
        "step": times > 30,
        "random": np.repeat(random.integers(0, 2, 100), 4),
        "square": times // 50 % 2,
        "sine": np.sin(times / 30) + np.sin(times / 7),
    }
    inputs = 20 + 10.0 * moves[kind]
    fit = fit_dead_time(times, inputs, response(times, inputs, gain, lag, delay))
    assert (fit.gain, fit.time_constant, fit.offset) == pytest.approx((gain, lag, 21), rel=1e-3)
    assert fit.delay == pytest.approx(delay, abs=0.01)
    assert not fit.warnings


# One test cannot rule out a drift slower than it shows, and the tolerances pay for that.
@pytest.mark.parametrize(("correlation", "most_excess"), [(0, 1.6), (0.9, 2.2)])
def test_the_tolerances_cover_the_truth_and_are_not_wasteful(correlation, most_excess):
    errors, widths = [], []
    for seed in range(60):
        drift = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise(seed, 0.3, 400))
        fit = fit_dead_time(TIMES, STEP, response(TIMES, STEP) + drift[200:])
        errors.append(parameters(fit) - TRUTH)
        widths.append(list(fit.tolerances.values()))
    # Of 60 trials at 95 %, fewer than 52 are covered about once in 350 times.
    assert (np.sum(np.abs(errors) < widths, axis=0) >= 52).all()
    assert (np.median(widths, axis=0) < most_excess * 1.96 * np.std(errors, axis=0)).all()


def test_spikes_and_gaps_are_left_out():
    outputs = response(TIMES, STEP) + noise(1)
    outputs[[40, 120]], outputs[70:80] = [-999, 850], np.nan
    fit = fit_dead_time(TIMES, STEP, outputs)
    assert parameters(fit) == pytest.approx(TRUTH, rel=0.03)
    assert len(fit.times) == 188
    assert fit.warnings == ["Readings left out as spikes, far from all others: 2."]


def test_a_process_that_was_still_cooling():
    outputs = response(TIMES, STEP) + 15 * np.exp(-TIMES / 120) + noise(2)
    fit = fit_dead_time(TIMES, STEP, outputs)
    assert [*parameters(fit), fit.offset] == pytest.approx([*TRUTH, 21], rel=0.03)
    assert "not at rest" in fit.warnings[0]


@pytest.mark.parametrize(
    ("rest", "parts"),
    [
        (6, {150: 1.0, 75: -0.5}),  # two lags in series
        (20, {15: 0.23, 200: 0.27}),  # a quick part and a slow one
        (100, {150: 1.0, 20: -0.5}),  # an inverse response
    ],
)
def test_a_higher_order_is_not_taken_for_a_transient(rest, parts):
    times = np.arange(1200.0 + rest)
    since = np.maximum(times - rest, 0)
    outputs = 20 - sum(30 * gain * np.expm1(-since / lag) for lag, gain in parts.items())
    fit = fit_dead_time(times, 30.0 * (times >= rest), outputs + noise(0, 0.05, len(times)))
    assert fit.gain == pytest.approx(0.5, rel=0.25)
    assert not any("not at rest" in doubt or "still moving" in doubt for doubt in fit.warnings)


def test_what_the_model_misses_gradually_is_no_spike():
    times = np.arange(1500.0)
    inputs = 30.0 * (times >= 300)
    outputs = response(times, inputs, 0.5) + 8 * np.exp(-times / 120) + noise(0, 0.05, 1500)
    assert len(fit_dead_time(times, inputs, outputs).times) == 1500


def test_a_transient_too_brief_to_fit_is_named():
    times = np.arange(600.0)
    inputs = 50.0 * (times >= 15)
    lags = 1.25 * response(times, inputs, delay=0) - 0.25 * response(times, inputs, lag=24, delay=0)
    outputs = lags + 15 * np.exp(-times / 120) + noise(2, count=600)
    assert "still moving before the step" in fit_dead_time(times, inputs, outputs).warnings[0]


def test_doubts_are_voiced():
    [short] = fit_dead_time(TIMES, STEP, response(TIMES, STEP, lag=400) + noise(3)).warnings
    assert "only 1.8 time constants" in short
    inputs = STEP + 50 * (TIMES >= 400)
    curved = response(TIMES, inputs**2 / 100, lag=40)
    assert "residuals wander" in fit_dead_time(TIMES, inputs, curved).warnings[-1]


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        (0 * STEP + 50, response(TIMES, STEP), "input never changes from 50"),
        (STEP, 0 * STEP + 21, "output never changes"),
        (STEP, np.nan * STEP, "output has no values"),
        (1.0 * (TIMES > 780), noise(0), "too short: 3 readings"),
        (STEP, noise(0), "no clear response"),
        (STEP, np.cumsum(STEP) / 100 + noise(0), "integrating"),
        (np.sign(np.sin(TIMES / 40)), np.cumsum(np.sign(np.sin(TIMES / 40))), "integrating"),
        (STEP, np.exp(TIMES / 200), "unstable"),
        (STEP, response(TIMES, STEP, lag=3000) + noise(0), "too short"),
        (STEP, response(TIMES, STEP, lag=0.1) + noise(0), "within one sample"),
    ],
)
def test_data_that_cannot_support_a_fit_is_explained(inputs, outputs, message):
    with pytest.raises(InputError, match=message):
        fit_dead_time(TIMES, inputs, outputs)
