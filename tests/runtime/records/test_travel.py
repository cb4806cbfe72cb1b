import json

import numpy as np
import pytest

from reactorloop.runtime import Command, load_rig, simulate
from support import cli, simulated


def test_travel_is_in_ranges_a_minute_also_over_missed_scans():
    stall = {"at": 53, "fault": "host-stall", "lasts": 4}
    changes = {"actuators.heater.range": [0, 80], "simulation.events": [stall]}
    script = [(10, Command("output", "heater", 40)), (55, Command("output", "heater", 20))]
    run = simulated("heater-pi", changes, script, auto=False, duration=121)
    assert run.summary.actuators == {"heater": {"travel": pytest.approx(60 / 80 / 2)}}


def test_one_scan_has_no_travel():
    printed = json.loads(cli("sim", "heater-pi", "--duration", 1, "--json").stdout)
    assert printed["actuators"] == {"heater": {"travel": 0}}


def test_the_lab_rig_beats_the_cascade_on_travel_and_on_error():
    lab, cascade = (simulate(load_rig(name), seed=3) for name in ("pmma-lab", "pmma-cascade"))
    assert not lab.trips and not lab.alarms
    for name, actuator in load_rig("pmma-lab").actuators.items():
        assert np.isfinite(actuator.rate)
        assert lab.actuators[name]["travel"] < cascade.actuators[name]["travel"]
    assert all(lab.signals["T"][key] < 0.9 * cascade.signals["T"][key] for key in ("iae", "rms"))
