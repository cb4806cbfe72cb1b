import control
import numpy as np
import pytest

from reactorloop.controllers.design.linear.hinf import (
    GeneralizedPlant,
    mixed_sensitivity,
    sensitivity_problem,
    synthesize,
)
from reactorloop.controllers.design.result import DesignError

s = control.tf("s")
PERFORMANCE = (s / 1.5 + 10) / (s + 1e-3)
EFFORT = control.tf(1, 1)


def test_gamma_matches_the_worked_example_of_skogestad_and_postlethwaite():
    # Example 2.17 of the second edition reaches 1.37.
    plant = 200 / ((10 * s + 1) * (0.05 * s + 1) ** 2)
    design = mixed_sensitivity(plant, PERFORMANCE, EFFORT)
    assert 1.36 < design.gamma < 1.37 * 1.025

    at = 1j * np.logspace(-4, 4, 2000)
    S = 1 / (1 + plant(at) * design.controller(at))
    peak = np.hypot(abs(PERFORMANCE(at) * S), abs(design.controller(at) * S)).max()
    assert peak == pytest.approx(design.gamma, rel=1e-3)
    assert abs(design.controller.poles()).max() < 1e4


@pytest.mark.parametrize("rate", [1e-5, 1.0, 1e4])
def test_a_right_half_plane_zero_bounds_gamma_in_any_time_unit(rate):
    # S is 1 at the zero, so with cheap control γ comes down to the weight's value there.
    p = s / rate
    weight = (p / 2 + 3) / (p + 0.01)
    problem = sensitivity_problem(control.ss((2 - p) / (p + 1) ** 2), weight, 1e-4 * EFFORT)
    assert synthesize(problem, back_off=0).gamma == pytest.approx(weight(2 * rate).real, rel=0.01)


def test_an_unstable_pole_bounds_the_complementary_sensitivity():
    weight = (s + 1) / (0.01 * s + 2)
    design = mixed_sensitivity(1 / (s - 3), 1e-3 * EFFORT, 1e-4 * EFFORT, weight)
    assert 1 <= design.gamma / weight(3).real < 1.03


def two_modes(B, C):
    return control.ss(np.diag([1.0, -1.0]), np.transpose([B]), [C], 0)


@pytest.mark.parametrize(
    ("plant", "performance", "effort", "explanation"),
    [
        (1 / (s + 1), PERFORMANCE, 0 * EFFORT, "D12 is rank-deficient"),
        (1 / (s + 1), PERFORMANCE, 1 / (s + 1), "D12 is rank-deficient"),
        (two_modes([0, 1], [1, 1]), PERFORMANCE, EFFORT, "cannot be moved"),
        (two_modes([1, 1], [0, 1]), PERFORMANCE, EFFORT, "cannot be seen"),
        (1 / (s + 1), (s + 1) / s, EFFORT, "make that weight stable"),
        (1 / s, PERFORMANCE, EFFORT, "imaginary axis"),
        (control.ss(-1, np.nan, 1, 0), PERFORMANCE, EFFORT, "not finite"),
        (EFFORT, EFFORT, EFFORT, "any dynamics"),
    ],
)
def test_an_ill_posed_problem_is_explained(plant, performance, effort, explanation):
    with pytest.raises(DesignError, match=explanation):
        mixed_sensitivity(plant, performance, effort)


def test_a_perfect_measurement_is_explained():
    system = control.ss(-1, [[1, 1]], [[1], [1]], [[0, 1], [0, 0]])
    with pytest.raises(DesignError, match="D21 is rank-deficient"):
        synthesize(GeneralizedPlant(system, 1, 1))
