"""The rigs cstr-mu and cstr-hinf, against the paper's equations and in the real simulation."""

import itertools
import json

import control
import numpy as np
import pytest
from scipy.optimize import fsolve

from reactorloop.runtime import design, load_rig
from support import simulated

# Table 1 of Klatt and Engell: value and tolerance.
TABLE = {
    "k0_12": (1.287e12, 0.04e12),
    "k0_3": (9.043e9, 0.27e9),
    "dH_AB": (4.2, 2.36),
    "dH_BC": (-11.0, 1.92),
    "dH_AD": (-41.85, 1.41),
    "C_p": (3.01, 0.04),
}
CORNERS = [
    {
        name: value + sign * by
        for (name, (value, by)), sign in zip(TABLE.items(), signs, strict=True)
    }
    for signs in itertools.product((-1, 1), repeat=len(TABLE))
]
OUTPUT_SCALES = np.array([0.1, 1.0])


def stored(rig):
    made = design(load_rig(rig))
    return made.loops["reactor"], json.loads(made.path.read_text("utf-8"))["loops"]["reactor"]


@pytest.fixture(scope="module")
def mu():
    """The design and its stored figures. The simulations then find it in the cache."""
    return stored("cstr-mu")


def rates(point, p):
    """Eqs. 28 to 31 of Amann and Allgöwer, per second."""
    c_A, c_B, T, F, q_H = point
    k_1 = p["k0_12"] * np.exp(-9758.3 / (T + 273.15))
    k_3 = p["k0_3"] * np.exp(-8560.0 / (T + 273.15))
    heat = q_H - k_1 * (c_A * p["dH_AB"] + c_B * p["dH_BC"]) - k_3 * c_A**2 * p["dH_AD"]
    per_hour = [
        F * (p["c_A0"] - c_A) - k_1 * c_A - k_3 * c_A**2,
        -F * c_B + k_1 * (c_A - c_B),
        F * (130 - T) + heat / (0.9342 * p["C_p"]),
    ]
    return np.array(per_hour) / 3600


def equilibrium(c_B, T, p):
    c_A, F, q_H = fsolve(lambda v: rates([v[0], c_B, T, *v[1:]], p), [1.2, 15, -400])
    return np.array([c_A, c_B, T, F, q_H])


def weighted_sensitivity(figures, point, p):
    """Return the peak of w_p1 S for the stored controller on an exact, sampled linearization."""
    jacobian = np.transpose([rates(point + 1e-20j * axis, p).imag / 1e-20 for axis in np.eye(5)])
    discrete = figures["discrete"]
    period = discrete["period"]
    plant = control.ss(jacobian[:, :3], jacobian[:, 3:], np.eye(3)[1:], 0).sample(period)
    loop = plant * control.ss(*(discrete[key] for key in "ABCD"), period)
    S = control.feedback(control.ss([], [], [], np.eye(2), period), loop)
    assert abs(S.poles()).max() < 1
    omega = np.r_[0, np.geomspace(1e-6, np.pi / period, 120)]
    scaled = (
        S(np.exp(1j * omega * period)).transpose(2, 0, 1) * OUTPUT_SCALES / OUTPUT_SCALES[:, None]
    )
    s = 3600j * omega
    return (abs((s + 10) / (2 * (s + 0.1))) * np.linalg.norm(scaled, 2, axis=(1, 2))).max()


def peak_at_worst_case(figures):
    values = figures["worst_case"]["values"]
    point = equilibrium(values["c_B"], values["T"], values)
    point[[0, 3]] = values["c_A"], values["F"]
    return weighted_sensitivity(figures, point, values)


def test_cstr_mu_meets_the_first_weight_with_few_states(mu):
    made, figures = mu
    assert made.met
    assert figures["method"] == "D-K iteration"
    assert 0.98 * figures["mu"] < figures["mu_lower"] <= figures["mu"] < 1
    assert max(figures["nominal_performance"], figures["robust_stability"]) < figures["mu"]
    assert len(figures["discrete"]["A"]) == figures["order"] <= 10
    assert figures["discrete"]["period"] == load_rig("cstr-mu").period
    assert 0 < figures["approximation_error"] < 0.025
    assert f"met: μ = {figures['mu']:.3f}" in made.verdict[0]


