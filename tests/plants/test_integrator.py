import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reactorloop.plants.bundled.van_de_vusse import VanDeVusse
from reactorloop.plants.equations import Compiled
from reactorloop.plants.integrator import IntegrationError, Integrator


def scalar(rate, start):
    x, nothing = casadi.SX.sym("x"), casadi.SX(0, 1)
    integrator = Integrator(x, nothing, nothing, rate(x))
    integrator.load([start], [], [])
    return integrator


@pytest.mark.parametrize("period", [0.5, 10, 600])
def test_agrees_with_scipy_at_any_period(period):
    model, inputs = VanDeVusse(), [35, 0]
    equations = model.equations
    integrator = Integrator(equations.x, equations.u, equations.p, equations.rates)
    integrator.load(model.start_state, inputs, model.parameter_vector)
    for _ in range(round(600 / period)):
        integrator.advance(period)

    rates = Compiled([equations.x, equations.u, equations.p], [equations.rates])
    expected = solve_ivp(
        lambda _, x: rates(x, inputs, model.parameter_vector),
        (0, 600),
        model.start_state,
        "Radau",
        rtol=1e-11,
        atol=1e-12,
    )
    assert integrator.state.tolist() == pytest.approx(expected.y[:, -1], rel=1e-8)


def test_a_stiff_problem_is_solved():
    integrator = scalar(lambda x: 1e7 * (2 - x), 0)
    integrator.advance(1)
    assert integrator.state[0] == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("rate", [lambda x: x**2, lambda x: casadi.sqrt(-x)], ids=["pole", "NaN"])
def test_no_solution_is_an_error_and_never_nan(rate):
    integrator = scalar(rate, 1)
    with pytest.raises(IntegrationError):
        integrator.advance(2)
    assert np.isfinite(integrator.state[0])
