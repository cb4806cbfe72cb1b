"""What `design` says that the monitor can see is what it sees when the fault is injected."""

import pytest

from reactorloop.runtime import design, load_rig
from reactorloop.runtime.reports.designs import design_report
from support import simulated

AT = 900


def noticed(rig, event, within=120):
    changes = {"simulation.events": [{"at": AT, **event}], "simulation.duration": AT + within}
    return any(alarm.source == "monitor" for alarm in simulated(rig, changes).summary.alarms)


@pytest.mark.parametrize("rig", ["heater-pi", "pmma-cascade"])
def test_twice_the_smallest_fault_of_a_reading_is_seen_and_a_third_of_it_is_not(rig):
    smallest = design(load_rig(rig)).whole.smallest_faults["T"]
    jump = {"fault": "sensor-spike", "signal": "T", "lasts": 900}
    drift = {"fault": "sensor-drift", "signal": "T"}
    for side in (1, -1):
        assert noticed(rig, jump | {"size": 2 * side * smallest["jump"]})
        assert not noticed(rig, jump | {"size": side * smallest["jump"] / 3})
        assert noticed(rig, drift | {"rate": 2 * side * smallest["drift"]}, within=600)
        assert not noticed(rig, drift | {"rate": side * smallest["drift"] / 3})


def test_so_it_is_with_a_heater_that_gives_too_much():
    offset = design(load_rig("heater-pi")).whole.smallest_faults["heater"]["offset"]
    steady = (50 - 21) / 0.7
    for times, seen in ((2, True), (1 / 3, False)):
        gain = 0.7 * (1 + times * offset / steady)
        assert noticed("heater-pi", {"parameters": {"gain": gain}}, within=900) == seen


def test_it_says_where_the_tolerances_hide_everything():
    wide = design(load_rig("batch-gmc"))
    assert wide.whole.smallest_faults["T_s"]["offset"] is None
    assert any("hide every fault" in warning for warning in wide.warnings)
    assert "no fault of T_s can be seen" in design_report(wide).read_text("utf-8")
    assert not design(load_rig("heater-pi", {"monitor": False})).whole.monitor
