import json

import control
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from reactorloop.controllers.design.gmc.tuning import Shaping, tune
from reactorloop.controllers.design.linear.nu_gap import nu_gap
from reactorloop.controllers.design.result import DesignError
from reactorloop.runtime import design, load_rig
from support import cli

CONTROLLER = "loops.temperature.controller"
OMEGA = np.geomspace(1e-6, 1e4, 4001)


def designed(**keys):
    rig = load_rig("batch-gmc", {f"{CONTROLLER}.{key}": value for key, value in keys.items()})
    return design(rig, out="trial.design.json").loops["temperature"]


@pytest.mark.parametrize(("k", "z"), [(0.1, 5e-4), (1, 1), (0.02, 0.3)])
def test_k_opt_reaches_the_margin_that_the_riccati_equations_allow(k, z):
    A, B, C = np.eye(2, k=1), np.array([[0.0], [1.0]]), np.array([[k * z, k]])
    X, Z = solve_continuous_are(A, B, C.T @ C, 1), solve_continuous_are(A.T, C.T, B @ B.T, 1)
    best = (1 + np.linalg.eigvals(X @ Z).real.max()) ** -0.5
    shaping = Shaping(k, z, period=0.01)
    assert shaping.b_opt == pytest.approx(best, rel=1e-9)

    s = control.tf("s")
    K_opt, W = control.tf(*shaping.optimal.polynomials()), k * (s + z) / s
    assert (control.feedback(K_opt / s).poles().real < 0).all()
    G, K = (W / s)(1j * OMEGA), (K_opt / W)(1j * OMEGA)
    # The optimum is all-pass.
    margins = abs(1 + G * K) / np.hypot(1, abs(G)) / np.hypot(1, abs(K))
    assert margins == pytest.approx(best, rel=1e-6)


def test_the_sampled_margin_tends_to_b_opt():
    shaping = Shaping(0.1, 0.03, period=1e-3)
    assert shaping.margins(shaping.optimal, 0.0) == pytest.approx(shaping.b_opt, rel=1e-3)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (([1], [1, 0]), ([4], [1, 0]), 3 / 5),  # |a − b| / (a + b), across the pole at the origin
        (([1], [1, 0]), ([1], [1, 0.1]), 0.1 / np.hypot(1, 0.1)),
        (([100], [2, 1]), ([100], [2, -1]), 200 / 10001),  # near, though one is unstable
        (([0.1], [1, 1]), ([0.1], [1, -1]), 1),  # near on the axis, and wound differently
        (([1, 1e-6], [1, 0]), ([1, -1e-6], [1, 0]), 1),
    ],
)
def test_the_gap_has_its_closed_forms(first, second, expected):
    first, second = (tuple(np.array(part, float) for part in ratio) for ratio in (first, second))
    assert nu_gap(first, second, OMEGA) == pytest.approx(expected, rel=1e-4)
    assert nu_gap(second, first, OMEGA) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("start", [(141.4, 1.07), (100, 7.07)])
def test_procedure_1_finds_the_papers_tuning_from_both_starts(start):
    assert tune(Shaping(0.1, 5e-4, 1.0).gap, start, (1e4, 1e3)) == pytest.approx(
        (141.8, 7.12), rel=1e-3
    )
    figures = designed(start_tau=start[0], start_xi=start[1]).figures
    assert (figures["tau"], figures["xi"]) == pytest.approx((140, 7), rel=0.05)


def test_the_command_gives_the_papers_figures():
    result = cli("design", "batch-gmc", "--json")
    loop = json.loads(result.stdout)["loops"]["temperature"]
    assert (result.exit_code, loop["warnings"]) == (0, [])
    assert loop["b_opt"] == pytest.approx(0.705, abs=5e-4)
    assert "tau = 141.8 s and xi = 7.12" in result.stderr


def test_procedure_2_confirms_it_as_in_the_paper():
    result = designed(method="closed-loop")
    assert result.met
    assert (result.figures["tau"], result.figures["xi"]) == pytest.approx((140, 7), rel=0.05)
    assert [chart.title for chart in result.charts] == [
        "Reference of T",
        "Margin of T",
        "Tuning of T",
    ]


def test_the_time_unit_changes_nothing_but_the_numbers():
    figures = designed(time_unit="min", weight_gain=6, weight_zero=0.03, start_tau=2).figures
    assert (figures["tau"], figures["xi"]) == pytest.approx((141.8, 7.12), rel=1e-3)


def test_a_bound_is_kept_and_reported():
    result = designed(max_xi=5)
    assert result.figures["xi"] == pytest.approx(5, rel=1e-4)
    assert "held at max_xi" in result.warnings[0]


def test_a_small_gap_does_not_excuse_a_poor_margin():
    result = designed(max_xi=0.5)
    assert result.figures["nu_gap"] < result.figures["b_opt"]
    assert not result.met
    assert "0.25 is needed" in result.verdict[0]


def test_a_weight_too_fast_for_the_period_is_refused():
    with pytest.raises(DesignError, match="out of scale"):
        designed(weight_gain=360)


def test_a_weight_too_fast_for_the_dead_time_is_refused():
    keys = {"type": "gmc", "method": "nu-gap", "weight_gain": 0.1, "weight_zero": 5e-4}
    with pytest.raises(DesignError, match=r"dead time of .* unstable"):
        design(load_rig("heater-pi", {CONTROLLER: keys}))


def test_each_output_has_its_own_figures():
    keys = {"method": "nu-gap", "weight_gain": [0.01, 0.1], "weight_zero": 5e-4}
    cold_feed = {"plant.parameters.T_0": 110}
    rig = load_rig("cstr-mu", cold_feed | {"loops.reactor.controller": {"type": "gmc", **keys}})
    figures = design(rig, out="two.design.json").loops["reactor"].figures
    assert figures["tau"] == pytest.approx([0.01**-0.5 / 5e-4**0.5, 141.8], rel=0.03)
    assert figures["b_opt"][0] < figures["b_opt"][1]
