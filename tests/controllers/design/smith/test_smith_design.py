"""The designer, from a rig's keys to the controller that runs."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

from reactorloop.controllers.design.smith.designer import design
from reactorloop.runtime import DesignError, InputError, load_rig
from support import cli, simulated

CONTROLLER = "loops.temperature.controller"
CORNERS = list(itertools.product((0.63, 0.77), (135, 165), (54, 66)))
INVERSE_RESPONSE = {
    "plant.parameters.gain": -0.7,
    "plant.parameters.numerator": [-40, 1],
    "plant.parameters.denominator": [900, 24, 1],
}


def controller(**keys):
    return {f"{CONTROLLER}.{key}": value for key, value in keys.items()}


def designed(overrides=None):
    plan = load_rig("heater-smith", overrides).loops["temperature"]
    return design(plan.controller, plan.context)


def true_plant(gain, lag, delay):
    values = {"gain": gain, "time_constant": lag, "delay": delay}
    return {f"simulation.parameters.{name}": value for name, value in values.items()}


@pytest.fixture(scope="module")
def heater():
    return designed()


def test_the_heater_lies_between_tables_1_and_3(heater):
    assert heater.met
    assert not heater.warnings
    assert 0.525 < heater.figures["lambda"] / 60 < 0.594
    assert heater.figures["peak"] == pytest.approx(2, abs=1e-4)
    assert heater.figures["stability_limit"] / 60 == pytest.approx(0.080, rel=0.01)
    assert "1.1 times the gain, a delay of 66 s, time_constant = 135" in heater.verdict[1]


def test_the_command_reports_lambda_in_seconds(heater):
    result = cli("design", "heater-smith", "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["loops"]["temperature"]["lambda"] == heater.figures["lambda"]


@pytest.mark.parametrize("corner", CORNERS)
def test_the_designed_loop_settles_at_every_corner(corner):
    run = simulated("heater-smith", true_plant(*corner))
    assert not run.summary.trips
    assert np.abs(run["T"][-300:] - 50).max() < 0.01


def measured_peak(overrides, period):
    """The peak of the error's spectrum after a small setpoint step, in a whole simulated run."""
    small_step = {
        "setpoints.T": [[0, 21], [2 * period, 21], [2 * period, 21.1]],
        "actuators.heater.range": [-1000, 1000],
        "safety.hold_for": 3 * period,
    }
    run = simulated("heater-smith", overrides | small_step, duration="2 h")
    impulse_response = np.diff(run["T.setpoint"] - run["true.y"]) / 0.1
    return np.abs(np.fft.rfft(impulse_response, 2**16)).max()


@pytest.mark.parametrize(
    ("period", "changes"),
    [(7, {}), (25, controller(method="optimized")), (13, INVERSE_RESPONSE)],
)
def test_the_sampled_peak_is_that_of_the_running_controller(period, changes):
    overrides = {"loops.temperature.period": period, "safety.hold_for": 3 * period, **changes}
    sign = np.sign(changes.get("plant.parameters.gain", 1))
    peaks = [
        measured_peak(overrides | true_plant(sign * gain, lag, delay), period)
        for gain, lag, delay in CORNERS[4:]
    ]
    assert designed(overrides).figures["sampled_peak"] == pytest.approx(max(peaks), rel=2e-4)


def test_a_slow_period_warns_and_holds_lambda_at_one_period():
    narrow = {"plant.uncertainty": {"delay": "5 %"}, "safety.hold_for": "3 min"}
    result = designed({**narrow, "loops.temperature.period": "45 s"})
    assert result.figures["lambda"] == 45
    assert "held at one period" in " ".join(result.warnings)


