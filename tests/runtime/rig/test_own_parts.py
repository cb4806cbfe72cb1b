"""A user's model and controller, from files."""

import json
import math
import shutil
import sys

import casadi
import numpy as np
import pytest
from own_files import CONTROLLER, LOOP_SHAPING, MODEL, own_rig

from reactorloop.runtime import InputError, design, hil, load_rig
from reactorloop.runtime.designs.store import stored_design
from support import Trace, cli, simulated, write_rig

LAW = "loops.temperature.controller"
KINETICS = """\
from reactorloop.plants import exp
from constants import SCALE

def rate(x, p):
    return p.k * exp(x.T / SCALE) * x.c
"""


def test_the_model_follows_its_closed_form():
    trace = simulated(own_rig(), {"simulation.initial.Q": 10}, auto=False)
    assert trace["true.T"] == pytest.approx(30 - 10 * np.exp(-trace["time"] / 50), abs=1e-5)


def test_the_controller_equals_the_bundled_one():
    bundled = simulated(own_rig(), {LAW: {"type": "pid", "gain": 4, "integral_time": 60}})
    assert simulated(own_rig())["Q"] == pytest.approx(bundled["Q"], abs=1e-9)
    assert bundled["Q"].max() == 40


def test_numpy_gives_the_same_model_and_no_warning():
    overrides = {"plant.parameters.k": 0.01}
    expected = simulated(own_rig(), overrides)["true.T"]
    model = "import numpy as np\n" + MODEL.replace("exp(x.T", "np.exp(x.T")
    assert simulated(own_rig(model), overrides)["true.T"].tolist() == expected.tolist()


def test_what_a_class_prints_stays_out_of_the_json():
    talkative = CONTROLLER.replace("self.bias = a", "print('taking over'); self.bias = a")
    result = cli("sim", own_rig(controller=talkative), "--json")
    assert json.loads(result.stdout)["scans"] == 120
    assert "taking over" in result.stderr


def test_a_path_starts_from_the_file_that_gave_it():
    own_rig()
    write_rig('extends = "heater-pi"\nplant.model = "dead-time"', "base.toml")
    text = 'extends = "../base.toml"\nplant.model = "tank.py:Tank"\nsensors.T.signal = "T"'
    write_rig(text + '\nactuators.heater.signal = "Q"', "lab/middle.toml")
    child = write_rig('extends = "../lab/middle.toml"\nplant.parameters.C = 7', "other/rig.toml")
    assert load_rig(child).model.values["C"] == 7


def split_rig(kinetics=KINETICS):
    """The model imports kinetics.py, which imports constants.py."""
    write_rig(kinetics, "lab/kinetics.py")
    write_rig("SCALE = 50", "lab/constants.py")
    model = MODEL.replace("p.k * exp(x.T / 50) * x.c", "kinetics.rate(x, p)")
    return own_rig(model.replace(", exp\n\n", "\nimport kinetics\n"))


def test_a_model_imports_the_files_beside_it():
    reacting = {"plant.parameters.k": 0.01}
    whole = simulated(own_rig(), reacting)["T"]
    assert simulated(split_rig(), reacting)["T"] == pytest.approx(whole)
    assert simulated(split_rig(KINETICS.replace("x.c", "0")), reacting)["T"] != pytest.approx(whole)
    assert "kinetics" not in sys.modules


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x, p):", "x, p)", "kinetics.py, line 4: SyntaxError"),
        ("p.k", "p.K", "kinetics.py, line 5: unknown name 'K'"),
        ("from constants", "from shared.constants", "line 2: ModuleNotF.*not as a folder"),
        ("from constants", "from .", "line 2: ImportError.*by its name alone"),
        ("import SCALE", "import SCALES", "line 2: ImportError: .*'SCALES' from 'constants'"),
        ("def rate", "def speed", "tank.py, line 9: AttributeError: module 'kinetics' has no"),
    ],
)
def test_a_mistake_beside_the_model_is_shown_at_its_line(old, new, expected):
    with pytest.raises(InputError, match=expected):
        load_rig(split_rig(KINETICS.replace(old, new)))


def test_a_file_may_have_the_name_of_a_package_that_it_imports():
    write_rig("from json import loads\n" + MODEL, "lab/json.PY")
    assert load_rig(own_rig(), {"plant.model": "lab/json.PY:Tank"}).model.values["C"] == 50


def test_a_changed_file_beside_the_model_makes_the_design_stale():
    design(load_rig(split_rig(), {LAW: LOOP_SHAPING}))
    write_rig("not imported", "lab/notes.py")
    stored_design(load_rig("lab/tank.toml", {LAW: LOOP_SHAPING}))
    write_rig("SCALE = 40", "lab/constants.py")
    with pytest.raises(InputError, match="stale"):
        stored_design(load_rig("lab/tank.toml", {LAW: LOOP_SHAPING}))


async def test_the_virtual_plc_needs_no_file():
    rig = load_rig(split_rig())
    expected = simulated("lab/tank.toml", duration=30)
    shutil.rmtree("lab")
    trace = Trace.of(await hil(rig, lockstep=True, duration=30))
    assert trace["T"] == pytest.approx(expected["T"], abs=1e-4)


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "smith", "lambda": 10},
        LOOP_SHAPING,
        {"type": "hinf", "performance": {"bandwidth": 0.03}},
    ],
    ids=lambda controller: controller["type"],
)
def test_model_based_laws_take_the_model(controller):
    trace = simulated(own_rig(), {LAW: controller, "plant.parameters.k": 0.01}, duration=400)
    assert trace["true.T"][-1] == pytest.approx(40, abs=0.5)


