"""Bad input ends with exit code 2, and one message that names the file, the key and the remedy."""

from pathlib import Path

import pytest

from support import cli, cli_process, write_rig

SECOND_LOOP = '[loops.second]\nmeasures = ["T"]\ncontroller = { type = "pid", gain = 1 }\n'
MISTAKES = [
    ('sensors.T.signal = "z"', "sensors.T.signal", "Choose from: y"),
    ('actuators.heater.signal = "y"', "actuators.heater.signal", "Choose from: u"),
    (SECOND_LOOP + 'period = 1\ndrives = ["heater"]', "loops.second.drives", "one loop"),
    ("actuators.heater.safe = 101", "actuators.heater.safe", "Choose a safe value"),
    ("actuators.heater.safe = true", "actuators.heater.safe", "Write a finite number"),
    ("actuators.heater.safe = nan", "actuators.heater.safe", "finite"),
    ("actuators.heater.safe = false", "actuators.heater.safe", "Add `safe"),
    ("actuators.heater.range = [100, 0]", "actuators.heater.range", "[lowest, highest]"),
    ("actuators.heater.range = [0]", "actuators.heater.range", "Add the missing value"),
    ("actuators.heater.rate = 0", "actuators.heater.rate", "greater than 0"),
    ('scan.period = "0.4 s"\nloops.temperature.period = 1', "loops.temperature.period", "multiple"),
    ('loops.temperature.period = "1 sek"', "loops.temperature.period", "such as"),
    ("loops.temperature.period = 0", "loops.temperature.period", "greater than 0"),
    ('loops.temperature.measures = ["t"]', "loops.temperature.measures", "Did you mean 'T'"),
    ("loops.temprature = false", "loops.temprature", "Did you mean 'temperature'"),
    ("sensors.T.trip_abve = 90", "sensors.T.trip_abve", "Did you mean 'trip_above'"),
    ("sensors.T.trip_below = 99", "sensors.T.trip_below", "Swap"),
    ('sensors.time.signal = "y"', "sensors.time", "Rename"),
    ("saftey.hold_for = 1", "saftey", "Did you mean 'safety'"),
    ("safety.watchdog = 5", "safety.watchdog", "Lengthen"),
    ('plant.model = "deadtime"', "plant.model", "Did you mean 'dead-time'"),
    ("plant.parameters.gian = 1", "plant.parameters.gian", "Did you mean 'gain'"),
    ("plant.parameters.delay = -1", "plant.parameters.delay", "0 or more"),
    ("plant.parameters.denominator = [5, -1]", "plant.parameters.denominator", "negative real"),
    ('plant.uncertainty.time_constant = "100 %"', "plant.uncertainty.time_constant", "smaller"),
    ('loops.temperature.controller = { type = "PID" }', "controller.type", "Did you mean 'pid'"),
    ('loops.temperature.controller = { type = "pid" }', "controller.gain", "Add `gain"),
    ("setpoints.T = [[5, 20], [1, 30]]", "setpoints.T[1]", "in order"),
    ('setpoints.T = "hot"', "setpoints.T", "A setpoint is a number"),
    ("setpoints.T = 99\nsensors.T.setpoint_range = [0, 80]", "setpoints.T", "Change the setpoint"),
    ("simulation.noise.y = 1", "simulation.noise.y", "Choose from: T"),
    ("simulation.initial.heater = 200", "simulation.initial.heater", "within its range"),
    ("simulation.events = [{ at = 1, parameters = { g = 1 } }]", "events[0].parameters.g", "gain"),
    ('simulation.events = [{ at = 1, fault = "sensor-bad" }]', "events[0].signal", "Name the"),
    ("format = 2", "format", "upgrade"),
    ("safety.hold_for = 5 s", "line 2", "need straight quotes"),
]


@pytest.mark.parametrize(("mistake", "key", "remedy"), MISTAKES, ids=[m[0][-45:] for m in MISTAKES])
@pytest.mark.parametrize("command", ["check", "sim"])
def test_a_mistake_in_the_rig(command, mistake, key, remedy):
    result = cli(command, write_rig(f'extends = "heater-pi"\n{mistake}'))
    [message] = result.stderr.splitlines()
    assert (result.exit_code, result.stdout) == (2, "")
    assert "rig.toml" in message and key in message and remedy in message
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["sim", "cstr-gtsc"], "Did you mean 'cstr-gstc'"),
        (["sim", "."], "cannot be read"),
        (["sim", "binary.toml"], "not a text file"),
        (["sim", "heater-pi", "--duration", "soon"], "--duration"),
        (["sim", "heater-pi", "--duration", "0"], "--duration"),
        (["sim", "heater-pi", "--set", "simulation.duration=false"], "give --duration"),
        (["sim", "heater-pi", "--set", "period"], "dotted.key=value"),
        (["sim", "heater-pi", "--set", "plant.model.x=1"], "Set it as a whole"),
        (["sim", "heater-pi", "--set", "safety.hold=1"], "heater-pi (--set): safety.hold"),
        (["sim", "heater-pi", "--out", "binary.toml/run"], "cannot be created"),
        (["sim", "heater-pi", "--out", "binary.toml", "--overwrite"], "not a run file"),
        (["init", "heater-pi", "binary.toml"], "Choose another name"),
        (["init", "heater", "new.toml"], "Did you mean 'heater-pi'"),
        (["export", "binary.toml"], "not a run file"),
        (["export", "missing.sqlite"], "does not exist"),
    ],
)
def test_a_mistake_on_the_command_line(arguments, expected):
    Path("binary.toml").write_bytes(content := bytes(range(256)))
    result = cli(*arguments)
    [message] = result.stderr.splitlines()
    assert result.exit_code == 2
    assert expected in message
    assert Path("binary.toml").read_bytes() == content


def test_the_real_process_prints_no_traceback():
    result = cli_process("check", write_rig("[plant"))
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
