"""`simulation.model`: a true plant whose equations are not the model's."""

import math
from pathlib import Path

import numpy as np
import pytest
from own_files import own_rig

from reactorloop.config.errors import InputError
from reactorloop.plants.bundled.dead_time import DeadTime
from reactorloop.runtime import hil, load_rig, replay, report, soak, sweep
from support import Trace, cli, simulated, write_rig

TRUTH = """\
from reactorloop.plants import Model, Variable

class Truth(Model):
    states = {"core": Variable(0.0, "K"), "skin": Variable(0.0, "K")}
    inputs = {"fan": Variable(1.0), "u": Variable(0.0, "%")}
    parameters = {"gain": 0.5, "lag": 20.0}

    def derivatives(self, x, u, p):
        return {"core": (p.gain * u.u * u.fan - x.core) / p.lag, "skin": (x.core - x.skin) / p.lag}

    def outputs(self, x, p):
        return {"y": 21 + x.skin}
"""
STEP = [{"at": 0, "command": "mode temperature manual"}, {"at": 0, "command": "output heater 40"}]


@pytest.fixture
def rig():
    write_rig(TRUTH, "lab/truth.py")
    return write_rig('extends = "heater-pi"\nsimulation.model = "truth.py:Truth"', "lab/rig.toml")


def test_the_true_plant_follows_its_own_equations(rig):
    run = simulated(rig, {"simulation.events": STEP, "simulation.parameters.lag": 10}, duration=60)
    x = run["time"] / 10
    assert run["T"] == pytest.approx(21 + 20 * (1 - (1 + x) * np.exp(-x)), abs=1e-4)
    assert {name for name in run.columns if "true." in name} == {"true.core", "true.skin", "true.y"}
    assert "skin" in report(run.summary.run).read_text(encoding="utf-8")


async def test_hil_runs_it_too(rig):
    loaded = load_rig(rig, {"simulation.events": STEP})
    run = Trace.of(await hil(loaded, lockstep=True, duration=21))
    assert run["true.core"][-1] == pytest.approx(20 * (1 - math.exp(-1)), abs=1e-3)


def test_replay_neither_needs_nor_runs_it():
    path = own_rig()
    truth = write_rig(
        TRUTH.replace('"y"', '"T"').replace('"u"', '"Q"').replace("u.u", "u.Q"), "lab/t.py"
    )
    write_rig(
        path.read_text().replace("duration = 120", 'duration = 30, model = "t.py:Truth"'), path
    )
    assert cli("sim", path, "--out", "a.run").exit_code == 0
    truth.write_text("open('ran', 'w')")
    assert cli("replay", "a.run", "--rig", path).exit_code == 0 and not Path("ran").exists()


def test_a_run_with_no_other_class_replays_alone(rig):
    run = simulated(rig, duration=200)
    Path("lab/truth.py").unlink()
    assert replay(run.summary.run).max_difference == 0


def test_only_a_parameter_that_is_declared_alike_keeps_the_plants_value(rig):
    class Leaky(DeadTime):
        pass

    changes = {"simulation.model": Leaky, "simulation.parameters.offset": 15}
    values = load_rig("heater-pi", changes).true_model.values
    assert (values["gain"], values["delay"], values["offset"]) == (0.7, 60, 15)
    assert load_rig(rig).true_model.values["gain"] == 0.5


def test_campaigns_vary_the_parameters_that_it_has(rig, caplog):
    cases = sweep(load_rig(rig, {"simulation.events": STEP}), duration=400, workers=2).cases
    assert "lacks them: time_constant, delay" in caplog.text
    assert [case.parameters["gain"] for case in cases] == pytest.approx([0.7, 0.63, 0.77])
    assert len({case.signals["T"]["iae"] for case in cases}) == 3
    summary = soak(load_rig(rig, {"loops.temperature.period": 5}), duration="1 h", faults=20)
    assert summary.faults["parameter-change"] and summary.reached["T"][1] < 21 + 77


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation.model": "pmma"}, "simulation.model: this model has no output 'y'"),
        ({"simulation.model": "dead-tim"}, "simulation.model: .*'dead-time'"),
        ({"simulation.model": "lost.py:Truth"}, "simulation.model: there is no file"),
        ({"simulation.parameters.delay": 1}, "simulation.parameters.delay: unknown parameter"),
        ({"simulation.initial.lag": 1}, "simulation.initial.lag: unknown state"),
    ],
)
def test_a_true_plant_that_does_not_fit_is_explained(rig, changes, words):
    with pytest.raises(InputError, match=words):
        load_rig(rig, changes)
