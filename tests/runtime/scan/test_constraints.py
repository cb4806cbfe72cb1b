"""Split range, combined inputs, cascades and overrides, in closed loop."""

import numpy as np
import pytest
from casadi import fmax
from hypothesis import given
from hypothesis import strategies as st

from reactorloop.plants.bundled.registry import PLANTS
from reactorloop.plants.model import CombinedInput, Model, Parameter, Variable
from reactorloop.plants.views import SplitRange
from reactorloop.runtime import Command, InputError, load_rig
from support import simulated, write_rig


class Jacketed(Model):
    """A tank in a jacket, whose cooling works on the difference to the water."""

    states = {"T": Variable(20), "T_j": Variable(20)}  # noqa: RUF012
    inputs = {"heater": Variable(0), "water": Variable(0)}  # noqa: RUF012
    parameters = {"load": Parameter(0)}  # noqa: RUF012
    combined_inputs = {"power": CombinedInput(("heater", "water"))}  # noqa: RUF012

    def derivatives(self, x, u, p):
        return {
            "T": (x.T_j - x.T) / 100 + p.load,
            "T_j": 0.02 * u.power + (x.T - x.T_j) / 200 + (20 - x.T_j) / 50,
        }

    def outputs(self, x, p):
        return {"T": x.T, "T_j": x.T_j}

    def combine(self, x, u, p):
        return {"power": u.heater - u.water * (x.T_j - 5)}

    def split(self, x, u, p):
        return {"heater": fmax(u.power, 0), "water": fmax(-u.power, 0) / (x.T_j - 5)}


RIG = """
plant.model = "jacketed"
sensors = { T = {}, T_j = { setpoint_range = [0, 150] } }
actuators.heater = { range = [0, 60], safe = 0 }
actuators.water = { range = [0, 2], safe = 2 }
setpoints.T = [[0, 40], [1500, 40], [1500, 15]]
simulation.duration = 3000
[loops.outer]
period = 1
measures = ["T"]
drives = ["heater", "water"]
controller = { type = "pid", gain = 1.5, integral_time = 120 }
"""
SPLIT = {"loops.outer.split": {"heater": [0, 60], "water": [0, -20]}}
COMBINED = {"loops.outer.input": "power"}
CASCADE = {
    "loops.outer.drives": ["T_j.setpoint"],
    "loops.inner": {
        "period": 1,
        "measures": ["T_j"],
        "drives": ["heater", "water"],
        "input": "power",
        "controller": {"type": "pid", "gain": 8, "integral_time": 40},
    },
}
WIRINGS = {"split range": SPLIT, "combined input": COMBINED, "cascade": CASCADE}
every_wiring = pytest.mark.parametrize("wiring", WIRINGS.values(), ids=WIRINGS)


@pytest.fixture(autouse=True)
def jacketed(monkeypatch, scratch_folder):
    monkeypatch.setitem(PLANTS, "jacketed", Jacketed)
    write_rig(RIG)


@every_wiring
def test_heating_and_cooling_take_turns(wiring):
    run = simulated("rig.toml", wiring)
    assert (run.at(1499, "T"), run["T"][-1]) == pytest.approx((40, 15), abs=0.02)
    assert (run.at(1499, "heater"), run["water"][-1]) == pytest.approx((20, 0.5), abs=0.02)
    assert not (run["heater"] * run["water"]).any()


@every_wiring
@pytest.mark.parametrize("unreachable", [140, -20])
def test_no_windup(wiring, unreachable):
    def error_after(stay):
        points = [[0, unreachable], [stay, unreachable], [stay, 30]]
        run = simulated("rig.toml", wiring | {"setpoints.T": points}, duration=stay + 1500)
        assert run["T"][-1] == pytest.approx(30, abs=0.02)
        return abs(run["T"][stay:] - 30).sum()

    assert error_after(15_000) == pytest.approx(error_after(1500), rel=0.01)


@every_wiring
def test_takeover_is_bumpless_even_with_both_actuators_open(wiring):
    script = [(0, Command("output", "heater", 30)), (0, Command("output", "water", 1))]
    script += [(50, Command("mode", loop, "auto")) for loop in load_rig("rig.toml", wiring).loops]
    run = simulated("rig.toml", wiring, script, auto=False, duration=70)
    assert (run.at(50, "heater"), run.at(50, "water")) == (30, 1)
    assert run["water"][-1] == 0


def test_a_dead_band_in_the_split_does_not_stop_the_integrator():
    split = {"loops.outer.split": {"heater": [5, 65], "water": [-5, -25]}, "setpoints.T": 21}
    assert simulated("rig.toml", split)["T"][-1] == pytest.approx(21, abs=0.01)


@given(signal=st.floats(-20, 60), overlap=st.sampled_from([0, 4]))
def test_a_split_can_be_read_backwards(signal, overlap):
    parts = {"heater": (-overlap, 60), "water": (overlap, -20)}
    view = SplitRange(Jacketed(), parts, {"heater": (0, 60), "water": (0, 2)})
    real = [np.interp(signal, [-overlap, 60], [0, 60]), np.interp(signal, [-20, overlap], [2, 0])]
    assert view.value_of([20, 20], real) == pytest.approx(signal, abs=1e-9)


