"""The closed-form regions and the tuning on them, against brute force."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from reactorloop.controllers.design.result import DesignError
from reactorloop.controllers.design.smith.family import Family
from reactorloop.controllers.design.smith.regions import Regions, Weight
from reactorloop.controllers.design.smith.tuning import (
    tune_multiplicative,
    tune_on_regions,
    tune_quickly,
    tune_with_model,
    unit_crossing,
)
from reactorloop.controllers.smith_process import Process

SHORTEST = 0.02
PEAK_OF_TWO = Weight(2.0)
RANDOM = np.random.default_rng(1987)
CASES = [
    *itertools.product((0.05, 30), itertools.product((0, 0.9), repeat=3)),
    (1, (0.01, 0.01, 0.01)),
    *((0.05 * 600 ** RANDOM.random(), tuple(RANDOM.uniform(0, 0.9, 3))) for _ in range(12)),
]


def brute_force_peak(lag, tolerances, filter_time, model=None):
    """Search eq. 23's loop over a grid of gain, lag, delay and frequency, then climb."""
    model_gain, model_lag, model_delay = model or (1, lag, 1)

    def sensitivity(omega, gain, lag_factor, delay):
        s = 1j * omega
        c = (model_lag * s + 1) / (model_gain * (filter_time * s + 1 - np.exp(-model_delay * s)))
        return abs(1 / (1 + c * gain * np.exp(-delay * s) / (lag_factor * lag * s + 1)))

    omega = np.union1d(
        np.geomspace(0.01 / (filter_time + 1), 60 / filter_time + 10, 600),
        np.arange(0.1, 8 / filter_time, 0.1),
    )
    box = [(1 - tolerance, 1 + tolerance) for tolerance in tolerances]
    axes = [np.unique(np.linspace(*ends, n)) for ends, n in zip(box, (3, 5, 7), strict=True)]
    tops = []
    for point in itertools.product(*axes):
        values = sensitivity(omega, *point)
        tops.append((values.max(), omega[values.argmax()], *point))
    return max(
        -minimize(lambda x: -sensitivity(*x), top, bounds=[(0.8 * top[0], 1.2 * top[0]), *box]).fun
        for _, *top in sorted(tops)[-3:]
    )


def right_half_plane_poles(gain, lag, delay, filter_time):
    """Count the roots of eq. 23's loop by the argument principle, on a dense even grid."""
    s = 1j * np.arange(0, 60 / filter_time + 20, 0.01)
    mismatch = gain * np.exp(-delay * s) * (s + 1) / (lag * s + 1) - np.exp(-s)
    return round(-np.unwrap(np.angle(1 + mismatch / (filter_time * s + 1)))[-1] / np.pi)


@pytest.mark.parametrize(("lag", "tolerances"), CASES)
def test_method_a_finds_the_smallest_lambda(lag, tolerances):
    tuned = tune_on_regions(Family.first_order(1, lag, 1, tolerances), PEAK_OF_TWO, SHORTEST)
    assert tuned.peak() <= 2
    assert tuned.peak() == pytest.approx(
        brute_force_peak(lag, tolerances, tuned.filter_time), rel=1e-4
    )
    if any(tolerances):
        assert brute_force_peak(lag, tolerances, 0.998 * tuned.filter_time) > 2
    else:
        assert tuned.filter_time == SHORTEST


@pytest.mark.parametrize("tolerances", [(0, 0, 0.5), (0, 0.8, 0), (0.1, 0.1, 0.1), (0.6, 0.3, 0.9)])
def test_stability_agrees_with_counted_poles(tolerances):
    family = Family.first_order(1, 1, 1, tolerances)
    ends = [np.unique([1 - tolerance, 1 + tolerance]) for tolerance in tolerances[:2]]
    delays = np.unique(1 + tolerances[2] * np.linspace(-1, 1, 7))
    verdicts = []
    for filter_time in np.geomspace(0.05, 3, 9):
        processes = itertools.product(*ends, delays)
        stable = not any(right_half_plane_poles(*process, filter_time) for process in processes)
        assert Regions(family, filter_time).stable == stable
        verdicts.append(stable)
    assert set(verdicts) == {True, False}


def test_an_unstable_loop_with_a_small_peak_does_not_pass():
    true = Process.first_order(9, 1, 1)
    loop = Regions(Family(true, [true]), 0.1, Process.first_order(1, 1, 1))
    assert right_half_plane_poles(9, 1, 1, 0.1) > 0
    assert loop.worst_sensitivity(np.linspace(0.1, 20, 500)).max() < 2
    assert loop.peak() == loop.squared_error() == np.inf


