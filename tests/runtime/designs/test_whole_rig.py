"""`design` with all loops closed, what it says that it left out, and the setpoints it stores."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from reactors import Buffered, Tanks, Titration, single_loop

from reactorloop.plants import Model, Parameter, exp
from reactorloop.runtime import Command, DesignError, design, load_rig
from reactorloop.runtime.designs.store import designed
from support import ROOT, cli, simulated, write_rig

PI = {"type": "pid", "gain": 2, "integral_time": 40}
TANKS = f"""
plant = {{ model = "{(ROOT / "tests/reactors.py").as_posix()}:Tanks", parameters.share = 0.3 }}
sensors = {{ a = {{}}, b = {{}} }}
actuators = {{ u = {{ range = [0, 5], safe = 0 }}, v = {{ range = [0, 5], safe = 0 }} }}
setpoints = {{ a = 4.1, b = 4 }}
loops.left = {{ period = 2, measures = ["a"], drives = ["u"], controller.type = "smith" }}
loops.right = {{ period = 2, measures = ["b"], drives = ["v"], controller.type = "smith" }}
"""


def tanks(share, controller, drives="uv", periods=(2, 2)):
    loops = {
        name: {"period": period, "measures": [name], "drives": [drive], "controller": controller}
        for name, drive, period in zip("ab", drives, periods, strict=True)
    }
    return {
        "plant": {"model": Tanks, "parameters": {"share": share}},
        "sensors": {"a": {}, "b": {}},
        "actuators": {name: {"range": [0, 5], "safe": 0} for name in "uv"},
        "loops": loops,
        "setpoints": {"a": 4.1, "b": 4},
    }


def test_loops_that_are_good_alone_and_unstable_together_exit_with_1():
    rig = write_rig(TANKS)
    result = cli("design", rig, "--json")
    printed = json.loads(result.stdout)
    assert (result.exit_code, printed["met"], printed["stable"]) == (1, False, False)
    assert all(loop["met"] for loop in printed["loops"].values())
    assert printed["relative_gains"] == pytest.approx(dict.fromkeys(["left", "right"], -0.225))
    unstable, pairing, *_ = printed["warnings"]
    assert "unstable" in unstable
    assert all(part in pairing for part in ("left and right", "-0.2", "a with v, and b with u"))
    page = Path(printed["report"]).read_text(encoding="utf-8")
    assert "UNSTABLE" in page and "Not checked" in page
    assert "unstable" in cli("sim", rig, "--duration", 4).stderr


@pytest.mark.parametrize("controller", [PI, {"type": "gmc", "tau": 30, "xi": 1}])
@pytest.mark.parametrize("share", [0.3, 0.7])
def test_a_rig_that_needs_no_design_is_checked_too(share, controller):
    made = design(load_rig(tanks(share, controller, periods=(2, 3)), {"scan.period": 1}))
    assert (made.path, made.met, made.whole.stable) == (None, share > 0.5, share > 0.5)
    assert bool(made.warnings) == (share < 0.5)


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize("delay", [4, 300])
def test_the_verdict_turns_at_the_gain_margin(delay, factor):
    z, pole = np.exp(1j * np.geomspace(1e-4, 1, 200_000)), np.exp(-1 / 150)
    loop = 0.7 * (1 - pole) / (z - pole) / z**delay
    gain = factor / abs(loop[np.unwrap(np.angle(loop)) < -np.pi][0])
    changes = {"plant.parameters.delay": delay, "plant.uncertainty": {}}
    changes["loops.temperature.controller"] = {"type": "pid", "gain": gain}
    assert design(load_rig("heater-pi", changes)).met == (factor < 1)


def test_a_setpoint_on_the_way_can_make_a_given_loop_unstable():
    controller = {"type": "pid", "gain": 5, "integral_time": 40}
    assert design(load_rig(single_loop(Titration, controller, 11, {}))).met
    made = design(load_rig(single_loop(Titration, controller, [[0, 3], [900, 11]], {})))
    assert not made.met and "y = 7:" in made.warnings[0]


def test_a_plant_that_outruns_its_actuator_gets_no_certificate():
    class Exotherm(Model):
        states, inputs, parameters = {"y": 0.0}, {"u": 1.0}, {"heat": 1.0}

        def derivatives(self, x, u, p):
            return {"y": (p.heat * exp(x.y) - u.u) / 200}

        def outputs(self, x, p):
            return {"y": x.y}

    rig = single_loop(Exotherm, {"type": "pid", "max_peak": 2}, 0, {"heat": 0.3}, (0, 1.5))
    assert design(load_rig(rig)).met
    made = design(load_rig(rig, {"actuators.u.range": [0, 1.25]}))
    assert not made.met and "heat = 1.3" in made.warnings[0]


def test_what_cannot_be_checked_is_named():
    rig = tanks(0.7, PI)
    rig["sensors"]["level"] = {"formula": "b + 1"}
    rig["loops"]["b"]["measures"], rig["setpoints"] = ["level"], {"a": 4, "level": 5}
    rig["actuators"]["u"]["cycle"] = 20
    whole = design(load_rig(rig)).whole
    assert whole.stable is None
    assert "the loop b, since it works on a computed sensor" in whole.not_checked
    assert "the switching of u" in whole.not_checked
    del rig["plant"]
    assert "no [plant]" in design(load_rig(rig)).whole.not_checked[0]


def test_a_run_that_leaves_the_verified_setpoints_warns(caplog):
    rig = single_loop(Titration, {"type": "smith"}, [[0, 7], [20, 8]], {"delay": 1})
    assert design(load_rig(rig)).rig.design["setpoints"] == {"y": [7, 8]}
    moves = [(30, 7.5), (40, 9), (50, 9.5), (60, 8), (70, 5)]
    run = simulated(rig, script=[(t, Command("setpoint", "y", v)) for t, v in moves], duration=80)
    assert [message[-8:] for message in run.messages("warning")] == ["int of 9", "int of 5"]
    assert "verified" not in caplog.text
    designed(load_rig(rig, {"setpoints.y": 10}))
    assert "verified for y = 7 to 8, not for a setpoint of 10" in caplog.text


def test_a_design_made_in_passing_follows_the_recipe():
    def gain(setpoint):
        rig = single_loop(Titration, {"type": "pid", "max_peak": 1.5}, setpoint, {})
        return designed(load_rig(rig)).design["loops"]["main"]["gain"]

    assert gain(11) == pytest.approx(5 * gain(7), rel=0.05)


def drawn_rig(seed):
    """A tank with a bent reading, a gain that a hidden state sets, and perhaps an exotherm."""
    draw = np.random.default_rng(seed).uniform
    bend, lag, probe = draw(-1, 2), draw(20, 60), draw(3, 15)

    class Drawn(Buffered):
        states = {"b": 1.0, "c": 0.0, "y": 0.0}  # noqa: RUF012
        parameters = {  # noqa: RUF012
            "feed": 1.0,
            "heat": draw(0, 1.2),
            "delay": Parameter(draw(2, 12), "s"),
        }

        def derivatives(self, x, u, p):
            c = ((u.u - 5) / x.b - x.c + p.heat * np.tanh(x.c)) / lag
            reading = x.c + bend * np.tanh(x.c) / 2
            return {"b": (p.feed - x.b) / 30, "c": c, "y": (reading - x.y) / probe}

    weight = {"performance": {"bandwidth": draw(0.001, 0.01)}}
    controllers = [{"type": "pid", "max_peak": draw(1.4, 3)}, {"type": "smith"}]
    controllers += [{"type": "hinf", **weight}, {"type": "mu", **weight}]
    controllers += [{"type": "pid", "gain": draw(0.5, 3), "integral_time": draw(20, 60)}]
    tolerances = {"feed": draw(0.1, 0.8), ("heat", "delay")[seed % 2]: f"{draw(5, 40)} %"}
    recipe = [[0, 0], [50, 0], [50, draw(-1.5, 1.5)]]
    return single_loop(Drawn, controllers[seed % 5], recipe, tolerances, period=4)


def is_certified_and_truly_stable(seed):
    """Return whether the design is met. If so, every corner must come to rest at its setpoint."""
    table = drawn_rig(seed)
    try:
        made = design(rig := load_rig(table))
    except DesignError:
        return False
    tolerances = rig.loops["main"].context.uncertainty
    for signs in itertools.product((-1, 1), repeat=2) if made.met else ():
        shifts = zip(tolerances.items(), signs, strict=True)
        corner = {name: rig.model.values[name] + sign * size for (name, size), sign in shifts}
        run = simulated(table, {"simulation.parameters": corner}, duration=4000)
        earlier, last = np.split(run["y"][-500:], 2)
        assert np.ptp(last) < max(1e-4, 0.8 * np.ptp(earlier)), (seed, corner)
        assert abs(last[-1] - run["y.setpoint"][-1]) < 0.15, (seed, corner)
    return made.met


def test_whatever_is_certified_is_stable_in_simulation_at_every_corner():
    assert 2 <= sum(map(is_certified_and_truly_stable, range(5))) < 5
