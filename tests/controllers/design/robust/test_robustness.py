import numpy as np
import pytest
from scipy.optimize import brentq

from reactorloop.controllers.design.robust.robustness import analyse
from reactorloop.controllers.design.robust.structure import Block
from reactorloop.controllers.design.robust.uncertainty import uncertainty_model
from reactorloop.plants.bundled.van_de_vusse_direct import VanDeVusseDirect

COARSE = np.logspace(-2, 2, 9)
GAIN = [Block.real(name="gain")]


def stacked(rows):
    return np.moveaxis(np.array(rows), -1, 0)


def gain_uncertainty(loop, spread, weight):
    """Return M for the loop L·(1 + spread·δ), with weight·S as its performance."""

    def response(omega):
        L = loop(1j * omega)
        return stacked([[-spread * L, -spread * L], [weight + 0 * L] * 2]) / (1 + L)[:, None, None]

    return response


def cubic(s):
    return 4 / (s + 1) ** 3


def assert_peak(curve, exact):
    assert exact * (1 - 1e-6) <= curve.peak <= exact * 1.003


def test_complex_uncertainty_gives_the_textbook_sum():
    result = analyse(gain_uncertainty(cubic, 0.3, 0.2), [Block.complex()], Block.full(1), COARSE)
    L = cubic(1j * np.linspace(0, 10, 100_001))
    weighted_S, weighted_T = np.abs(0.2 / (1 + L)), np.abs(0.3 * L / (1 + L))
    assert_peak(result.nominal_performance, weighted_S.max())
    assert_peak(result.robust_stability, weighted_T.max())
    assert_peak(result.robust_performance, (weighted_S + weighted_T).max())
    assert result.worst_case.mu == pytest.approx((weighted_S + weighted_T).max(), rel=0.003)


def test_real_mu_at_a_single_frequency_is_found():
    # The gain margin is 2, at ω = √3. Everywhere else but at 0, real μ is zero.
    result = analyse(gain_uncertainty(cubic, 0.5, 0.2), GAIN, Block.full(1), COARSE)
    assert_peak(result.robust_stability, 0.5)
    assert result.robust_stability.peak_frequency == pytest.approx(3**0.5, rel=1e-3)


def test_a_dead_time_gives_its_gain_margin():
    response = gain_uncertainty(lambda s: 1.5 * np.exp(-s) / (s + 1), 0.4, 0.1)
    crossover = brentq(lambda omega: omega + np.arctan(omega) - np.pi, 0, 4)
    margin = np.hypot(1, crossover) / 1.5
    assert_peak(analyse(response, GAIN, Block.full(1), COARSE).robust_stability, 0.4 / (margin - 1))


def test_zero_frequency_is_included():
    response = gain_uncertainty(lambda s: -0.5 / (1e6 * s + 1), 0.8, 0.1)
    stability = analyse(response, GAIN, Block.full(1), COARSE).robust_stability
    assert_peak(stability, 0.8)
    assert stability.peak_frequency == 0


@pytest.mark.parametrize("damping", [1e-2, 1e-4])
def test_a_resonance_that_the_grid_misses(damping):
    def response(omega):
        s = 1j * omega / 1.7
        return stacked([[3 * damping / (s**2 + 2 * damping * s + 1)]])

    assert np.abs(response(COARSE)).max() < 0.05
    result = analyse(response, [], Block.full(1), COARSE)
    assert_peak(result.robust_performance, 1.5 / np.sqrt(1 - damping**2))
    assert result.worst_case.frequency == pytest.approx(1.7, rel=damping)
    assert result.robust_stability.peak == 0


def test_the_worst_case_is_a_reactor_with_that_gain():
    box = {"c_A": (0.83, 1.56), "c_B": (0.7, 0.95), "F": (9.6, 32.3)}
    plant = uncertainty_model(VanDeVusseDirect(), ["F"], ["c_B"], {"c_A0": 0.6}, box)
    k = plant.channels

    def loop_parts(system, omega):
        s = 1j * omega[:, None, None]
        G = system.C @ np.linalg.solve(s * np.eye(3) - system.A, system.B) + system.D
        return G, 0.1 / (s + 1e-6), (s + 1e-3) / (2 * s + 1e-4)

    def response(omega):
        G, K, weight = loop_parts(plant, omega)
        y = np.concatenate([G[:, k:, :k], np.ones_like(K)], axis=2) / (1 + G[:, k:, k:] * K)
        z = np.concatenate([G[:, :k, :k], 0 * G[:, :k, k:]], axis=2) - G[:, :k, k:] * K * y
        return np.concatenate([z, weight * y], axis=1)

    result = analyse(response, plant.blocks, Block.full(1), np.logspace(-5, 0, 11))
    worst = result.worst_case
    G, K, weight = loop_parts(plant.closed(worst.deltas), np.array([worst.frequency]))
    assert np.abs(weight / (1 + G * K)).item() == pytest.approx(worst.gain)
    assert worst.gain == pytest.approx(worst.mu)
    assert max(map(abs, worst.deltas.values())) <= (1 + 1e-9) / worst.mu
    assert 0.98 * result.robust_performance.peak < worst.mu <= result.robust_performance.peak


def test_a_perturbation_that_destabilizes_has_infinite_gain():
    def response(omega):
        return stacked([[2 / (1j * omega + 1), 0 * omega], [0 * omega, 0.1 + 0 * omega]])

    worst = analyse(response, GAIN, Block.full(1), COARSE).worst_case
    assert (worst.mu, worst.deltas["gain"], worst.gain) == pytest.approx((2, 0.5, np.inf))


def test_a_zero_response_with_a_non_square_performance_block():
    result = analyse(lambda omega: np.zeros((len(omega), 4, 3)), GAIN, Block.full(2, 3), COARSE)
    assert (result.robust_performance.peak, result.worst_case.mu) == (0, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequencies": []}, "frequencies must be"),
        ({"frequencies": [-1, 1]}, "frequencies must be"),
        ({"frequencies": [1, np.nan]}, "frequencies must be"),
        ({"tolerance": 0}, "tolerance must lie"),
        ({"performance": Block.real()}, "must be full"),
        ({"blocks": [Block.real(2)]}, "the blocks need 3 by 3"),
        ({"response": lambda omega: np.eye(2)}, r"response of shape \(2, 2\)"),
        ({"response": lambda omega: np.full((len(omega), 2, 2), np.nan)}, "not finite at ω = 0"),
        ({"response": gain_uncertainty(lambda s: np.exp(-997 * s) / 2, 1, 1)}, "turns too often"),
    ],
)
def test_bad_input(change, message):
    good = {"response": gain_uncertainty(cubic, 0.5, 0.2), "blocks": GAIN}
    good |= {"performance": Block.full(1), "frequencies": COARSE}
    with pytest.raises(ValueError, match=message):
        analyse(**(good | change))
