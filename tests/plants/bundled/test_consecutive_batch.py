from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reactorloop.config.errors import InputError
from reactorloop.plants.bundled.consecutive_batch import ConsecutiveBatch
from reactorloop.plants.equations import Compiled
from reactorloop.plants.integrator import Integrator
from reactorloop.plants.views import Combined


def rates(model, state, inputs):
    equations = model.equations
    compiled = Compiled([equations.x, equations.u, equations.p], [equations.rates])
    return compiled(state, inputs, model.parameter_vector)


def paper_rates(_, state, T_s, F_c, A_10=1.1, A_20=172.2, E_1=2.09e4, E_2=4.18e4):
    """Eqs. 2 and 4, in the real inputs."""
    c_A, c_B, _, T = state
    r_1 = A_10 * np.exp(-E_1 / 8.314 / (T + 273.15)) * c_A**2
    r_2 = A_20 * np.exp(-E_2 / 8.314 / (T + 273.15)) * c_B
    U_c = 1 / (1 / (4550 * (F_c / 60_000) ** 0.8) + 1 / 10.8) if F_c else 0
    heat = 4.18e4 * r_1 + 8.36e4 * r_2 + 1.16 * 30 * (T_s - T) - U_c * 17 * (T - 25)
    return [-r_1, r_1 - r_2, r_2, heat / 1000]


@pytest.mark.parametrize("inputs", [(70, 19.86), (150, 2.88), (150, 19.86), (20, 0), (200, 40)])
@pytest.mark.parametrize("T", [5, 25, 125, 280])
def test_rates_are_the_heat_balance_wherever_the_actuators_stand(T, inputs):
    state = [0.7, 0.2, 0.1, T]
    expected = paper_rates(0, state, *inputs)
    assert rates(ConsecutiveBatch(), state, inputs) == pytest.approx(expected, abs=1e-8)


def test_the_combined_input_has_the_coefficients_of_equation_6():
    model = Combined(ConsecutiveBatch(), "u")
    (a_1, heated_0), (cooled_1, heated_1) = (
        [rates(model, [0, 0, 0, T], [u])[-1] for u in (0, 1)] for T in (0, 1)
    )
    b_1 = heated_0 - a_1
    found = [a_1, cooled_1 - a_1, b_1, heated_1 - cooled_1 - b_1]
    assert found == pytest.approx([4.314, -0.1099, 1.497, 0.05149], rel=5e-4)


@pytest.mark.parametrize("u", [0, 0.3, 1])
def test_split_follows_equation_5_and_combine_undoes_it(u):
    model = Combined(ConsecutiveBatch(), "u")
    equations = model.equations
    split = Compiled([equations.u, equations.p], model.members(*equations.names).values())
    T_s, F_c = split([u], model.parameter_vector)
    assert T_s == pytest.approx(70 + 80 * u)
    U_c = 1 / (1 / (4550 * (F_c / 60_000) ** 0.8) + 1 / 10.8)
    assert U_c == pytest.approx(4.419 - (4.419 - 1.390) * u, abs=1e-3)
    assert model.value_of([1, 0, 0, 90], [T_s, F_c]) == pytest.approx(u, abs=1e-12)


def test_the_charge_sets_the_start():
    assert ConsecutiveBatch({"c_A0": 2}).start_state == [2, 0, 0, 25]
    assert ConsecutiveBatch().start_state == [1, 0, 0, 25]


def test_the_ends_of_the_combined_input_must_be_in_order():
    with pytest.raises(InputError, match="T_s_min: 150 is not below T_s_max"):
        ConsecutiveBatch({"T_s_min": 150})


@pytest.mark.parametrize(("E_1", "E_2"), list(product([1.045e4, 3.135e4], [2.09e4, 6.27e4])))
@pytest.mark.parametrize("inputs", [(70, 19.86), (150, 2.88)])
def test_the_integrator_agrees_with_scipy_in_the_fast_corners(E_1, E_2, inputs):
    kinetics = {"A_10": 2.2, "A_20": 344.4, "E_1": E_1, "E_2": E_2}
    model, start, times = ConsecutiveBatch(kinetics), [2, 0, 0, 125], np.arange(1.0, 61.0)
    arguments = (*inputs, *kinetics.values())
    expected = solve_ivp(
        paper_rates, (0, 60), start, "LSODA", times, args=arguments, rtol=1e-12, atol=1e-13
    )
    equations = model.equations
    integrator = Integrator(equations.x, equations.u, equations.p, equations.rates)
    integrator.load(start, inputs, model.parameter_vector)
    for state in expected.y.T:
        integrator.advance(1.0)
        assert integrator.state.tolist() == pytest.approx(state, abs=1e-6)
