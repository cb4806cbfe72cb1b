import json

import pytest

from reactorloop.runtime import load_rig
from reactorloop.runtime.rig.unprotected import unprotected
from support import cli

HEATER = {"reference": 40001, "type": "float32"}
TAGS = {
    "T": {"reference": 30001, "type": "int16"},
    "heater": HEATER | {"readback": {"reference": 30002, "type": "float32"}},
    "heartbeat": {"reference": 40005, "type": "uint16"},
    "alarm": {"reference": 1},
}
PROTECTED = {"sensors.T.frozen_after": 300, "modbus.tags": TAGS}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, []),
        ({"sensors.T.trip_above": False}, ["if heater drives the plant too far: give T"]),
        ({"sensors.T.trip_above": False, "sensors.T.trip_below": 5}, ["heater"]),
        ({"sensors.T.trip_above": False, "sensors.T.trip_below": 5, "sensors.T.unit": "pH"}, []),
        ({"sensors.T.keep_above": 30}, ["trip_below"]),
        ({"sensors.T.valid": False}, ["valid"]),
        ({"modbus.tags.heater.readback": False}, ["readback"]),
        ({"modbus.tags.heartbeat": False}, ["heartbeat"]),
        ({"modbus.tags.alarm": False}, ["calls nobody"]),
        ({"modbus.tags.alarm": False, "safety.alarm_command": ["python"]}, []),
    ],
)
def test_each_gap_is_named_with_its_key(changes, words):
    gaps = unprotected(load_rig("heater-pi", PROTECTED | changes))
    assert len(gaps) == len(words) and all(map(str.__contains__, gaps, words))


def test_the_outer_sensor_of_a_cascade_protects_too():
    def tripless(*sensors):
        rig = load_rig("pmma-cascade", {f"sensors.{name}.trip_above": False for name in sensors})
        return [gap for gap in unprotected(rig) if "Nothing trips" in gap]

    assert not tripless("T_j") and len(tripless("T", "T_j")) == 2


def test_each_device_needs_its_own_heartbeat():
    heater = {"send": "OUT_SP_00 {value:.1f}", "ask": "IN_SP_00"}
    devices = {
        "plc": {"url": "modbus://127.0.0.1:1", "tags": {k: TAGS[k] for k in TAGS if k != "heater"}},
        "bath": {"url": "text://127.0.0.1:2", "tags": {"heater": heater}},
    }
    [gap] = unprotected(load_rig("heater-pi", {"sensors.T.frozen_after": 300, "devices": devices}))
    assert "nothing makes heater safe" in gap


def test_check_lists_the_gaps_and_the_rig_is_still_ready():
    result = cli("check", "heater-pi")
    assert result.exit_code == 0 and "Not protected:\n  A reading of T that sticks" in result.stdout
    facts = json.loads(cli("check", "heater-pi", "--json").stdout)
    assert facts["ready"] and len(facts["unprotected"]) == 2
