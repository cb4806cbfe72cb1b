"""A designed PID, judged by closed forms of the plants and by brute force."""

import itertools
import json

import numpy as np
import pytest
from scipy.signal import lfilter

from reactorloop.runtime import DesignError, InputError, design, load_rig
from reactorloop.runtime.designs.store import stored_design
from support import cli, simulated, write_rig

KEY = "loops.temperature.controller"
PID = {"type": "pid", "max_peak": 1.6}
Z = np.exp(1j * np.geomspace(1e-4, np.pi, 4000))
HEATERS = list(itertools.product((0.63, 0.77), (135, 165), (54, 66)))


def linear(A, B, C, delay=0, **tolerances):
    parameters = {"A": A, "B": B, "C": C, "delay": delay, "offset": 21}
    plant = {"model": "state-space", "parameters": parameters, "uncertainty": tolerances}
    return {"plant": plant, "actuators.heater.range": [-100, 100]}


def designed(overrides=None, **keys):
    rig = load_rig("heater-pi", {KEY: PID | keys, **(overrides or {})})
    return design(rig, out="trial.design.json").loops["temperature"]


def law(gain, integral_time, derivative_time, **_):
    """Numerator and denominator in 1/z, at a period of 1 s."""
    lag, change = derivative_time / 10, np.array([1.0, -1.0])
    smooth = np.array([lag + 1, -lag])
    above = np.convolve([1, 1 / integral_time - 1], smooth)
    return gain * (above + derivative_time * np.convolve(change, change)), np.convolve(
        change, smooth
    )


def judged(figures, gain, pole, delay):
    """Return the peak and the load's ∫|error| for gain / (z − pole) behind a dead time."""
    above, below = law(**figures)
    forward, open_loop = np.r_[np.zeros(delay + 1), gain], np.convolve([1, -pole], below)
    closed = np.convolve(forward, above)
    closed[: len(open_loop)] += open_loop
    peak = abs(np.polyval(open_loop[::-1], 1 / Z) / np.polyval(closed[::-1], 1 / Z)).max()
    error = lfilter(np.convolve(forward, below), closed, np.ones(3000))
    return peak, abs(error).sum()


def on_heaters(figures):
    poles = [(gain, np.exp(-1 / lag), delay) for gain, lag, delay in HEATERS]
    return np.max([judged(figures, k * (1 - a), a, delay) for k, a, delay in poles], axis=0)


def test_the_peak_holds_at_every_corner_and_no_neighbour_rejects_a_load_better():
    made = designed()
    peak, error = on_heaters(made.figures)
    assert made.met
    assert 1.58 < peak <= 1.6
    assert made.figures["peak"] == pytest.approx(peak, abs=0.003)
    keys, rivals = ("gain", "integral_time", "derivative_time"), []
    for factors in itertools.product((0.9, 0.97, 1.03), (0.8, 0.9, 1, 1.1), (0.8, 1, 1.2)):
        rival = {key: made.figures[key] * f for key, f in zip(keys, factors, strict=True)}
        rivals.append(on_heaters(rival))
    assert error < 1.02 * min(error for peak, error in rivals if peak <= 1.6)


@pytest.mark.parametrize(("rate", "delay"), [(0.0, 20), (0.002, 10)], ids=["level", "unstable"])
def test_a_plant_that_does_not_settle_by_itself(rate, delay):
    made = designed(linear([[rate]], [[-0.01]], [[1]], delay, gain="10 %"))
    found = [judged(made.figures, -0.01 * k, np.exp(rate), delay) for k in (0.9, 1.1)]
    assert made.met and made.figures["gain"] < 0
    assert max(peak for peak, _ in found) == pytest.approx(1.6, abs=0.01)
    assert found[0][1] < 1.3 * made.figures["integral_time"] / -made.figures["gain"]


def test_the_noise_is_bounded_by_the_key_or_else_by_the_sensors_noise():
    prompt = {"plant.parameters.delay": 0, "setpoints.T": 50, "simulation.noise": {"T": 0.2}}
    above, below = law(**designed(prompt, max_noise_gain=3).figures)
    assert above[0] / below[0] == pytest.approx(3, rel=1e-3)
    run = simulated("heater-pi", {KEY: PID, **prompt})
    assert run["heater"][-600:].std() == pytest.approx(1, rel=0.15)  # of a range of 100


