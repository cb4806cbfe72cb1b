import math
from dataclasses import replace

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reactorloop.config.errors import InputError
from reactorloop.config.schema.profiles import parse_profile
from reactorloop.controllers.contract import Known, LoopContext
from reactorloop.controllers.laws.registry import parse_controller
from reactorloop.plants.bundled.registry import find_plant
from reactorloop.plants.equations import Compiled
from reactorloop.plants.model import Model, Parameter, Variable
from reactorloop.plants.views import Combined, SplitRange
from support import cli

WEIGHTS = dict.fromkeys(["error", "error_bandwidth", "effort", "effort_bandwidth", "noise"], 1) | {
    "disturbances": [1, 1],
    "disturbance_bandwidth": 1,
}


class Swing(Model):
    """y″ = −sin y + push + (1 + hidden²)·gain·(u + cubic·u³), and hidden′ = growth·hidden + y."""

    states = dict.fromkeys(["y", "speed", "hidden"], Variable(0.0))
    inputs = dict.fromkeys(["u"], Variable(0.0))
    parameters = {  # noqa: RUF012
        "gain": Parameter(1.0),
        "cubic": Parameter(0.0),
        "push": Parameter(0.0),
        "growth": Parameter(-1.0),
    }

    def derivatives(self, x, u, p):
        force = (1 + x.hidden**2) * p.gain * (u.u + p.cubic * u.u**3)
        return {
            "y": x.speed,
            "speed": -casadi.sin(x.y) + p.push + force,
            "hidden": p.growth * x.hidden + x.y,
        }

    def outputs(self, x, p):
        return {"y": x.y}


def context(model=None, period=0.01):
    return LoopContext(period, model or Swing(), ["y"], ["u"], [(-5.0, 5.0)])


def built(loop, **table):
    settings = parse_controller({"type": "io-linearizing", **table})
    settings.check(loop)
    return settings.build(loop)


def response(law, plant, setpoint, seconds, period=0.01):
    """Return times and outputs. `setpoint` gives the value and the slope at a time."""
    equations = plant.equations
    rates = Compiled([equations.x, equations.u, equations.p], [equations.rates])
    times, state, u, outputs = np.arange(0, seconds, period), plant.start_state, 0.0, []
    for time in times:
        value, slope = setpoint(time)
        known = Known([value], [slope], state[:1], state, [u])
        if not time:
            law.start(known, [u])
        u = min(max(law.demand(known)[0], -5.0), 5.0)
        law.advance([u])
        outputs.append(state[0])
        moved = solve_ivp(
            lambda _, x, u=u: rates(x, [u], plant.parameter_vector),
            (0, period),
            state,
            first_step=period,
        )
        state = moved.y[:, -1].tolist()
    return times, np.array(outputs)


@pytest.mark.parametrize("cubic", [0, 0.7])
@pytest.mark.parametrize("poles", [{"poles": [-1, -2]}, {"poles": [-60, -120], "time_unit": "min"}])
def test_a_nonlinear_plant_follows_the_placed_poles(poles, cubic):
    plant = Swing({"cubic": cubic})
    t, y = response(built(context(plant), **poles), plant, lambda _: (2.0, 0.0), 4)
    assert y == pytest.approx(2 * (1 - 2 * np.exp(-t) + np.exp(-2 * t)), abs=0.015)


def test_a_moving_setpoint_is_followed_without_lag():
    law = built(context(), poles=[-2, -2], slope_filter=0.01)
    t, y = response(law, Swing(), lambda t: (1 - math.cos(t), math.sin(t)), 6)
    # Feedback alone would lag by 0.8, and the slope without its change by 0.2.
    assert abs(y - (1 - np.cos(t))).max() < 0.01


@pytest.mark.parametrize(("poles", "offset"), [([-2, -2], 0.5 / 4), ([-2, -2, -2], 0)])
def test_an_extra_pole_removes_the_offset_of_a_wrong_model(poles, offset):
    plant = Swing({"push": 0.5})
    law = built(context(plant, 0.05), poles=poles, parameters={"push": 0})
    assert response(law, plant, lambda _: (1.0, 0.0), 10, 0.05)[1][-1] == pytest.approx(
        1 + offset, abs=1e-3
    )


def test_the_law_on_pmma_is_the_closed_form_without_reaction():
    model = Combined(find_plant("pmma")({"dH": 0, "fouling": 0}), "u")
    law = built(LoopContext(2.0, model, ["T"], ["u"], [(-5, 3)]), poles=[-0.01, -0.03])
    known = Known([51], [2e-3], [50], [3, 0.1, 50, 45, 0, 0, 0], [0.7])
    law.start(known, [0.7])
    rate, jacket = 3.8e-3 * -5, 8e-4 * 5 + 3.7e-4 * (20.05 - 45)
    wanted = 3e-4 * 1 + 0.04 * (2e-3 - rate)
    assert law.demand(known)[0] == pytest.approx((wanted / 3.8e-3 + rate - jacket) / 0.0664)


