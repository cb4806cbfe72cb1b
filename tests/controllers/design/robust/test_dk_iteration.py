import control
import numpy as np
import pytest
import slycot

from reactorloop.controllers.design.linear.hinf import sensitivity_problem
from reactorloop.controllers.design.linear.lti import diagonal, gains, static
from reactorloop.controllers.design.linear.magnitude_fit import fit_magnitude
from reactorloop.controllers.design.linear.reduction import reduce_order
from reactorloop.controllers.design.result import DesignError
from reactorloop.controllers.design.robust.d_scales import Channels, best_scales
from reactorloop.controllers.design.robust.dk_iteration import dk_iteration
from reactorloop.controllers.design.robust.structure import Block

# The distillation column of Skogestad and Postlethwaite, Table 8.1.
EYE = np.eye(2)
COLUMN = control.ss(-EYE / 75, np.array([[87.8, -86.4], [108.2, -109.6]]) / 75, EYE, 0)
UNCERTAINTY = control.tf([1, 0.2], [0.5, 1])
PERFORMANCE = control.tf([5, 0.5], [10, 1e-5])
BLOCKS = [Block.complex(), Block.complex(), Block.full(2)]
FREQUENCIES = np.logspace(-3, 3, 61)


@pytest.fixture(scope="module")
def problem():
    wiring = static(np.kron([[0, 1], [1, 1]], EYE))
    plant = diagonal(UNCERTAINTY, UNCERTAINTY, COLUMN) * wiring
    return sensitivity_problem(plant, diagonal(PERFORMANCE, PERFORMANCE))


@pytest.fixture(scope="module")
def design(problem):
    return dk_iteration(problem, BLOCKS, FREQUENCIES, scale_order=4, iterations=4, back_off=0.001)


def column_mu(controller):
    """Return Slycot's bound on a finer grid, for the closed loop as the book writes it."""
    assert (control.feedback(COLUMN, controller).poles().real < 0).all()
    peaks = []
    for s in 1j * np.logspace(-4, 4, 161):
        G, K = COLUMN(s), controller(s)
        S = np.linalg.inv(EYE + G @ K)
        N = np.vstack([-UNCERTAINTY(s) * K @ S, PERFORMANCE(s) * S]) @ np.hstack([G, EYE])
        peaks.append(slycot.ab13md(N, np.array([1, 1, 2]), np.array([2, 2, 2]))[0])
    return max(peaks)


def test_the_distillation_column_reaches_mu_1_04(design):
    assert design.gammas[0] == pytest.approx(1.182, abs=0.005)  # the book's first step
    assert design.mu <= 1.04
    assert design.mu - 0.002 <= column_mu(design.controller) <= 1.04


def test_reduction_keeps_the_column_controllers_mu(design):
    reduced = reduce_order(design.controller, COLUMN, FREQUENCIES, most_states=20)
    assert reduced.nstates < 20 < design.controller.nstates
    assert column_mu(reduced) <= 1.01 * design.mu


def test_reduction_refuses_to_destabilize():
    s = control.tf("s")
    plant = control.ss(1 / (s**2 - 1))  # no static gain stabilizes it
    with pytest.raises(DesignError, match="Allow more states"):
        reduce_order(control.ss(100 * (s + 1) / (s + 20)), plant, FREQUENCIES, most_states=0)


def test_blocks_must_fit_the_plant(problem):
    with pytest.raises(ValueError, match="4 by 4"):
        dk_iteration(problem, BLOCKS[1:], FREQUENCIES)


@pytest.mark.parametrize("constant", [True, False])
def test_scales_reach_the_closed_form_for_a_rank_one_matrix(constant):
    random = np.random.default_rng(1)
    a, b = (random.normal(size=(n, 2)) @ [1, 1j] * 10 ** random.uniform(-2, 2, n) for n in (6, 5))
    M = np.outer(a, b)[None]
    channels = Channels.covering([Block.real(3), Block.full(2, 3)])
    mu = abs(a[:3] * b[:3]).sum() + np.linalg.norm(a[3:]) * np.linalg.norm(b[3:])
    assert gains(channels.scaled(M, best_scales(M, channels, constant))) == pytest.approx(mu, 1e-4)


def test_a_fit_recovers_a_magnitude_with_a_stable_inverse():
    s = control.tf("s")
    target = 3 * (s - 0.1) * (s**2 + s + 1) / ((s + 0.02) * (s + 5) * (s + 40))
    magnitude = abs(target(1j * FREQUENCIES))
    fit = fit_magnitude(FREQUENCIES, np.log(magnitude), 3, np.ones(len(FREQUENCIES)))
    assert abs(fit(1j * FREQUENCIES)) == pytest.approx(magnitude, rel=0.02)
    assert max(*fit.poles().real, *fit.zeros().real) < 0
