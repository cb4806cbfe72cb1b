import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from reactorloop.controllers.contract import LoopContext
from reactorloop.controllers.inversion.rate_inversion import RateInversion
from reactorloop.plants.model import Model, Variable

STATE = [1.0, 2.0]


def inversion(rates, ranges, outputs=("y",)):
    """For y' and z' = rates(x, u), where the loop drives the first inputs of a and b."""

    class Plant(Model):
        states = {"y": Variable(1.0), "z": Variable(2.0)}  # noqa: RUF012
        inputs = {"a": Variable(0.0), "b": Variable(0.0)}  # noqa: RUF012
        parameters = {}  # noqa: RUF012

        def derivatives(self, x, u, p):
            return dict(zip("yz", rates(x, u), strict=True))

        def outputs(self, x, p):
            return {"y": x.y, "z": x.z, "square": x.z**2}

    model = Plant()
    return RateInversion(model, LoopContext(1.0, model, outputs, "ab"[: len(ranges)], ranges))


def test_the_explicit_law_counts_other_inputs_and_the_outputs_formula():
    law = inversion(lambda x, u: (0, x.y + 3 * u.a + u.b), [(0, 1)], ["square"])
    # d(z²)/dt = 2 · 2 · (1 + 3 a + 0.5)
    assert law.solve(STATE, [0, 0.5], [9]) == ([pytest.approx(0.25)], True)


def test_a_vanishing_gain_asks_for_a_bounded_amount_and_no_gain_for_no_move():
    law = inversion(lambda x, u: (x.y * u.a, 0), [(0, 1)])
    assert law.solve([1e-200, 0], [0.3, 0], [1]) == ([11], False)
    assert law.solve([0, 0], [0.3, 0], [1]) == ([0.3], False)


def test_a_model_without_a_finite_rate_is_an_error():
    law = inversion(lambda x, u: (casadi.sqrt(x.y) + u.a, 0), [(0, 1)])
    with pytest.raises(ArithmeticError, match="no finite rate"):
        law.solve([-1, 0], [0.3, 0], [1])


@pytest.mark.parametrize(
    ("rate", "standing", "wanted", "expected"),
    [
        (lambda a: a**3, 0, 0.343, 0.7),  # no slope where it stands
        (lambda a: a**2, -0.2, 0.36, -0.6),  # the nearer of two answers
        (lambda a: a**2, 0.2, 0.36, 0.6),
        (lambda a: a**3, 0, 5, 1),  # out of reach
        (lambda a: (a - 0.3) ** 2, -1, -1, 0.3),  # out of reach, and best inside the range
        (lambda a: casadi.fmax(a - 0.5, 0), -0.8, 0.2, 0.7),  # across a dead zone
        (lambda a: casadi.fmax(a - 0.5, 0), -0.8, 0, -0.8),
    ],
)
def test_one_input_that_cannot_be_inverted_is_searched(rate, standing, wanted, expected):
    law = inversion(lambda x, u: (rate(u.a), 0), [(-1, 1)])
    assert law.solve(STATE, [standing, 0], [wanted])[0] == pytest.approx([expected], abs=1e-6)


def test_an_input_without_a_range_is_solved_too():
    law = inversion(lambda x, u: (casadi.exp(u.a), 0), [(-np.inf, np.inf)])
    assert law.solve(STATE, [0, 0], [20])[0] == pytest.approx([np.log(20)])


@given(st.floats(-8, 8), st.floats(-3000, 3000))
def test_two_inputs_give_the_bounded_least_squares_answer(first, second):
    gains, ranges = np.array([[2, 0.1], [-500, 100]]), [(0, 1), (-10, 10)]
    law = inversion(lambda x, u: [1 + g * u.a + h * u.b for g, h in gains], ranges, "yz")
    found, _ = law.solve(STATE, [0.5, 0], [first, second])
    reach = abs(gains) @ [1, 20]
    expected = least_squares(
        lambda u: (1 + gains @ u - [first, second]) / reach,
        [0.5, 0],
        bounds=np.transpose(ranges),
        method="dogbox",
        gtol=1e-14,
    )
    assert found == pytest.approx(expected.x, abs=1e-5)


def test_two_inputs_in_a_nonlinear_model_leave_a_point_without_gain():
    law = inversion(lambda x, u: (u.a * u.b, u.a**2), [(0, 4), (0, 4)], "yz")
    assert law.solve(STATE, [0, 0], [6, 4])[0] == pytest.approx([2, 3], abs=1e-6)


def test_spare_inputs_move_as_little_as_they_can():
    law = inversion(lambda x, u: (u.a + u.b, 0), [(0, 1), (0, 1)])
    assert law.solve(STATE, [0.1, 0.5], [1])[0] == pytest.approx([0.3, 0.7], abs=1e-6)
    assert law.solve(STATE, [0.1, 0.9], [1.6])[0] == pytest.approx([0.6, 1], abs=1e-6)
