import itertools
import json
from functools import cache

import casadi
import control
import numpy as np
import pytest
from scipy.linalg import expm

from reactorloop.controllers.contract import LoopContext
from reactorloop.controllers.design.io_linearizing.designer import design
from reactorloop.controllers.design.io_linearizing.residual_problem import residual_family
from reactorloop.controllers.design.result import DesignError
from reactorloop.controllers.laws.registry import parse_controller
from reactorloop.plants.model import Model, Parameter, Variable
from reactorloop.runtime import load_rig
from support import cli, simulated

CONTROLLER = "loops.temperature.controller"
BANDS = {"alpha_1": (0.5e-3, 4e-3), "alpha_2": (1e-4, 8e-4), "k_p_factor": (0.75, 1.25)}


@cache
def pmma_figures():
    result = cli("design", "pmma-mu", "--json")
    assert result.exit_code == 0
    return json.loads(result.stdout)["loops"]["temperature"]


def pmma_form():
    plan = load_rig("pmma-mu").loops["temperature"]
    return plan.controller.normal_form(plan.context)


def exact_residual(form, parameters):
    """Linearize T and T_j of a plant under the nominal law, with no change of coordinates."""
    equations, true = form.model.equations, form.model.changed(parameters)
    rates = casadi.substitute(equations.rates, equations.p, casadi.DM(true.parameter_vector))
    A, B = (form.at_point(casadi.jacobian(rates, symbol)) for symbol in (equations.x, equations.u))
    # The law cancels y″ of the nominal model, with the concentrations held.
    nominal = form.at_point(casadi.jacobian(equations.rates, equations.x))[2:4, 2:4]
    law = -(nominal @ nominal)[:1] / form.gain_at_point
    return A[2:4, 2:4] + B[2:4] @ law, B[2:4]


def test_the_nominal_residual_is_a_double_integrator():
    A, B, C, _ = residual_family(pmma_form(), BANDS).closed()
    np.testing.assert_allclose(A, np.eye(2, k=1), atol=1e-15)
    np.testing.assert_allclose(B, [[0, 1, 0], [2.25e-3 * 0.0664, 0, 1]], atol=1e-15)
    assert C.tolist() == [[1, 0]]


@pytest.mark.parametrize("deltas", list(itertools.product((-1, 1), (-1, 1), (-1, 0, 1))))
def test_the_family_matches_the_plant_under_the_nominal_law(deltas):
    form = pmma_form()
    family = residual_family(form, BANDS)
    assert [(block.name, block.rows) for block in family.blocks] == [(name, 1) for name in BANDS]
    fitted = control.ss(*family.closed(deltas))[0, 0]
    exact = control.ss(*exact_residual(form, family.values(deltas)), [[1, 0]], 0)
    # Eq. 35 also counts what k_p does to the concentrations, which is slow.
    s, within = (np.array([1e-2j, 1j]), 0.01) if deltas[2] else (1j * np.logspace(-4, 0, 5), 1e-6)
    assert fitted(s) == pytest.approx(exact(s), rel=within)
    # The heat transfer moves the loop gain between 0.22 and 1.78.
    assert abs(fitted(1j)) / form.gain_at_point == pytest.approx(1 + deltas[0] * 0.778, abs=1e-3)


def test_pmma_mu_takes_the_better_route():
    figures = pmma_figures()
    tuned, d_k = (figures["mu_by_method"][route] for route in ("tuned", "d-k"))
    assert figures["mu"] == tuned < 1 < d_k < 1.15
    assert figures["mu_lower"] == pytest.approx(tuned, rel=0.01)
    assert (figures["method"], figures["order"], figures["discrete"]["period"]) == ("tuned", 3, 2)


def test_the_certificate_holds_for_exact_sampled_plants_and_is_close():
    figures, form = pmma_figures(), pmma_form()
    K = control.ss(*(figures["discrete"][key] for key in "ABCD"), 2.0)
    family = residual_family(form, BANDS)
    s = 1j * np.geomspace(1e-5, 1.5, 300)
    z, peaks = np.exp(2 * s), []
    error, effort = (s + 2e-3) / (s + 2e-6), (1 + s / 0.1) / (6 * (1 + s / 10))
    for deltas, periods in itertools.product(itertools.product((-1, 0, 1), repeat=3), (0, 1, 2)):
        A, B = exact_residual(form, family.values(deltas))
        held = expm(2 * np.block([[A, B], [np.zeros((1, 3))]]))
        plant = control.ss(held[:2, :2], held[:2, 2:], [[1, 0]], 0, 2.0)
        loop = plant * K * control.ss(control.tf([1], np.eye(periods + 1)[0], 2.0))
        assert abs(control.feedback(loop).poles()).max() < 1
        upsets = control.ss(*family.closed(deltas))(s)[0, 1:] * [[0.045], [1e-5]] / (1 + s / 5e-4)
        into = np.hypot(np.linalg.norm(upsets, axis=0), 0.05)
        peaks.append((np.hypot(abs(error), abs(effort * K(z))) * into / abs(1 + loop(z))).max())
    # The gap is the price of covering the dead time by a complex δ.
    assert 0.75 * figures["mu"] < max(peaks) < figures["mu"]