def test_a_changed_model_makes_the_design_stale():
    design(load_rig(own_rig(), {LAW: LOOP_SHAPING}))
    stored_design(load_rig("lab/tank.toml", {LAW: LOOP_SHAPING}))
    with pytest.raises(InputError, match="stale"):
        stored_design(load_rig(own_rig(MODEL.replace("u.Q", "2 * u.Q")), {LAW: LOOP_SHAPING}))


MISTAKES = [
    ("x, u, p):", "x, u, p)", "tank.py, line 8: SyntaxError"),
    ("from reactorloop.plants", "from beside", "tank.py, line 1: ModuleNotFoundError"),
    ("exp(x.T", "__import__('math').exp(x.T", "tank.py, line 9: a symbol is used as a number"),
    ("* x.c\n", "* (x.c if x.c > 0 else 0)\n", "tank.py, line 9: a symbol has no value yet"),
    ("* x.c\n", "* max(x.c, 0)\n", "tank.py, line 9: a symbol has no value yet"),
    ('"c": -rate, ', "", "tank.py, line 8: `derivatives` gives nothing for 'c'"),
    ('"c": -rate', '"C": -rate', "line 8: `derivatives` has the unknown state 'C'. Did you mean"),
    ('"c": -rate', '"c": [-rate, 0]', "tank.py, line 8: `derivatives` gives ["),
    ("p.UA", "p.Ua", "tank.py, line 10: unknown name 'Ua'. Did you mean 'UA'"),
    ('return {"T": x.T}', "x.T", "tank.py, line 12: `outputs` returns None"),
    ('{"T": x.T}', '{"T": 1 / (x.T - 20)}', "line 12: `outputs` gives inf for 'T'"),
    ("def outputs", "def output", "tank.py, line 3: Tank has no method `outputs`"),
    ("Tank(Model)", "Tank", "tank.py, line 3: Tank is no Model"),
    ("Tank(Model)", "Tanks(Model)", "has no class 'Tank'. Did you mean 'Tanks'"),
    ('"C": 50.0', '"C": "50"', "tank.py, line 6: 'C' is '50', not a number"),
    ("    inputs", "    time_unit = 'hr'\n    inputs", "line 5: `time_unit` has the unknown"),
    ("    inputs", "    time_units = 'h'\n    inputs", "line 5: a model has no `time_units` to"),
    ("    inputs", "    delay = {'Q': 'C'}\n    inputs", "Did you mean `delays`"),
    ("    inputs", "    changed = 1\n    inputs", "line 5: `changed` is a method of every"),
    ("outputs(self, x, p)", "outputs(self, x, u, p)", "line 12: `outputs` takes other arguments"),
    ("p.UA", "self.UA", "line 10: AttributeError: 'Tank' object has no attribute 'UA'"),
    ("x.T / 50", "x[1] / 50", "line 9: symbols go by name, not by [1]. Write a dot and one of: c"),
    ("x.T}\n", "x.T}\n    def derived(self, x, p): return {'T': 0}", "line 14: 'T' is an output"),
    ("    def advance", "    def coast(self): pass\n    def advance", "line 11: `coast` takes"),
    ("def advance", "def advanse", "pi.py, line 1: PI has no method `advance`"),
    ("demand(self, known)", "demand(self)", "pi.py, line 8: `demand` takes other arguments"),
    ("period / integral_time", "period / 0", "pi.py, line 3: ZeroDivisionError"),
    ("period, gain,", "period, gains,", "controller.gain: unknown key 'gain'. Did you mean"),
    ("period, gain,", "period, gain, bias,", "controller.bias: this key is required"),
]


@pytest.mark.parametrize(("old", "new", "expected"), MISTAKES, ids=[m[1] for m in MISTAKES])
def test_a_mistake_is_shown_at_its_line(old, new, expected):
    result = cli("sim", own_rig(MODEL.replace(old, new), CONTROLLER.replace(old, new)))
    [message] = result.stderr.splitlines()
    assert result.exit_code == 2
    assert expected in message
    assert math.isnan(float(casadi.SX.sym("x")))  # CasADi is left as it was


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("applied[0] - self", "applied[1] - self", "pi.py, line 12: IndexError"),
        ("return self.bias", "self.bias", "pi.py, line 8: `demand` gave None"),
        ("self.bias = applied[0]", "raise SystemExit", "pi.py, line 6: SystemExit"),
    ],
)
def test_a_controller_that_fails_trips_the_plant(old, new, expected):
    trace = simulated(own_rig(controller=CONTROLLER.replace(old, new)), {"simulation.initial.Q": 9})
    [message] = trace.messages("trip")
    assert expected in message
    assert trace["Q"][-1] == 0


@pytest.mark.parametrize(
    ("model", "expected"), [("lab/tank.py", "names no class"), ("tank.py:Tank", "there is no file")]
)
def test_a_wrong_reference(model, expected):
    with pytest.raises(InputError, match=rf"plant\.model: .*{expected}"):
        load_rig(own_rig(), {"plant.model": model})