def test_a_given_derivative_time_of_zero_makes_a_pi():
    figures = designed(derivative_time=0, setpoint_weight=0.3).figures
    assert (figures["derivative_time"], figures["setpoint_weight"]) == (0, 0.3)
    assert on_heaters(figures)[0] == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize("outer_period", [1, 3])
def test_an_outer_loop_is_tuned_around_its_inner_one(outer_period):
    outer = {"period": outer_period, "measures": ["T"], "drives": ["T_j.setpoint"]}
    inner = {"period": 1, "measures": ["T_j"], "drives": ["heater"], "controller": PID}
    changes = {
        **linear([[-0.05, 0], [0.01, -0.01]], [[0.05], [0]], [[1, 0], [0, 1]], 8),
        "sensors": {"T": {"signal": "y_2"}, "T_j": {"signal": "y_1", "setpoint_range": [0, 90]}},
        "loops": {"batch": {**outer, "controller": PID}, "jacket": inner},
        "setpoints.T": [[0, 21], [30, 21], [30, 21.5]],
        "simulation.duration": 1500,
    }
    changes["loops"]["batch"]["controller"] = PID | {"setpoint_weight": 1, "derivative_weight": 1}
    changes["loops"]["batch"]["controller"]["max_noise_gain"] = 20
    figures = design(load_rig("heater-pi", changes), out="c.design.json").loops["batch"].figures
    run = simulated("heater-pi", changes)
    # The changes of the error after a step are the sensitivity's impulse response.
    impulse = np.diff((run["T.setpoint"] - run["T"])[::outer_period]) / 0.5
    assert abs(np.fft.rfft(impulse, 8192)).max() == pytest.approx(figures["peak"], abs=0.01)
    assert figures["peak"] == pytest.approx(1.6, abs=0.01)


def test_a_peak_that_no_pid_keeps_is_missed_and_a_hopeless_plant_is_explained():
    missed = designed(linear([[0.02]], [[0.01]], [[1]], 15), max_peak=1.3)
    assert not missed.met
    assert judged(missed.figures, 0.0101, np.exp(0.02), 15)[0] > 1.3
    with pytest.raises(DesignError, match=r"gain changes sign .* gain = -0\.1"):
        designed({"plant.uncertainty": {"gain": 0.8}, "plant.parameters.delay": 2})


def test_the_printed_settings_are_those_that_run():
    rig = write_rig(f'extends = "heater-pi"\n{KEY} = {{ type = "pid", max_peak = 1.6 }}')
    printed = json.loads(cli("design", rig, "--json").stdout)["loops"]["temperature"]
    keys = "gain", "integral_time", "derivative_time", "setpoint_weight"
    given = {KEY: {"type": "pid", **{key: printed[key] for key in keys}}}
    assert not load_rig(rig, given).loops["temperature"].controller.needs_design
    run = simulated(rig, duration=600)
    assert (run["heater"] == simulated(rig, given, duration=600)["heater"]).all()
    with pytest.raises(InputError, match="stale"):
        stored_design(load_rig(rig, {f"{KEY}.derivative_time": 0}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PID | {"gain": 2}, "gain: is designed"),
        (PID | {"integral_time": 20}, "integral_time: is designed"),
        (PID | {"max_peak": 1}, "greater than 1"),
        ({"type": "pid", "gain": 2, "max_noise_gain": 3}, "belongs to a design"),
    ],
)
def test_bad_settings_name_their_key(table, message):
    with pytest.raises(InputError, match=message):
        load_rig("heater-pi", {KEY: table})


def test_noise_that_an_inner_loop_amplifies_gets_a_warning():
    def warnings(**keys):
        outer = {"loops.temperature.controller": {"type": "pid", "max_peak": 2, **keys}}
        return " ".join(design(load_rig("pmma-cascade", outer | {"monitor": False})).warnings)

    assert "Through the inner loop, noise moves u" in warnings()
    assert "Through the inner loop" not in warnings(max_noise_gain=2)