def test_the_d_k_route_also_runs_the_batch_within_the_targets():
    run = simulated("pmma-mu", {f"{CONTROLLER}.method": "d-k"})
    assert run.summary.signals["T"]["max_error"] < 0.7
    assert 0.07 < run.summary.signals["T"]["rms"] < 0.2


class Lags(Model):
    """Three unit lags in a row."""

    states = dict.fromkeys("abc", Variable(0.0))
    inputs = dict.fromkeys("u", Variable(0.0))
    parameters = {"gain": Parameter(1.0)}  # noqa: RUF012

    def derivatives(self, x, u, p):
        return {"a": p.gain * u.u - x.a, "b": x.a - x.b, "c": x.b - x.c}

    def outputs(self, x, p):
        return {"a": x.a, "c": x.c}


def designed(output="a", seconds=1, gain=1, **table):
    degree = {"a": 1, "c": 3}[output]
    weights = {
        "error": 1,
        "error_bandwidth": 0.1 * seconds,
        "effort": 5,
        "effort_bandwidth": 5 * seconds,
        "noise": 0.01,
        "disturbances": [0.1 * seconds**order for order in range(1, degree + 1)],
        "disturbance_bandwidth": 0.05 * seconds,
    }
    settings = parse_controller({"type": "io-linearizing", "weights": weights, **table})
    model = Lags({"gain": gain})
    return design(settings, LoopContext(0.02, model, [output], ["u"], [(-9, 9)], {"gain": 0.2}))


def dynamics(result):
    return control.ss(*(result.figures["discrete"][key] for key in "ABCD"), 0.02)


@pytest.mark.parametrize(("output", "degree"), [("a", 1), ("c", 3)])
def test_both_routes_work_at_other_relative_degrees(output, degree):
    result = designed(output)
    assert result.met and result.figures["relative_degree"] == degree
    assert max(result.figures["mu_by_method"][route] for route in ("tuned", "d-k")) < 1


def test_a_design_repeats_exactly_and_keeps_to_time_unit_and_sign():
    first = designed(method="tuned")
    assert designed(method="tuned").figures == first.figures
    z = np.exp(1j * np.array([1e-3, 1e-2, 1e-1]))
    in_minutes = designed(method="tuned", seconds=60, time_unit="min")
    assert dynamics(in_minutes)(z) == pytest.approx(dynamics(first)(z), rel=0.01)
    reverse = designed(method="tuned", gain=-1)
    assert dynamics(reverse)(z) == pytest.approx(-dynamics(first)(z), rel=0.01)


def test_without_uncertainty_mu_is_the_nominal_performance():
    figures = designed(uncertainty={}).figures
    assert figures["robust_stability"] == 0
    assert figures["mu"] == pytest.approx(figures["nominal_performance"], rel=0.005)
    # H∞ synthesis is optimal here, but for its back-off and the sampling.
    assert figures["mu_by_method"]["d-k"] < 1.05 * figures["mu_by_method"]["tuned"]


def test_a_residual_that_outruns_its_dead_time_has_no_controller():
    with pytest.raises(DesignError, match=r"tuning failed\. It found no gains .* D-K .* failed"):
        designed(uncertainty={"gain": 1.5}, delay=4)


def test_tuning_respects_a_long_dead_time_in_the_model():
    weights = {"error": 5, "error_bandwidth": 1e-3, "effort": 100, "effort_bandwidth": 0.1}
    weights |= {"noise": 0.05, "disturbances": [0.01], "disturbance_bandwidth": 1e-3}
    controller = {"type": "io-linearizing", "method": "tuned", "weights": weights}
    run = simulated("heater-pi", {CONTROLLER: controller}, duration="1 h")
    assert abs(run["true.y"][-600:] - 50).max() < 0.5


def test_a_gain_that_may_change_sign_gets_no_certificate():
    result = designed(uncertainty={"gain": 1.5})
    assert not result.met
    assert "do not rely on this controller" in result.verdict[1]


def test_when_one_route_fails_the_other_is_taken_with_a_warning():
    result = designed("c", max_states=4)
    assert (result.figures["method"], result.figures["order"]) == ("tuned", 4)
    (warning,) = result.warnings
    assert warning.startswith("D-K iteration failed") and "no reduction to 4" in warning
    with pytest.raises(DesignError, match="It needs 4 states"):
        designed("c", method="tuned", max_states=3)
