import numpy as np
import pytest
from scipy.linalg import eigvals
from scipy.optimize import fsolve

from reactorloop.plants.bundled.registry import find_plant
from reactorloop.plants.equations import Compiled
from reactorloop.plants.linearization import linearize, steady_state

PLANT = find_plant("van-de-vusse-direct")
HOUR = 3600


def zero_per_hour(linear):
    pencil = np.block([[linear.A, linear.B], [linear.C, np.zeros((2, 2))]])
    zeros = eigvals(pencil, np.diag([1.0, 1, 1, 0, 0]))
    (zero,) = zeros[np.abs(zeros) < 1e3]
    return zero.real * HOUR


def equilibrium(model, c_B):
    """Return the state and the inputs that hold c_B at 134.14 °C."""
    equations = model.equations
    rates = Compiled([equations.x, equations.u, equations.p], [equations.rates * HOUR])
    c_A, *inputs = fsolve(
        lambda v: rates([v[0], c_B, 134.14], v[1:], model.parameter_vector), [1.2, 18, -450]
    )
    return [c_A, c_B, 134.14], inputs


def test_starts_at_rest_at_the_main_operating_point():
    model = PLANT()
    assert (list(model.inputs), list(model.equations.outputs)) == (["F", "q_H"], ["c_B", "T"])
    assert steady_state(model) == pytest.approx(model.start_state, rel=1e-6)
    assert model.start_state == pytest.approx([1.2348, 0.9, 134.14], rel=5e-5)


def test_poles_and_right_half_plane_zero():
    linear = linearize(PLANT())
    poles = np.sort_complex(np.linalg.eigvals(linear.A)) * HOUR
    assert poles == pytest.approx([-96.29, -32.60 - 9.51j, -32.60 + 9.51j], abs=0.01)
    assert zero_per_hour(linear) == pytest.approx(131.3, abs=0.05)


@pytest.mark.parametrize(
    ("c_A0", "c_B", "flow", "zero"), [(4.5, 0.95, 32.31, 53), (5.7, 0.7, 9.63, 280)]
)
def test_the_zero_moves_over_the_operating_range(c_A0, c_B, flow, zero):
    model = PLANT({"c_A0": c_A0})
    state, inputs = equilibrium(model, c_B)
    assert inputs[0] == pytest.approx(flow, abs=0.01)
    assert zero_per_hour(linearize(model, state, inputs)) == pytest.approx(zero, abs=1)
