"""Setpoints that are not worked out afresh each scan still equal their profiles."""

import pytest

from reactorloop.runtime import InputError, load_rig
from reactorloop.runtime.scan.recipe.setpoints import Setpoints
from reactorloop.runtime.signals import GOOD, scan_time

POINTS = [[0.3, 21], [0.9, 21], [0.9, 30], [1.25, 30], [1.25, 35], [2.1, 35], [3, 40], [4.2, 40]]
RECIPE = {"start": 21, "steps": [{"hold": 0.7}, {"ramp": 30, "over": 1}, {"hold": 1.15}]}


def started(profile):
    rig = load_rig("heater-pi", {"loops.temperature.period": 0.1, "setpoints.T": profile})
    setpoints = Setpoints(rig, print)
    setpoints.start([0])
    return setpoints, rig.profiles["T"]


def evaluated(setpoints):
    setpoints.evaluate([21.0], [GOOD])
    return setpoints.values[0], setpoints.slopes[0]


@pytest.mark.parametrize("given", [POINTS, RECIPE, 25])
@pytest.mark.parametrize("stride", [1, 4])  # as when scans are missed
def test_no_corner_is_taken_late(given, stride):
    setpoints, profile = started(given)
    for tick in range(0, 60, stride):
        assert evaluated(setpoints) == profile.at(scan_time(tick, 0.1))
        setpoints.elapse(stride)


def test_the_operator_acts_at_once_on_a_flat_stretch():
    setpoints, _ = started(25)
    assert evaluated(setpoints) == (25, 0)
    setpoints.override(0, 40.0)
    assert evaluated(setpoints) == (40, 0)
    setpoints.resume()
    assert evaluated(setpoints) == (25, 0)


@pytest.mark.parametrize(
    ("given", "words"),
    [("ramp.csv", 'file = "profile.csv"'), ([[0, 21, 50]], "too long. Give at most 2 values")],
)
def test_a_setpoint_in_no_known_form_is_shown_the_forms(given, words):
    with pytest.raises(InputError, match=words):
        load_rig("heater-pi", {"setpoints.T": given})
