"""Model predictive control, against least squares and in closed loop."""

import numpy as np
import pytest

from reactorloop.controllers import Known, LoopContext
from reactorloop.controllers.laws.mpc import MpcSettings
from reactorloop.controllers.predictive.program import Program
from reactorloop.plants import Model, Parameter, Variable, exp
from reactorloop.runtime import InputError, load_rig, replay
from support import simulated

CONTROLLER = "loops.temperature.controller"
MPC = {"type": "mpc", "horizon": "10 min"}


class Tank(Model):
    states = {"y": Variable(0.0)}  # noqa: RUF012
    inputs = {"u": Variable(0.0)}  # noqa: RUF012
    parameters = {}  # noqa: RUF012

    def derivatives(self, x, u, p):
        return {"y": (2 * u.u - x.y) / 30}

    def outputs(self, x, p):
        return {"y": x.y}


class Exothermic(Model):
    """The CSTR of Henson and Seborg at its middle steady state, which is unstable."""

    time_unit = "min"
    states = {"c": Variable(0.5, at_least=0), "T": Variable(350.0)}  # noqa: RUF012
    inputs = {"T_c": Variable(300.0)}  # noqa: RUF012
    parameters = {"T_f": Parameter(350.0)}  # noqa: RUF012

    def derivatives(self, x, u, p):
        rate = 7.2e10 * exp(-8750 / x.T) * x.c
        return {"c": 1 - x.c - rate, "T": p.T_f - x.T + 209.2 * rate + 2.092 * (u.T_c - x.T)}

    def outputs(self, x, p):
        return {"T": x.T}


def test_without_limits_the_first_move_is_that_of_least_squares():
    settings = MpcSettings.parse({"type": "mpc", "horizon": 10, "move_weights": {"u": 0.05}})
    law = settings.build(LoopContext(1.0, Tank(), ["y"], ["u"], [(-50, 50)]))
    known = Known([1.0], [0.0], [0.0], [0.0], [0.0])
    law.start(known, [0.0])
    lags = np.subtract.outer(np.arange(1, 11), np.arange(10))
    steps = 2 * (1 - np.exp(-np.maximum(lags, 0) / 30))
    moves = np.linalg.solve(steps.T @ steps + 0.05 * np.eye(10), steps.T @ np.ones(10))
    assert law.demand(known) == pytest.approx([moves[0]], rel=1e-3)


@pytest.mark.parametrize(("feed", "most"), [(5.1, 0.008), (4.5, 0.013)])
def test_the_cstr_follows_its_setpoints_whatever_its_feed(feed, most):
    run = simulated("cstr-mpc", {"simulation.parameters.c_A0": feed})
    error = np.abs(run["true.c_B"] - run["c_B.setpoint"])
    assert error.mean() <= most
    assert run.at(710, "true.c_B") < 0.88, "it must see the step at 720 s coming"
    assert abs(run.at(2200, "true.c_B") - 0.7) < 1e-3
    assert replay(run.summary.run).max_difference == 0


@pytest.mark.parametrize("horizon", ["1 min", "10 min"])
def test_it_holds_an_unstable_reactor_with_a_hotter_feed_than_it_knows(horizon):
    loop = {
        "period": 2,
        "measures": ["T"],
        "drives": ["T_c"],
        "controller": MPC | {"horizon": horizon},
    }
    rig = {
        "plant": {"model": Exothermic},
        "sensors": {"T": {}},
        "actuators": {"T_c": {"range": [250, 350], "safe": 250}},
        "loops": {"temperature": loop},
        "setpoints": {"T": [[0, 350], [400, 350], [400, 355]]},
        "simulation": {"duration": 900, "parameters": {"T_f": 352}, "noise": {"T": 0.02}},
    }
    run = simulated(rig)
    assert run["true.T"].max() < 356.5
    assert run["true.T"][-50:] == pytest.approx(355, abs=0.1)


def test_it_plans_with_dead_time_and_a_rate_limit_and_leaves_no_offset():
    changes = {CONTROLLER: MPC, "actuators.heater.rate": 0.5, "setpoints.T": 50}
    exact = simulated("heater-pi", changes, duration=900)
    assert exact["true.y"].max() < 51
    assert exact["heater.demand"][10:] == pytest.approx(exact["heater"][10:], abs=1e-4)
    wrong = {
        f"simulation.parameters.{k}": 1.15 * load_rig("heater-pi").model.values[k]
        for k in ("gain", "delay")
    }
    run = simulated("heater-pi", changes | wrong, duration=1500)
    assert run["true.y"][-100:] == pytest.approx(50, abs=0.1)


def test_it_plans_within_a_limit_by_itself():
    settings = MpcSettings.parse({"type": "mpc", "horizon": 60})
    law = settings.build(LoopContext(1.0, Tank(), ["y"], ["u"], [(0, 5)], kept={"y": (-np.inf, 3)}))
    y, u, seen = 0.0, 0.0, []
    law.start(Known([5.0], [0.0], [y], [y], [u]), [u])
    for _ in range(150):
        [u] = law.demand(Known([5.0], [0.0], [y], [y], [u]))
        law.advance([u])
        seen.append(y := y + (2 * u - y) * (1 - np.exp(-1 / 30)))
    assert (max(seen), seen[-1]) == pytest.approx((3, 3), abs=0.01)


@pytest.mark.parametrize(("failures", "trips"), [(2, False), (1000, True)])
def test_a_failed_solve_follows_the_last_plan_and_then_trips(monkeypatch, failures, trips):
    solve, calls = Program.solve, iter(range(10_000))

    def failing(*arguments):
        if 20 <= next(calls) < 20 + failures:
            raise ArithmeticError("the solver found no plan")
        return solve(*arguments)

    monkeypatch.setattr(Program, "solve", failing)
    run = simulated("heater-pi", {CONTROLLER: MPC, "setpoints.T": 50}, duration=100)
    assert "follows its last plan" in run.messages("warning")[0]
    assert ["no plan, 4 times running" in trip.message for trip in run.summary.trips] == [
        True
    ] * trips


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"weights": {"y": 1}}, "unknown sensor 'y'"),
        ({"move_weights": {"heatr": 1}}, "Did you mean 'heater'?"),
        ({"weights": {"T": 0}}, "every weight is zero"),
        ({"horizon": 1}, "too short"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        load_rig("heater-pi", {CONTROLLER: MPC | keys})
