import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reactorloop.plants.bundled.registry import find_plant
from reactorloop.plants.equations import Compiled
from reactorloop.plants.integrator import Integrator
from reactorloop.plants.views import Combined

PLANT = find_plant("pmma")
RECIPE = [0, 4200, 6000, 8400, 14400], [60, 60, 44, 44, 60]
TIGHT = {"method": "Radau", "rtol": 1e-11, "atol": 1e-14}


def compiled(model, formulas):
    equations = model.equations
    function = Compiled([equations.x, equations.u, equations.p], formulas)
    return lambda x, u=model.start_input: function(x, u, model.parameter_vector)


def product(model, state):
    observable = model.equations.observable
    return compiled(model, [observable["conversion"], observable["M_w"]])(state)


def held_at(model, temperature, seconds):
    """Return conversion and M_w of a batch whose temperature is imposed."""
    rates = compiled(model, [model.equations.rates])

    def imposed(time, state):
        return rates([*state[:2], temperature(time), *state[3:]])

    found = solve_ivp(imposed, (0, seconds), model.start_state, rtol=1e-9, atol=1e-12)
    return product(model, found.y[:, -1])


@pytest.mark.parametrize(
    ("state", "u", "expected"),
    [
        (
            [6.01, 0.13, 60, 60],
            1,
            "-6.698095e-4 1.630934e-6 2.222975e-2 5.161850e-2 1.229723e-6 7.937191e-4 1.026954",
        ),
        (
            [1.5, 0.12, 46.85, 21.85],
            -0.2,
            "-8.104407e-4 2.484226e-6 1.673074e-3 -9.932026e-3 1.524191e-7 7.405011e-4 7.197304",
        ),
    ],
)
def test_derivatives(state, u, expected):
    model = Combined(PLANT(), "u")
    found = compiled(model, [model.equations.rates])([*state, 0, 0, 0], [u])
    assert found == pytest.approx([float(word) for word in expected.split()], rel=1e-6)


@pytest.mark.parametrize(
    ("seconds", "conversion", "M_w"), [(3600, 0.40352, 112396), (7200, 0.98389, 164492)]
)
def test_isothermal_batch(seconds, conversion, M_w):
    assert held_at(PLANT(), lambda _: 60, seconds) == pytest.approx([conversion, M_w], rel=2e-5)


@pytest.mark.parametrize(
    ("factor", "M_w", "within"), [(1, 401578, 5), (0.9, 287e3, 1e3), (1.1, 464e3, 1e3)]
)
def test_perfect_tracking_of_the_recipe(factor, M_w, within):
    model = PLANT({"k_p_factor": factor})
    found = held_at(model, lambda time: np.interp(time, *RECIPE), 14400)[1]
    assert found == pytest.approx(M_w, abs=within)


@pytest.mark.parametrize("inputs", [[0.6, 0.14], [0.2, 0.0]])
def test_the_integrator_follows_scipy_through_the_gel_peak(inputs):
    model, times = PLANT(), np.arange(0, 8001, 2.0)
    equations = model.equations
    rates = compiled(model, [equations.rates])
    exact = solve_ivp(
        lambda _, x: rates(x, inputs), (0, times[-1]), model.start_state, t_eval=times, **TIGHT
    ).y.T
    integrator = Integrator(equations.x, equations.u, equations.p, equations.rates)
    integrator.load(model.start_state, inputs, model.parameter_vector)
    found = [model.start_state]
    for _ in times[1:]:
        integrator.advance(2.0)
        found.append(integrator.state.tolist())
    assert exact[:, 2].max() > 120
    assert product(model, exact[-1])[0] > 0.85
    assert (abs(found - exact).max(axis=0) < 1e-6 * abs(exact).max(axis=0)).all()


def test_the_simplified_model_has_constant_heat_transfer_and_the_fitted_k_p():
    state = [1.5, 0.12, 46.85, 21.85, 0, 0, 0]
    simple = {"alpha_1": 2.25e-3, "alpha_2": 4.5e-4, "fouling": 0, "fitted_k_p": 1}
    cold = PLANT({**simple, "dH": 0})
    rates = compiled(cold, [cold.equations.rates])(state)
    assert rates[2:4] == pytest.approx([-25 * 2.25e-3, 25 * 4.5e-4 - 1.8 * 3.7e-4])
    # The fit stays within the paper's band of ±125 around the true k_p, which is near 500 here.
    true, fitted = (compiled(m, [m.equations.rates])(state)[0] for m in (PLANT(), PLANT(simple)))
    assert 0.001 < abs(fitted / true - 1) < 0.25


@pytest.mark.parametrize("u", [-2.0, 0.0, 1.5])
def test_the_split_gives_the_combined_input_and_never_heats_while_it_cools(u):
    model = Combined(PLANT(), "u")
    members = model.members(*model.equations.names)
    heater, coolant = compiled(model, members.values())(model.start_state, [u])
    assert min(heater, coolant) == 0
    assert heater - 4200 * coolant / 60_000 * (60 - 6.55) == pytest.approx(u)
    assert model.value_of(model.start_state, [heater, coolant]) == pytest.approx(u)


@pytest.mark.parametrize("T", [-40, 6.55, 114, 262, 600])
@pytest.mark.parametrize(("C_m", "C_i"), [(0, 0), (6.01, 0), (-1e-12, -1e-12), (0, 0.13)])
def test_rates_and_slopes_stay_finite_in_a_spent_or_overheated_batch(C_m, C_i, T):
    model = PLANT()
    equations = model.equations
    slopes = casadi.vec(casadi.jacobian(equations.rates, equations.x))
    everything = compiled(model, [equations.rates, slopes, *equations.observable.values()])
    assert np.isfinite(everything([C_m, C_i, T, T, 0, 0, 0])).all()
