"""Against the paper's Table 1, and values recomputed independently from its equations."""

import numpy as np
import pytest
from scipy.optimize import fsolve

from reactorloop.plants.bundled.van_de_vusse import VanDeVusse
from reactorloop.plants.equations import Compiled
from reactorloop.plants.linearization import Linearization, linearize, steady_state


def test_main_operating_point():
    model = VanDeVusse()
    state = steady_state(model, [18.83, -4495.7])
    assert state[:2] == pytest.approx([1.2348, 0.9000], abs=5e-5)
    assert state[2:] == pytest.approx([134.14, 128.95], abs=5e-3)
    assert model.start_state == pytest.approx(state, abs=1e-6)


@pytest.mark.parametrize(
    ("feed", "flows"),
    [(4.5, [14.05, 25.92, 32.31]), (5.1, [11.40, 18.83, 21.65]), (5.7, [9.63, 15.08, 16.92])],
)
def test_steady_flows(feed, flows):
    model = VanDeVusse({"c_A0": feed})
    equations = model.equations
    rates = Compiled([equations.x, equations.u, equations.p], [equations.rates])

    def balances(unknown, c_B):
        c_A, flow = unknown
        return rates([c_A, c_B, 134.14, 130], [flow, 0], model.parameter_vector)[:2]

    found = [fsolve(balances, [1.2, 18], args=(c_B,))[1] for c_B in (0.7, 0.9, 0.95)]
    assert found == pytest.approx(flows, abs=0.006)


def test_poles_without_the_jacket():
    model = VanDeVusse()
    jacketless = linearize(model.changed({"k_w": 0}), model.start_state).A[:3, :3] * 3600
    assert np.sort_complex(np.linalg.eigvals(jacketless)) == pytest.approx(
        [-96.29, -32.60 - 9.51j, -32.60 + 9.51j], abs=0.01
    )


def test_zero_at_constant_temperature():
    linear = linearize(VanDeVusse())
    chemistry = Linearization(linear.A[:2, :2], linear.B[:2], linear.C[:, :2])
    numerator, _ = chemistry.transfer_function(output=0, input=0)
    assert np.roots(numerator) * 3600 == pytest.approx([131.3], abs=0.1)