def test_the_guarantee_holds_on_exact_linearizations(mu):
    _, figures = mu
    random = np.random.default_rng(0)
    peaks = []
    for corner, c_A0 in itertools.product(CORNERS, (4.5, 5.7)):
        p = corner | {"c_A0": c_A0}
        inside = random.uniform([0.7, 133.14], [0.95, 135.14])
        for c_B, T in ((0.7, 134.14), (0.95, 134.14), inside):
            peaks.append(weighted_sensitivity(figures, equilibrium(c_B, T, p), p))
    assert figures["nominal_performance"] < max(peaks) <= figures["mu"]


def test_the_named_worst_plant_is_as_bad_as_reported(mu):
    _, figures = mu
    assert peak_at_worst_case(figures) == pytest.approx(figures["mu_lower"], rel=0.05)


def test_cstr_hinf_is_reported_as_missing_the_weight():
    made, figures = stored("cstr-hinf")
    assert not made.met
    assert "missed" in made.verdict[0]
    assert figures["nominal_performance"] < 1 < figures["mu_lower"] <= figures["mu"]
    assert peak_at_worst_case(figures) == pytest.approx(figures["mu_lower"], rel=0.05)


def test_the_warning_names_corners_that_really_are_unreachable(mu):
    (warning,) = mu[0].warnings
    assert "c_B = 0.95, T = 135.14, c_A0 = 4.5, k0_12 = 1.327e+12, k0_3 = 9.313e+09" in warning
    beyond = [equilibrium(0.95, 135.14, corner | {"c_A0": 4.5})[3] > 35 for corner in CORNERS]
    assert f"{sum(beyond)} of 512" in warning


def test_the_charts_show_the_reported_figures(mu):
    made, figures = mu
    bounds, sensitivities = ({c.name: c for c in chart.curves} for chart in made.charts)
    assert max(bounds["robust performance"].y) == pytest.approx(figures["mu"], rel=0.01)
    weighted = np.divide(sensitivities["sensitivity S"].y, sensitivities["1/|weight|"].y)
    assert weighted.max() == pytest.approx(figures["nominal_performance"], rel=0.01)
    assert sensitivities["1/|weight|"].x[-1] == pytest.approx(3600 * np.pi / 5)


@pytest.mark.parametrize(("feed", "setpoint", "minutes"), [(1.12, 0.693, 10), (0.88, 0.954, 25)])
def test_the_nonlinear_reactor_settles_at_every_corner(mu, feed, setpoint, minutes):
    for corner in CORNERS:
        changes = {
            "setpoints.c_B": setpoint,
            "simulation.parameters": corner | {"c_A0": 5.1 * feed},
        }
        run = simulated("cstr-mu", changes, duration=60 * (minutes + 10))
        assert run.summary.succeeded
        assert abs(run["true.c_B"] - setpoint)[run["time"] >= 60 * minutes].max() <= 0.01
        assert abs(run["true.T"] - 134.14).max() <= 0.5


@pytest.mark.parametrize(
    ("sensor", "beyond_reach", "actuator", "ends", "other", "band"),
    [("c_B", 1.3, "F", [5, 35], "T", 0.02), ("T", 140, "q_H", [-1500, -400], "c_B", 0.002)],
)
def test_one_saturated_input_winds_up_neither(sensor, beyond_reach, actuator, ends, other, band):
    usual = {"c_B": 0.9, "T": 134.14}
    recoveries = []
    for release in (3600, 36000):
        profile = [[0, beyond_reach], [release, beyond_reach], [release, usual[sensor]]]
        changes = {"setpoints": usual | {sensor: profile}, f"actuators.{actuator}.range": ends}
        run = simulated("cstr-mu", changes, duration=release + 1200)
        assert run.at(release - 5, actuator) == ends[1]
        assert run.at(release - 5, other) == pytest.approx(usual[other], abs=band)
        assert run.at(release + 30, actuator) < ends[1]
        after = run["time"] >= release
        errors = np.transpose([run[name][after] - usual[name] for name in usual]) / OUTPUT_SCALES
        assert abs(errors[-120:]).max() < 0.1
        recoveries.append(errors)
    assert recoveries[1] == pytest.approx(recoveries[0], abs=0.01)