@pytest.mark.parametrize("error", [-0.05, -0.01, 0.01, 0.04])
def test_behind_a_split_range_the_jacket_gets_the_same_heat(error):
    plant, ranges = find_plant("pmma")(), {"heater": (0, 3.13), "coolant": (0, 1.53)}
    split = SplitRange(plant, {"heater": (10, 100), "coolant": (-10, -100)}, ranges)
    state, demands = [3, 0.1, 50, 40, 0, 0, 0], []
    for view, ends in ((Combined(plant, "u"), (-5, 3)), (split, (-100, 100))):
        law = built(LoopContext(2.0, view, ["T"], [view.name], [ends]), poles=[-0.002, -0.002])
        known = Known([50 + 1000 * error], [0], [50], state, [0])
        law.start(known, [0])
        demands += law.demand(known)
    heat, signal = demands
    power = 3.13 if signal > 0 else -0.07 * 1.53 * (40 - 6.55)
    assert power * (abs(signal) - 10) / 90 == pytest.approx(heat, rel=1e-6)


class Fading(Swing):
    def derivatives(self, x, u, p):
        return {"y": x.speed, "speed": (1 - x.hidden) * u.u - x.y, "hidden": -x.hidden}


def test_at_a_singularity_the_input_stays_and_near_one_it_is_bounded():
    law = built(context(Fading()), poles=[-1, -1, -1])
    law.start(Known([1], [0], [0]), [0.3])
    for _ in range(1000):
        assert law.demand(Known([1], [0], [0], [0, 0, 1], [0.3])) == [0.3]
        law.advance([0.3])
    assert 5 < law.demand(Known([9], [0], [0], [0, 0, 1 - 1e-15], [0.3]))[0] < 2000
    # An integrator that had run for those 10 s would ask for 13.
    assert abs(law.demand(Known([1], [0], [0], [0, 0, 0], [0.3]))[0]) < 3.1


def test_design_refuses_the_cstr_by_its_zero_dynamics():
    controller = 'loops.concentration.controller={type="io-linearizing", poles=[-0.01]}'
    result = cli("design", "cstr-gstc", "--set", controller)
    message = " ".join(result.output.split())
    assert result.exit_code == 2
    assert "the zero dynamics from 'F' to 'c_B' are unstable" in message


def test_the_growth_of_unstable_zero_dynamics_is_named():
    with pytest.raises(InputError, match=r"zero dynamics .* unstable .* e-fold in 4 s"):
        built(context(Swing({"growth": 0.25})), poles=[-1, -1])


def test_a_batch_needs_its_zero_dynamics_bounded_only_while_it_lasts():
    class SwingBatch(Swing):
        batch = True

    loop = context(SwingBatch({"growth": 0.25}))

    def along(points):
        built(replace(loop, profiles={loop.outputs[0]: parse_profile(points)}), poles=[-1, -1])

    along([[0, 0], [1, 1], [8, 1]])
    with pytest.raises(InputError, match=r"unbounded along the recipe: with the output at 1, "):
        along([[0, 0], [1, 1], [300, 1]])


@pytest.mark.parametrize(
    ("table", "key", "problem"),
    [
        ({}, "poles", "outer loop is missing"),
        ({"poles": [-1]}, "poles", "relative degree is 2"),
        ({"poles": [-1, 1]}, "poles", "less than 0"),
        ({"poles": [-70, -70]}, "poles", "stand a lag of"),
        ({"poles": [-1, -1], "delay": 1}, "delay", "belongs to a μ design"),
        ({"poles": [-1, -1], "weights": WEIGHTS}, "weights", "belongs to a μ design"),
        ({"poles": [-1, -1], "parameters": {"gian": 1}}, "parameters", "Did you mean 'gain'"),
        ({"poles": [-1, -1], "parameters": {"gain": 0}}, "point", "no relative degree"),
        ({"poles": [-1, -1], "point": {"sped": 0}}, "point", "Did you mean 'speed'"),
        ({"weights": WEIGHTS | {"disturbances": [1]}}, "weights", "relative degree is 2"),
        ({"weights": WEIGHTS, "uncertainty": {"gain": "x"}}, "uncertainty", "not a number"),
        ({"weights": WEIGHTS, "delay": 6}, "delay", "over 500 periods"),
    ],
)
def test_bad_settings_name_their_key(table, key, problem):
    with pytest.raises(InputError, match=problem) as caught:
        built(context(), **table)
    assert caught.value.key[0] == key


def test_a_damaged_design_is_refused():
    design = {"order": 2, "discrete": dict.fromkeys("ABCD", 1.0), "anti_windup": [[1.0]]}
    with pytest.raises(InputError, match="damaged"):
        built(replace(context(), design=design), weights=WEIGHTS)
