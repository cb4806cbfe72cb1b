"""The figures of Laughlin, Rivera and Morari (1987). The nominal gain and delay are one."""

import numpy as np
import pytest

from reactorloop.controllers.design.smith.family import Family
from reactorloop.controllers.design.smith.regions import Regions, Weight
from reactorloop.controllers.design.smith.tuning import (
    shortest_bandwidth_time,
    stability_limit,
    tune_multiplicative,
    tune_on_regions,
    tune_quickly,
    tune_with_model,
    unit_crossing,
)
from reactorloop.controllers.smith_process import Process

SHORTEST = 0.01
PEAK_OF_TWO = Weight(2.0)
# Of gain, lag and delay, in the order of the paper's experiments.
TOLERANCES = [
    (0.1, 0.1, 0.1),
    (0.1, 0.5, 0.1),
    (0.5, 0.1, 0.1),
    (0.1, 0.1, 0.5),
    (0.1, 0.5, 0.5),
    (0.5, 0.5, 0.1),
    (0.5, 0.1, 0.5),
    (0.5, 0.5, 0.5),
]
# By lag: λ for robust stability, and from methods A, B and C.
TABLES_1_TO_3 = {
    1.0: [
        (0.080, 0.525, 0.661, 0.313),
        (0.230, 1.109, 1.647, 1.425),
        (0.107, 1.199, 1.498, 0.495),
        (0.401, 1.136, 1.648, 1.594),
        (0.737, 1.412, 2.547, 2.895),
        (0.627, 1.833, 2.677, 3.135),
        (0.537, 2.012, 2.256, 2.367),
        (1.091, 2.312, 3.477, 4.541),
    ],
    0.5: [
        (0.080, 0.454, 0.632, 0.316),
        (0.185, 0.758, 1.172, 0.923),
        (0.107, 1.115, 1.344, 0.496),
        (0.399, 1.104, 1.608, 1.562),
        (0.611, 1.189, 2.087, 2.208),
        (0.367, 1.293, 1.872, 1.733),
        (0.529, 1.998, 2.120, 2.202),
        (0.823, 2.125, 2.704, 3.194),
    ],
    3.0: [
        (0.080, 0.594, 0.661, 0.311),
        (0.415, 1.703, 2.905, 3.316),
        (0.106, 1.309, 1.787, 0.489),
        (0.400, 1.267, 1.637, 1.576),
        (0.971, 2.391, 3.757, 5.141),
        (1.688, 2.714, 5.617, 8.790),
        (0.535, 2.200, 2.476, 2.478),
        (2.090, 3.677, 6.356, 10.066),
    ],
}
# Method A's λ, and the weight's a.
TABLE_5 = [
    (0.998, 1.162),
    (1.225, 1.512),
    (1.310, 2.312),
    (2.121, 1.794),
    (2.460, 2.194),
    (1.870, 2.874),
    (2.207, 3.212),
    (2.395, 3.397),
]
OMEGA = np.geomspace(1e-2, 1e3, 400)


@pytest.mark.parametrize("row", range(8))
@pytest.mark.parametrize("lag", TABLES_1_TO_3)
def test_tables_1_to_3(lag, row):
    family = Family.first_order(1, lag, 1, TOLERANCES[row])
    methods = (tune_on_regions, tune_multiplicative, tune_quickly)
    tuned = [method(family, PEAK_OF_TWO, SHORTEST).filter_time for method in methods]
    found = [stability_limit(family, SHORTEST), *tuned]
    assert found == pytest.approx(TABLES_1_TO_3[lag][row], rel=0.01)


@pytest.mark.parametrize("row", range(8))
def test_table_5_is_the_lowest_weighted_peak(row):
    family = Family.first_order(1, 1, 1, TOLERANCES[row])
    filter_time, a = TABLE_5[row]
    weight = Weight(2.0, a)
    assert Regions(family, filter_time).peak(weight) == pytest.approx(1.0, abs=0.005)
    tuned = tune_on_regions(family, weight, SHORTEST)
    assert tuned.filter_time == pytest.approx(filter_time, rel=0.01)
    assert shortest_bandwidth_time(family, 2.0, SHORTEST) == pytest.approx(a, rel=0.01)


@pytest.mark.parametrize("row", [0, 7])
def test_method_d_improves_on_table_5(row):
    family = Family.first_order(1, 1, 1, TOLERANCES[row])
    weight = Weight(2.0, TABLE_5[row][1])
    assert tune_with_model(family, weight, SHORTEST).peak(weight) < 0.995


@pytest.mark.parametrize(
    ("highest", "filter_time", "expected"), [(1.1, 0.525, 1.361), (1.5, 2.312, 2.437)]
)
def test_squared_errors_of_section_6_2(highest, filter_time, expected):
    """The paper prints 1.304 and 2.335; the expected values are those of the exact delay."""
    true = Process.first_order(highest, highest, highest)
    loop = Regions(Family(true, [true]), filter_time, Process.first_order(1, 1, 1))
    assert loop.squared_error() == pytest.approx(expected, abs=0.001)


def test_the_bound_reaches_one_where_figure_2_says():
    assert unit_crossing(Family.first_order(1, 1, 1, [0.1] * 3)) == pytest.approx(9.014, rel=0.002)


def farthest(corner, delay_tolerance):
    """Eqs. 8 to 10, and A 11 to A 13, from the ratio of the extreme process to the nominal one."""
    turn = np.abs(np.angle(corner)) + delay_tolerance * OMEGA
    before = np.abs(np.abs(corner) * np.exp(1j * turn) - 1)
    return np.where(turn < np.pi, before, np.abs(corner) + 1)


@pytest.mark.parametrize("tolerances", [*TOLERANCES, (0, 0, 0.3), (0.9, 0.9, 0.9)])
def test_bound_1(tolerances):
    of_gain, of_lag, of_delay = tolerances
    s = 1j * OMEGA
    corner = (1 + of_gain) * (3 * s + 1) / (3 * (1 - of_lag) * s + 1)
    bound = Family.first_order(-2, 3, 1, tolerances).multiplicative_bound(OMEGA)
    assert bound == pytest.approx(farthest(corner, of_delay))


@pytest.mark.parametrize("zero", [2.0, -2.0])
def test_bound_2(zero):
    def process(time):
        return Process(np.array([time, 1.0]), np.array([3.0, 4.0, 1.0]), 1.0)

    members = [process(zero * factor) for factor in np.linspace(0.7, 1.3, 9)]
    bound = Family(process(zero), members, (0.8, 1.2), 0.1).multiplicative_bound(OMEGA)
    s = 1j * OMEGA
    assert bound == pytest.approx(farthest(1.2 * (1.3 * zero * s + 1) / (zero * s + 1), 0.1))