def test_the_outer_loop_waits_while_the_inner_one_is_in_manual():
    def after(manual):
        script = [(10, Command("mode", "inner", "manual")), (10, Command("output", "heater", 5))]
        script += [(manual, Command("mode", "inner", "auto"))]
        run = simulated("rig.toml", CASCADE | {"setpoints.T": 40}, script, duration=manual + 900)
        assert run.at(manual, "T_j.setpoint") == pytest.approx(run.at(manual, "T_j"), abs=1e-3)
        assert run.at(manual, "heater") == 5
        return run["T"][manual:]

    assert after(20_000) == pytest.approx(after(2000), abs=0.02)


def test_the_operator_sets_an_inner_setpoint_only_with_the_outer_loop_in_manual():
    script = [(5, Command("setpoint", "T_j", 33))]
    script += [(9, Command("mode", "outer", "manual")), (9, Command("setpoint", "T_j", 33))]
    run = simulated("rig.toml", CASCADE, script, duration=900)
    assert "outer in manual" in run.messages("refused")[0]
    assert run["T_j"][-1] == pytest.approx(33, abs=0.01)


@every_wiring
def test_an_override_holds_the_jacket_and_hands_back_without_a_bump(wiring):
    changes = wiring | {"setpoints.T": 40, "simulation.parameters.load": -0.1}
    changes["simulation.events"] = [{"at": 1500, "parameters": {"load": 0}}]
    assert simulated("rig.toml", changes)["T_j"].max() > 49
    run = simulated("rig.toml", changes | {"sensors.T_j.keep_below": 45})
    assert run["T_j"].max() < 45.1
    assert run.at(1499, "T_j") == pytest.approx(45, abs=1e-3)
    assert run["T"][-1] == pytest.approx(40, abs=0.02)
    # The controller asks for 7 or more beyond the override, and none of that may come as a jump.
    assert abs(np.diff(run["heater"][1000:])).max() < 1
    assert "limited" in run.messages("override")[0] and "again" in run.messages("override")[-1]


def test_keep_above_limits_the_cooling():
    run = simulated("rig.toml", COMBINED | {"sensors.T_j.keep_above": 17})
    assert run["T_j"].min() > 16.9
    assert run["T"][-1] == pytest.approx(17, abs=0.01)


@pytest.mark.parametrize(
    "true_plant", [{}, {"gain": 0.85, "delay": 72}, {"gain": 0.55, "time_constant": 120}]
)
def test_an_override_looks_past_a_dead_time(true_plant):
    changes = {"sensors.T.keep_below": 45, "simulation.parameters": true_plant}
    run = simulated("heater-pi", changes, duration="1 h")
    # Nothing shows for one dead time, so a gain that is too high may overshoot by its share.
    assert run["T"].max() < 21 + 24 * max(true_plant.get("gain", 0.7) / 0.7, 1) + 0.01
    assert run["T"][-1] == pytest.approx(45, abs=0.01)


GENTLE = {
    "loops.temperature.controller": {
        "type": "pid",
        "gain": 2,
        "integral_time": "10 min",
        "derivative_time": "100 s",
    }
}


def test_an_override_holds_a_batch_through_the_lag_of_its_jacket():
    kept = {"sensors.T.keep_below": 58, "sensors.T.trip_deviation": False}  # 2 K off its setpoint
    run = simulated("pmma-conventional", GENTLE | kept, duration="30 min")
    assert abs(run["true.T"][run["time"] > 600] - 58).max() < 0.3


def test_a_bound_that_a_batch_stays_clear_of_costs_it_nothing():
    run = simulated("pmma-conventional", GENTLE | {"sensors.T.keep_below": 63}, duration="30 min")
    assert abs(run["true.T"][run["time"] > 600] - 60).max() < 0.2


def test_a_reading_that_is_bad_in_every_other_scan_does_not_freeze_the_output():
    bad = {"fault": "sensor-bad", "signal": "T", "lasts": 1}
    events = [bad | {"at": at} for at in range(200, 1000, 2)]
    run = simulated("heater-pi", {"simulation.events": events}, duration=1000)
    assert not run.summary.trips
    assert run["true.y"].max() < 51.5  # the heater, held where the flicker found it, gives 70
    assert run["true.y"][-1] == pytest.approx(50, abs=1)


def test_an_override_follows_an_inverse_response():
    run = simulated("cstr-gstc", {"sensors.c_B.keep_above": 0.8})
    assert run.at(2519, "c_B") == pytest.approx(0.8, abs=0.002)
    assert run["c_B"][-1] == pytest.approx(0.95, abs=0.002)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"loops.outer.input": "powr"}, "input: .*Did you mean 'power'"),
        (COMBINED | {"loops.outer.drives": ["heater"]}, "drives: .*heater and water"),
        ({"loops.outer.split": {"heater": [0, 1]}}, "split: does not match"),
        (CASCADE | {"setpoints.T_j": 30}, "setpoints.T_j: .*drives this setpoint"),
        (CASCADE | {"sensors.T_j.setpoint_range": False}, "setpoint_range: .*needs limits"),
        ({"loops.outer.drives": ["T_j.setpoint"]}, "0 loops measure"),
        (
            {
                "loops.outer.drives": ["T_j.setpoint"],
                "loops.outer.measures": ["T_j"],
            },
            "circle",
        ),
        (SPLIT | {"sensors.T.keep_below": 5, "sensors.T.keep_with": "x"}, "keep_with: unknown"),
    ],
)
def test_wiring_that_cannot_work_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        load_rig("rig.toml", changes)
