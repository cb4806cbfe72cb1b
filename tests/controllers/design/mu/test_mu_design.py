"""The designer of `mu` and `hinf`, on plants other than the CSTR and on problems that must fail."""

import itertools
import re
from dataclasses import replace

import control
import numpy as np
import pytest

from reactorloop.config.errors import InputError
from reactorloop.controllers.contract import LoopContext
from reactorloop.controllers.design.linear.sampled_loop import SampledLoop
from reactorloop.controllers.design.mu.designer import design
from reactorloop.controllers.design.result import DesignError
from reactorloop.controllers.laws.registry import parse_controller
from reactorloop.plants.bundled.dead_time import DeadTime
from reactorloop.plants.model import Model, Parameter, Variable
from support import cli, simulated


class Tanks(Model):
    """Two lags with mixed inputs: `leak` 0 integrates, and `cross` 1 makes the inputs alike."""

    def __init__(self, parameters=None):
        self.states = {"a": Variable(0.0), "b": Variable(0.0)}
        self.inputs = {"u": Variable(0.0), "v": Variable(0.0)}
        self.parameters = {"leak": Parameter(0.1), "cross": Parameter(0.3)}
        super().__init__(parameters)

    def derivatives(self, x, u, p):
        return {"a": u.u + p.cross * u.v - p.leak * x.a, "b": p.cross * u.u + u.v - 0.1 * x.b}

    def outputs(self, x, p):
        return {"a": x.a, "b": x.b}


def tanks(outputs="ab", inputs="uv", uncertainty=None, period=0.5, **parameters):
    ranges = [(-1, 1)] * len(inputs)
    return LoopContext(period, Tanks(parameters), [*outputs], [*inputs], ranges, uncertainty or {})


def heater(uncertainty=None, **parameters):
    model = DeadTime({"gain": 0.7, "time_constant": 150, "delay": 60} | parameters)
    return LoopContext(2.0, model, ["y"], ["u"], [(0, 100)], uncertainty or {})


def settings(bandwidth=0.05, **keys):
    return parse_controller({"type": "mu", "performance": {"bandwidth": bandwidth}} | keys)


def controller_of(made):
    discrete = made.figures["discrete"]
    return control.ss(*(discrete[key] for key in "ABCD"), discrete["period"])


@pytest.mark.parametrize("keys", [{"type": "hinf"}, {}, {"d_scale_order": 2}])
def test_a_dead_time_loop_keeps_its_guarantee_at_every_corner(keys):
    made = design(settings(0.003, **keys), heater({"gain": 0.07, "time_constant": 15, "delay": 6}))
    assert made.met
    s = 1j * np.geomspace(1e-6, np.pi / 2, 600)
    weight = (s / 2 + 0.003) / (s + 0.003 * 0.01)
    for gain, lag, periods in itertools.product((0.63, 0.77), (135, 165), (27, 33)):
        delay = control.ss(control.tf(1, [1] + [0] * periods, 2.0))
        plant = control.ss(control.tf(gain, [lag, 1])).sample(2.0) * delay
        S = control.feedback(1, plant * controller_of(made))
        assert abs(S.poles()).max() < 1
        assert abs(weight * S(np.exp(2 * s))).max() <= made.figures["mu"]


def test_a_long_dead_time_loses_nothing_to_its_rational_stand_in():
    figures = design(settings(0.008), heater(time_constant=10)).figures
    assert figures["mu"] == pytest.approx(figures["mu_continuous"], rel=0.02)
    assert figures["mu"] < 1


def test_a_single_loop_rig_designs_and_runs():
    controller = {"type": "mu", "time_unit": "min", "performance": {"bandwidth": 0.18}}
    run = simulated("heater-pi", {"loops.temperature.controller": controller, "setpoints.T": 50})
    assert run["T"][-1] == pytest.approx(50, abs=0.01 * 29)  # the default steady error


@pytest.mark.parametrize(
    "loop",
    [
        tanks(uncertainty={"cross": 0.1}),
        tanks(outputs="ba", uncertainty={"cross": 0.1}),
        tanks(outputs="a", uncertainty={"leak": 0.02}),
        tanks(outputs="a", inputs="u", uncertainty={"leak": 0.005}, leak=-0.02),
    ],
    ids=["square", "crossed", "two inputs for one output", "unstable"],
)
def test_any_model_gets_a_law_that_cannot_wind_up(loop):
    made = design(settings(), loop)
    assert made.met
    K = controller_of(made)
    assert (K.ninputs, K.noutputs) == (len(loop.outputs), len(loop.inputs))
    assert abs(np.linalg.eigvals(K.A - made.figures["anti_windup"] @ K.C)).max() < 0.999