@pytest.mark.parametrize(("period", "warns"), [(1, False), (60, True)])
def test_sampling_warns_from_five_per_cent(period, warns):
    result = designed(
        {
            "plant.parameters.time_constant": 20,
            "plant.uncertainty": {"gain": "50 %"},
            "loops.temperature.period": period,
            "safety.hold_for": "3 min",
        }
    )
    assert result.met
    assert (result.figures["sampled_peak"] > 1.05 * result.figures["peak"]) == warns
    assert any("raises the peak" in warning for warning in result.warnings) == warns


def test_the_quick_method_admits_that_it_misses():
    result = cli("design", "heater-smith", "--set", f"{CONTROLLER}.method=quick")
    assert result.exit_code == 1
    assert "is missed" in result.stdout
    assert "one frequency only" in result.stdout


def test_the_multiplicative_method_has_mu_one_and_room_to_spare():
    result = designed(controller(method="multiplicative"))
    assert result.met
    assert result.figures["multiplicative_mu"] == pytest.approx(1, abs=1e-4)
    assert result.figures["peak"] < 1.95


def test_a_given_lambda_wins_and_is_only_analysed():
    rig = load_rig("heater-smith", controller(**{"lambda": 3, "method": "optimized"}))
    assert not rig.loops["temperature"].controller.needs_design
    result = designed(controller(**{"lambda": 3}))
    assert (result.figures["lambda"], result.figures["peak"]) == (3, None)
    assert not result.met
    assert "unstable" in result.verdict[0]
    json.dumps(result.figures, allow_nan=False)


def test_the_weight_of_eq_18_counts_in_the_time_unit():
    table_5 = {"plant.parameters.time_constant": "1 min"}
    result = designed(table_5 | controller(time_unit="min", bandwidth_time=1.162))
    assert result.met
    assert result.figures["lambda"] == pytest.approx(0.998 * 60, rel=0.01)


def test_too_much_bandwidth_is_answered_with_a_value_that_works():
    with pytest.raises(DesignError, match="both this bandwidth and this peak") as refusal:
        designed(controller(bandwidth_time="10 s"))
    remedy = str(refusal.value).partition("bandwidth_time to ")[2].partition(" or more")[0]
    assert 0.99 < designed(controller(bandwidth_time=remedy)).figures["weighted_peak"] <= 1


def test_method_d_keeps_its_start_where_sampling_would_spoil_the_gain():
    result = designed({"plant.parameters.delay": 0} | controller(method="optimized"))
    assert result.met
    assert result.figures["model"]["numerator"] == pytest.approx([0.7])


def test_a_peak_of_one_is_refused_at_once():
    with pytest.raises(InputError, match="max_peak: no controller keeps the peak at 1"):
        load_rig("heater-smith", controller(max_peak=1))


def test_a_second_order_filter_cannot_go_below_its_own_peak():
    """1 − 1/(λs + 1)² peaks at 2/√3, whatever λ is."""
    second_order = {"plant.parameters.denominator": [30, 1], "plant.uncertainty": {}}
    with pytest.raises(DesignError, match=r"peaks at 1\.15"):
        designed(second_order | controller(max_peak=1.1))


def test_a_model_without_tolerances_is_warned_of():
    assert "taken as exact" in " ".join(designed({"plant.uncertainty": {"offset": 2}}).warnings)


@pytest.mark.parametrize("damage", [{"lambda": -1}, {"model": {"delay": 60}}])
def test_a_damaged_design_is_refused(heater, damage):
    plan = load_rig("heater-smith").loops["temperature"]
    with pytest.raises((ValueError, LookupError)):
        plan.controller.build(replace(plan.context, design=heater.figures | damage))


def test_the_critical_region_touches_the_circle(heater):
    plane, sensitivity, mu = heater.charts
    outline = plane.curves[1]
    distance = np.hypot(np.array(outline.x) + 1, outline.y)
    assert np.nanmin(distance) == pytest.approx(0.5, abs=0.003)
    assert max(sensitivity.curves[0].y) == pytest.approx(heater.figures["peak"])
    assert max(mu.curves[0].y) == pytest.approx(heater.figures["multiplicative_mu"], rel=1e-3)
