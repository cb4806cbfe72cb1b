"""The Python API: rigs from dicts, with classes and python-control systems as their parts."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from own_files import CONTROLLER, LOOP_SHAPING, MODEL, own_rig

import reactorloop.runtime as api
from reactorloop.runtime import InputError, RunFile, design, hil, load_rig, replay, simulate
from reactorloop.runtime.designs.store import stored_design
from support import Trace, cli, simulated

LAW = "loops.temperature.controller"


def linear_rig(plant, controller):
    return {
        "plant": {"model": plant},
        "sensors": {"y": {}},
        "actuators": {"u": {"range": (-1e3, 1e3), "safe": np.float64(0)}},
        "loops": {
            "main": {"period": 1, "measures": ["y"], "drives": ["u"], "controller": controller}
        },
        # The step comes after the loop has taken over.
        "setpoints": {"y": np.array([[0, 0], [10, 0], [10, 1]])},
        "simulation": {"duration": 80},
    }


def step_response(plant, controller, times):
    loop = control.feedback(control.ss(plant).sample(1.0) * controller)
    return control.forced_response(loop, times, 1.0 * (times >= 10)).outputs


def test_every_name_can_be_had():
    assert all(callable(getattr(api, name)) for name in api.__all__)


@pytest.mark.parametrize(
    "controller",
    [control.tf([4, 0.5], [1, 0]), control.tf([4, -3.5], [1, -1], True), control.tf(2, 1)],
    ids=["continuous", "discrete", "static"],
)
def test_systems_run_as_python_control_predicts_and_replay_from_the_file(controller):
    plant = control.tf([-1, 1], [40, 14, 1])
    trace = simulated(linear_rig(plant, controller))
    sampled = controller.sample(1.0, "tustin") if controller.isctime(strict=True) else controller
    assert trace["y"] == pytest.approx(
        step_response(plant, control.ss(sampled), trace["time"]), abs=1e-5
    )
    replayed = json.loads(cli("replay", trace.summary.run, "--json").stdout)
    assert (replayed["scans"], replayed["max_difference"]) == (80, 0)


def test_a_plant_with_two_inputs_and_outputs():
    plant = control.ss([[-0.1, 0.02], [0, -0.2]], [[0.1, 0], [0.05, 0.2]], [[1, 0], [1, 1]], 0)
    rig = {
        "plant": {"model": plant},
        "scan": {"period": 1},
        "sensors": {"y_1": {}, "y_2": {}},
        "actuators": {name: {"range": [0, 5], "safe": 0} for name in ("u_1", "u_2")},
        "simulation": {"duration": 30, "initial": {"u_1": 1, "u_2": 2}},
    }
    trace = simulated(rig)
    expected = control.forced_response(plant, trace["time"], np.outer([1, 2], np.ones(30))).outputs
    assert np.array([trace["y_1"], trace["y_2"]]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "controller",
    [
        {
            "type": "pid",
            "gain": 1,
            "integral_time": 15,
            "derivative_time": 2,
            "derivative_weight": 1,
        },
        {"type": "pid", "gain": 1},
        {"type": "smith", "lambda": 5},
        {"type": "hinf", "performance": {"bandwidth": 0.05}},
    ],
    ids=lambda controller: controller["type"],
)
def test_a_returned_system_is_the_controller_that_runs(controller):
    plant = control.tf(1, [40, 14, 1])
    result = design(load_rig(linear_rig(plant, controller), {"plant.parameters.delay": 3}))
    trace = Trace.of(simulate(result.rig))
    delayed = result.system("main") * control.ss(control.tf(1, [1, 0, 0, 0], 1.0))
    assert trace["y"] == pytest.approx(step_response(plant, delayed, trace["time"]), abs=1e-5)
    assert replay(trace.summary.run).max_difference == 0


def test_a_nonlinear_law_is_no_system():
    with pytest.raises(InputError, match="not linear"):
        design(load_rig("cstr-gstc")).system("concentration")


async def test_classes_from_a_notebook_run_inside_its_event_loop():
    cells = {"__name__": "__main__"}
    exec(MODEL + CONTROLLER, cells)
    expected = simulated(own_rig(), duration=30)
    rig = load_rig("lab/tank.toml", {"plant.model": cells["Tank"], f"{LAW}.type": cells["PI"]})
    summary = await hil(rig, lockstep=True, duration=30)
    assert Trace.of(summary)["Q"] == pytest.approx(expected["Q"], abs=1e-3)
    assert replay(summary.run, rig).max_difference == 0
    with pytest.raises(InputError, match="'python:Tank' is a user's own class"):
        replay(summary.run)


def test_a_class_that_is_redefined_is_designed_again():
    def rig_of(source):
        cells = {"__name__": "__main__"}
        exec(source, cells)
        overrides = {"plant.model": cells["Tank"], LAW: LOOP_SHAPING}
        return load_rig(own_rig(), overrides)

    design(rig_of(MODEL))
    stored_design(rig_of(MODEL))
    for old, new in (("50.0", "60.0"), ("u.Q", "2 * u.Q")):
        with pytest.raises(InputError, match="stale"):
            stored_design(rig_of(MODEL.replace(old, new)))


def test_a_frame_holds_what_export_writes():
    import pandas

    run = simulate(load_rig("heater-pi"), duration=200).run
    cli("export", run, "--out", "run.csv")
    exported = pandas.read_csv("run.csv", index_col="time")
    with RunFile(run) as opened:
        pandas.testing.assert_frame_equal(opened.frame(), exported)


@pytest.mark.parametrize(
    ("plant", "controller", "expected"),
    [
        (control.tf(1, [1, -0.5], 1), control.tf(1, 1), "plant.model: .*discrete"),
        (control.tf([1, 2], [1, 1]), control.tf(1, 1), "plant.model: .*strictly proper"),
        (control.tf(1, [1, 1]), control.tf([1, 0], 1), "controller.type: .*proper"),
        (control.tf(1, [1, 1]), control.tf(1, [1, -1], 0.5), "sample_period: 0.5 s differs"),
        (control.tf(1, [1, 1]), control.frd([1], [1]), "cannot be used"),
        (control.tf(1, [1, 1]), object(), "not an instance"),
    ],
)
def test_a_part_that_cannot_run_is_refused(plant, controller, expected):
    with pytest.raises(InputError, match=expected):
        load_rig(linear_rig(plant, controller))
    assert not list(Path().iterdir())