def test_the_design_is_the_same_every_time_and_in_any_time_unit():
    loop = tanks(uncertainty={"cross": 0.1})
    first = design(settings(), loop)
    assert design(settings(), loop).figures == first.figures
    ratio = {"numerator": [0.5, 180], "denominator": [1, 1.8]}
    in_hours = design(settings(performance=ratio, time_unit="h"), loop)
    z = np.exp(0.02j)
    assert controller_of(in_hours)(z) == pytest.approx(controller_of(first)(z), rel=0.02)


def test_the_sampled_loop_is_exact_for_a_fraction_of_a_period():
    # The modified z-transform of exp(−2.3 s)/(s + 1), at a period of 1.
    z, late = np.exp(0.4j), np.exp(-0.7)
    plant = ((1 - late) * z + late - np.exp(-1)) / (z**3 * (z - np.exp(-1)))
    loop = SampledLoop(control.ss(-1, 1, 1, 0), np.r_[2.3], control.ss([], [], [], 1), 1.0)
    assert loop.loop_gain(np.r_[0.4]).item() == pytest.approx(plant)
    margin = control.margin(control.tf([1 - late, late - np.exp(-1)], [1, -np.exp(-1), 0, 0, 0], 1))
    for factor in (0.99, 1.01):
        assert loop.is_stable(control.ss([], [], [], factor * margin[0], 1.0)) == (factor < 1)


@pytest.mark.parametrize(
    ("loop", "keys", "explanation"),
    [
        (tanks(cross=1), {}, "can set 1 of the 2"),
        (tanks(inputs="u"), {}, "can set 1 of the 2"),
        (heater(gain=0), {}, "can set 0 of the 1"),
        (tanks(leak=0), {"box": {"a": [0, 1], "b": [0, 1]}}, "integrates"),
        (tanks(outputs="b", inputs="v", leak=-0.1), {}, "cannot be seen"),
        (tanks(outputs="a", inputs="u", leak=-0.1, period=30), {}, "30 s, .* not stabilizing"),
    ],
)
def test_a_problem_without_a_controller_is_explained(loop, keys, explanation):
    with pytest.raises(DesignError, match=explanation):
        design(settings(**keys), loop)


@pytest.mark.parametrize(
    ("loop", "bandwidth", "explanation"),
    [
        (heater(delay=0, numerator=[-100, 1], denominator=[50, 1]), 0.02, "zero at 0.01 rad/s"),
        (heater(), 0.02, "delay the loop by 61 s"),
        (heater({"gain": 0.8}, delay=0), 0.003, "gain changes sign .* gain = -0.1"),
    ],
)
def test_an_impossible_specification_is_missed_and_explained(loop, bandwidth, explanation):
    made = design(settings(bandwidth), loop)
    assert not made.met
    assert made.figures["mu"] >= made.figures["mu_lower"] > 1
    assert re.search(explanation, made.verdict[1])


def test_the_command_exits_with_1_for_an_impossible_specification():
    too_fast = "loops.reactor.controller.performance.bandwidth=500"
    result = cli("design", "cstr-mu", "--set", too_fast)
    assert result.exit_code == 1
    assert "inverse response" in " ".join(result.output.split())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"performance": {}}, r"performance\.bandwidth: is missing"),
        ({"performance": {"numerator": [1]}}, r"performance\.denominator: is missing"),
        ({"performance": {"numerator": [1], "denominator": [1, 0]}}, "integrates"),
        ({"performance": {"numerator": [1, 1, 1], "denominator": [1, 1]}}, "proper"),
        ({"performance": {"numerator": [1], "denominator": [1, 1], "max_peak": 2}}, "second form"),
        ({"performance": {"bandwidth": 1, "max_peak": 1}}, "greater than 1"),
        ({"effort": 0}, "effort: .*greater than 0"),
        ({"box": {"A": [0, 1]}}, r"box\.A: .*Did you mean 'a'"),
        ({"output_scales": [1]}, "output_scales: has 1 entries, not 2"),
        ({"type": "hinf", "d_scale_order": 2}, "unknown key"),
    ],
)
def test_bad_settings_name_their_key(keys, message):
    with pytest.raises(InputError, match=message):
        settings(**keys).check(tanks())


def test_a_dead_time_of_very_many_periods_is_refused():
    with pytest.raises(InputError, match="period of 4 s or more"):
        settings().check(heater(delay=2000))


def test_a_design_for_another_loop_is_refused():
    figures = design(settings(type="hinf"), tanks()).figures
    with pytest.raises(InputError, match="design` again"):
        settings().build(replace(heater(), design=figures))
