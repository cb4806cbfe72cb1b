"""Smith designs for models other than the bundled one."""

import itertools

import numpy as np
import pytest

from reactorloop.controllers.contract import LoopContext
from reactorloop.controllers.design.smith.designer import design
from reactorloop.controllers.design.smith.tolerances import family_of
from reactorloop.controllers.laws.smith import SmithSettings
from reactorloop.plants.model import Model, Parameter, Variable
from reactorloop.plants.views import Cascaded
from reactorloop.runtime import DesignError, InputError

SETTINGS = SmithSettings.parse({"type": "smith"})


class Tanks(Model):
    """y = area·efficiency·(zero s + 1)·exp(−pipe s)/((first s + leak)(second s + 1))·u + bias"""

    time_unit = "min"
    states = {"a": Variable(0.0), "b": Variable(0.0)}  # noqa: RUF012
    inputs = {"u": Variable(0.0)}  # noqa: RUF012
    delays = {"u": "pipe"}  # noqa: RUF012
    parameters = {  # noqa: RUF012
        "area": Parameter(-2.0),
        "efficiency": Parameter(0.8),
        "first": Parameter(3.0),
        "second": Parameter(1.0),
        "zero": Parameter(-0.5),
        "leak": Parameter(1.0),
        "bias": Parameter(5.0),
        "pipe": Parameter(90.0, "s"),
    }

    def derivatives(self, x, u, p):
        return {"a": (p.area * u.u - p.leak * x.a) / p.first, "b": (x.a - x.b) / p.second}

    def outputs(self, x, p):
        level = x.b + p.zero * (x.a - x.b) / p.second
        return {"y": p.efficiency * level + p.bias}


class CurvedTanks(Tanks):
    def outputs(self, x, p):
        return {"y": x.b + x.b**2}


class MeasuredTanks(Tanks):
    def outputs(self, x, p):
        return {"y": x.b, "a": x.a}


def loop(uncertainty, model=Tanks, **parameters):
    return LoopContext(1.0, model(parameters), ["y"], ["u"], [(0, 1)], uncertainty)


def test_parameters_are_sorted_by_what_they_do():
    family = family_of(loop({"area": 0.2, "efficiency": 0.2, "bias": 1, "pipe": 9, "first": 1}))
    assert family.gains == pytest.approx((0.9 * 0.75, 1.1 * 1.25))
    assert family.delay_tolerance == 9
    assert {name for label in family.labels for name in label} == {"first"}
    assert family.without_effect == ["bias"]


def test_a_cascade_names_what_its_inner_loop_hides():
    model = Cascaded(MeasuredTanks(), "a")
    context = LoopContext(1.0, model, ["y"], [model.name], [(0, 1)], {"first": 1, "second": 0.2})
    result = design(SETTINGS, context)
    assert result.figures["model"]["denominator"] == pytest.approx([60, 1])
    assert "tolerance of first leaves" in result.verdict[-1]
    assert "inner loop" in result.warnings[-1]


def test_a_right_half_plane_zero_and_four_tolerances_against_brute_force():
    result = design(SETTINGS, loop({"area": 0.4, "first": 1.0, "zero": 0.3, "pipe": 30}))
    s = 1j * np.geomspace(0.01, 30, 3000)  # in 1/min
    q = (3 * s + 1) * (s + 1) / (-1.6 * (0.5 * s + 1) * (result.figures["lambda"] / 60 * s + 1))

    def process(area, first, zero, pipe):
        return 0.8 * area * (zero * s + 1) * np.exp(-pipe * s) / ((first * s + 1) * (s + 1))

    c = q / (1 - q * process(-2, 3, -0.5, 1.5))
    grid = np.linspace([-2.4, 2, -0.8, 1], [-1.6, 4, -0.2, 2], 5).T
    peak = max(np.abs(1 / (1 + c * process(*at))).max() for at in itertools.product(*grid))
    assert result.met
    assert peak == pytest.approx(2, abs=1e-3)


def test_a_nonlinear_model_is_warned_of():
    assert "nonlinear" in design(SETTINGS, loop({"pipe": 9}, CurvedTanks)).warnings[-1]


def test_an_unstable_process_is_refused_by_name():
    with pytest.raises(InputError, match="unstable or integrates"):
        design(SETTINGS, loop({}, leak=-0.1))


@pytest.mark.parametrize(
    ("uncertainty", "parameters", "reason"),
    [
        ({"leak": 1.5}, {}, r"leak = -0\.5, the process is unstable"),
        ({"area": 3}, {}, "gain changes sign"),
        ({"area": 2}, {}, "area = 0, the process has no steady gain"),
        ({"zero": 0.1}, {"zero": 0}, "a zero that the nominal model lacks"),
        ({"pipe": 100}, {}, "pipe reaches below zero"),
    ],
)
def test_tolerances_that_admit_no_predictor_are_explained(uncertainty, parameters, reason):
    with pytest.raises(DesignError, match=reason):
        design(SETTINGS, loop(uncertainty, **parameters))
