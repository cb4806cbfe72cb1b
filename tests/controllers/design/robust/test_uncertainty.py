import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag

from reactorloop.config.errors import InputError
from reactorloop.controllers.design.robust.lft import fit_lft
from reactorloop.controllers.design.robust.uncertainty import uncertainty_model
from reactorloop.plants.bundled.dead_time import DeadTime
from reactorloop.plants.bundled.van_de_vusse_direct import VanDeVusseDirect
from reactorloop.plants.linearization import linearize
from reactorloop.plants.model import Model, Parameter, Variable

TOLERANCES = {"c_A0": 0.6, "k0_12": 0.04e12, "k0_3": 0.27e9, "C_p": 0.04}
TOLERANCES |= {"dH_AB": 2.36, "dH_BC": 1.92, "dH_AD": 1.41}
BOX = {"c_A": (0.83, 1.56), "c_B": (0.7, 0.95), "T": (133.14, 135.14), "F": (9.6, 32.3)}


class Fermenter(Model):
    """Grows without a steady state while it is fed."""

    time_unit = "min"
    states = {"X": Variable(1.0), "V": Variable(2.0)}  # noqa: RUF012
    inputs = {"air": Variable(0.0), "feed": Variable(0.5)}  # noqa: RUF012
    parameters = {  # noqa: RUF012
        "growth": Parameter(0.6, above=0),
        "probe": Parameter(2.0),
        "zero": Parameter(0.0),
    }

    def derivatives(self, x, u, p):
        return {"X": p.growth * x.X * u.feed + u.air, "V": u.feed}

    def outputs(self, x, p):
        return {"level": x.V, "turbidity": p.probe * x.X + p.zero}


@pytest.fixture(scope="module")
def cstr():
    return uncertainty_model(VanDeVusseDirect(), ["F", "q_H"], ["c_B", "T"], TOLERANCES, BOX)


def test_the_cstr_has_11_blocks_and_19_perturbations(cstr):
    assert {block.name for block in cstr.blocks} == {*TOLERANCES, *BOX}
    assert {block.kind for block in cstr.blocks} == {"real"}
    assert (cstr.channels, cstr.D.shape) == (19, (21, 21))
    assert 0.01 < cstr.approximation_error <= 0.024


@pytest.mark.parametrize(("size", "allowed"), [(1.0, 0.024), (0.1, 0.00024)])
def test_the_cstr_matches_exact_linearizations_to_second_order(cstr, size, allowed):
    # Concentrations count in 0.1 mol/L, T in K, F in 10/h and q_H in 200 kJ/(L h).
    scales = np.array([0.1, 0.1, 1, 10, 200])
    units = scales / scales[:3, None]
    for deltas in size * np.random.default_rng(0).choice([-1, 1], (20, 11)):
        values = cstr.values(deltas)
        model = VanDeVusseDirect({name: values[name] for name in TOLERANCES})
        exact = linearize(model, [values[name] for name in model.states], [values["F"], 0])
        closed = cstr.closed(deltas)
        want, got = (np.hstack([system.A, system.B]) * units for system in (exact, closed))
        assert np.linalg.norm(got - want, 2) < allowed * np.linalg.norm(want, 2)
        assert np.allclose(closed.C, exact.C)


def test_a_users_batch_model_away_from_equilibrium():
    tolerances = {"growth": 0.3, "probe": 0.5, "zero": 1.0}
    plant = uncertainty_model(Fermenter(), ["feed"], ["turbidity"], tolerances, {}, {"X": 4.0})
    assert [(block.name, block.rows) for block in plant.blocks] == [("growth", 1), ("probe", 1)]
    assert plant.approximation_error < 1e-12
    deltas = {"growth": 1.0, "probe": -0.5}
    assert plant.values(deltas) == pytest.approx({"growth": 0.9, "probe": 1.75})
    A, B, C, D = plant.closed(deltas)
    expected = [[0.9 * 0.5 / 60, 0, 0.9 * 4 / 60], [0, 0, 1 / 60], [1.75, 0, 0]]
    assert np.allclose(np.block([[A, B], [C, D]]), expected)


def test_changed_parameters_move_the_operating_point():
    model = VanDeVusseDirect({"c_A0": 5.7})
    plant = uncertainty_model(model, ["q_H", "F"], ["T"], {}, {})
    assert (plant.blocks, plant.approximation_error) == ((), 0)
    assert np.allclose(plant.closed().B, linearize(model).B[:, ::-1])