def test_a_narrow_resonance_is_not_missed():
    def process(damping):
        return Process(np.array([1.0]), np.array([1 / 49, 2 * damping / 7, 1.0]), 1.0)

    loop = Regions(Family(process(1e-4), [process(1e-4), process(3e-5)]), 0.25)
    highest = loop.worst_sensitivity(np.linspace(6.99, 7.01, 20001)).max()
    assert highest > loop.worst_sensitivity(np.linspace(0.1, 6.9, 500)).max()
    assert loop.peak() == pytest.approx(highest, rel=1e-4)


@pytest.mark.parametrize(("tolerance", "filter_time"), [(0.1, 0.525), (0.5, 2.312)])
def test_the_worst_squared_error_is_parsevals_integral(tolerance, filter_time):
    omega = np.arange(0.005, 50, 0.01)
    s = 1j * omega
    c = (s + 1) / (filter_time * s + 1 - np.exp(-s))
    axes = [np.linspace(1 - tolerance, 1 + tolerance, n) for n in (5, 9, 11)]
    nearest = np.min(
        [abs(1 + c * k * np.exp(-d * s) / (lag * s + 1)) for k, lag, d in itertools.product(*axes)],
        axis=0,
    )
    expected = (0.01 * np.sum((nearest * omega) ** -2) + 1 / 50) / np.pi
    loop = Regions(Family.first_order(1, 1, 1, [tolerance] * 3), filter_time)
    assert loop.squared_error() == pytest.approx(expected, rel=0.002)


def test_lambda_scales_with_time_and_ignores_the_gain():
    def tuned(gain, unit):
        family = Family.first_order(gain, 2 * unit, unit, (0.2, 0.3, 0.4))
        return tune_on_regions(family, PEAK_OF_TWO, SHORTEST * unit).filter_time / unit

    assert tuned(-3e4, 1e5) == pytest.approx(tuned(1, 1), rel=1e-4)
    assert tuned(1e-4, 1e-3) == pytest.approx(tuned(1, 1), rel=1e-4)


def test_the_grid_stays_small_for_a_delay_of_many_lambdas():
    loop = Regions(Family.first_order(1, 1, 1, (0.1, 0, 0)), 1e-5)
    assert len(loop.frequencies) < 20_000
    # Where h = −1 the sensitivity is 2/(1 − 0.1).
    assert loop.peak() == pytest.approx(2 / 0.9, rel=1e-4)


@pytest.mark.parametrize(
    ("lag", "tolerances"), [(0.05, (0.9, 0.9, 0.9)), (2.5, (0.1, 0.1, 0.1)), (30, (0.2, 0.6, 0))]
)
def test_method_d_is_no_worse_than_method_a(lag, tolerances):
    family = Family.first_order(1, lag, 1, tolerances)
    start = tune_on_regions(family, PEAK_OF_TWO, SHORTEST)
    tuned = tune_with_model(family, PEAK_OF_TWO, SHORTEST)
    assert SHORTEST <= tuned.filter_time <= start.filter_time
    assert tuned.squared_error() <= start.squared_error()
    model = (tuned.model.gain, tuned.model.denominator[0], tuned.model.delay)
    assert brute_force_peak(lag, tolerances, tuned.filter_time, model) <= 2.0002


def test_the_quick_method_attenuates_a_higher_order_loop_as_eq_29_says():
    process = Process(np.array([1.0]), np.array([2.0, 3.0, 1.0]), 1.0)
    family = Family(process, [process], (0.9, 1.1), 0.2)
    filter_time = tune_quickly(family, PEAK_OF_TWO, SHORTEST).filter_time
    assert abs(1j * filter_time * unit_crossing(family) + 1) ** -2 == pytest.approx(1 / 3)


def test_method_b_ends_where_its_closed_form_limit_does():
    """However slow the loop, μ is at least the hypotenuse of the gain's tolerance and 1/2."""
    assert tune_multiplicative(Family.first_order(1, 1, 1, (0.86, 0, 0)), PEAK_OF_TWO, SHORTEST)
    with pytest.raises(DesignError, match=r"μ = 1\.03.*regions"):
        tune_multiplicative(Family.first_order(1, 1, 1, (0.9, 0, 0)), PEAK_OF_TWO, SHORTEST)