def test_the_fields_are_an_lft_of_any_affine_family():
    rng = np.random.default_rng(0)
    centre = rng.normal(size=(5, 4))
    slopes = np.array([rng.normal(size=(5, rank)) @ rng.normal(size=(rank, 4)) for rank in (2, 1)])

    def system(deltas):
        whole = centre + np.tensordot(deltas, slopes, 1)
        return whole[:3, :3], whole[:3, 3:], whole[3:, :3], whole[3:, 3:]

    def response(A, B, C, D):
        return C @ np.linalg.solve(0.7j * np.eye(3) - A, B) + D

    plant = fit_lft(system, {"a": (0, 1), "b": (0, 1)})
    assert [block.rows for block in plant.blocks] == [2, 1]
    G, delta = response(plant.A, plant.B, plant.C, plant.D), block_diag(0.3, 0.3, -0.8)
    closed = G[3:, 3:] + G[3:, :3] @ delta @ np.linalg.solve(
        np.eye(3) - G[:3, :3] @ delta, G[:3, 3:]
    )
    assert np.allclose(closed, response(*system([0.3, -0.8])))
    assert np.allclose(closed, response(*plant.closed([0.3, -0.8])))


def test_the_error_and_the_blocks_do_not_depend_on_units():
    def fit(time, state, signal):
        def system(d):
            A = np.array([[-2 - d[0] * d[1], state * np.exp(d[0])], [1 / state, -3]])
            return (
                time * A,
                time * signal * np.array([[0], [1 + d[1] / 2]]),
                [[1 / state, 0]],
                [[0]],
            )

        return fit_lft(system, {"a": (0, 1), "b": (0, 1)})

    plain, odd = fit(1, 1, 1), fit(1e-6, 1e9, 1e-7)
    assert odd.blocks == plain.blocks
    assert odd.approximation_error == pytest.approx(plain.approximation_error, rel=1e-6)


@pytest.mark.parametrize(("power", "count"), list(itertools.product([2, 3], [1, 14])))
def test_what_the_fit_cannot_hold_shows_in_the_error(power, count):
    ranges = {str(index): (0, 1) for index in range(count)}
    plant = fit_lft(lambda d: ([[-2 + d[-1] ** power]], [[1]], [[1]], [[0]]), ranges)
    assert plant.approximation_error > 0.05


@pytest.mark.parametrize("tolerances", [{}, {"delay": 2.0}])
def test_a_dead_time_is_refused_by_name(tolerances):
    with pytest.raises(InputError, match=r"input 'u' has a dead time.*'delay'"):
        uncertainty_model(DeadTime({"delay": 5}), ["u"], ["y"], tolerances, {})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": ["Feed"]}, "Did you mean 'feed'"),
        ({"inputs": ["feed", "feed"]}, "each once"),
        ({"outputs": []}, "at least one"),
        ({"tolerances": {"grwth": 0.1}}, "Did you mean 'growth'"),
        ({"tolerances": {"growth": np.nan}}, "growth: the tolerance is nan"),
        ({"tolerances": {"growth": 0.6}}, "growth: the tolerance reaches down to 0"),
        ({"box": {"growth": (0, 1)}}, "unknown state or input"),
        ({"box": {"X": (2, 1)}}, "X: .* is not a range"),
        ({"box": {"X": (1, np.nan)}}, "X: .* is not a range"),
        ({"box": {"X": (1, 2, 3)}}, "X: .* is not a range"),
        ({"point": {"X": np.inf}}, "X: inf is not finite"),
        ({"point": {"Y": 1}}, "unknown state or input"),
        ({"point": None}, "no steady state"),
    ],
)
def test_bad_input(change, message):
    good = {"inputs": ["feed"], "outputs": ["level"], "tolerances": {}, "box": {}, "point": {}}
    with pytest.raises(InputError, match=message):
        uncertainty_model(Fermenter(), **(good | change))


def test_a_box_where_the_equations_fail_names_the_place():
    with pytest.raises(InputError, match=r"not finite at T = -273\.2"):
        uncertainty_model(VanDeVusseDirect(), ["F"], ["T"], {}, {"T": (-273.2, 100)})


def test_bad_deltas_and_shapes(cstr):
    with pytest.raises(ValueError, match="each of the 11 blocks"):
        cstr.closed([0.0])
    with pytest.raises(InputError, match="unknown block 'rho'"):
        cstr.values({"rho": 1.0})
    with pytest.raises(ValueError, match="do not fit"):
        fit_lft(lambda d: ([[1]], [[1, 2]], [[1]], [[0]]), {})
