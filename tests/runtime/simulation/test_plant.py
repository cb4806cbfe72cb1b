import control
import numpy as np
import pytest

from reactorloop.runtime import load_rig
from reactorloop.runtime.simulation.plant import SimulatedPlant
from support import simulated


def open_loop(changes, moves, times):
    """Return the reading at each time, with the heater moved at the times in `moves`."""
    plant = SimulatedPlant(load_rig("heater-pi", {"plant.uncertainty": {}} | changes))
    readings = []
    for time in times:
        plant.advance(time)
        readings.append(plant.measure().values[0])
        if time in moves:
            plant.actuate([moves[time]])
    return np.array(readings)


@pytest.mark.parametrize("delay", [0, 0.25, 60, 17.63])
def test_dead_time_gives_the_closed_form(delay):
    times = np.arange(400.0)
    readings = open_loop({"plant.parameters.delay": delay}, {5: 40, 100: 10}, times)

    def step(at):
        return 0.7 * -np.expm1(-np.maximum(times - at - delay, 0) / 150)

    assert readings == pytest.approx(21 + 40 * step(5) - 30 * step(100), abs=1e-7)


@pytest.mark.parametrize(
    ("numerator", "denominator"), [([-20, 1], [600, 30, 2]), ([9, 3], [4, 1]), ([2], [4])]
)
def test_rational_part_agrees_with_python_control(numerator, denominator):
    times = np.arange(300.0)
    changes = {"simulation.parameters": {"numerator": numerator, "denominator": denominator}}
    process = control.tf(numerator, denominator) * control.tf([0.7], [150, 1])
    expected = 21 + 10 * control.step_response(process, times[:240]).outputs
    assert open_loop(changes, {0: 10}, times)[60:] == pytest.approx(expected, abs=1e-7)


def test_an_event_shows_at_its_time_even_between_scans():
    events = [
        {"at": 3, "parameters": {"offset": 10}},
        {"at": 4.5, "parameters": {"gain": 2, "time_constant": "10 s"}},
    ]
    changes = {"simulation.events": events, "simulation.initial": {"heater": 50, "lag": 35}}
    readings = open_loop(changes, {}, range(7))
    assert readings[2:5] == pytest.approx([56, 45, 45])
    assert readings[6] == pytest.approx(110 - 65 * np.exp(-0.15))


def test_when_the_delay_shrinks_moves_keep_their_order():
    changes = {"simulation.events": [{"at": 2, "parameters": {"delay": 1}}]}
    readings = open_loop(changes, {0: 100, 5: 0}, range(3000))
    assert readings[-1] == pytest.approx(21, abs=1e-3)


def test_noise_has_its_deviation_and_follows_the_seed():
    def noise(seed):
        run = simulated("heater-pi", {"simulation.noise.T": 0.3}, seed=seed)
        return run["T"] - run["true.y"]

    first = noise(1)
    assert first.std() == pytest.approx(0.3, rel=0.05)
    assert (first == noise(1)).all()
    assert abs(np.corrcoef(first, noise(2))[0, 1]) < 0.1


def test_mismatch_reaches_the_plant_and_not_the_model():
    rig = load_rig("heater-pi", {"simulation.parameters.gain": 0.5})
    assert (rig.model.values["gain"], rig.true_model.values["gain"]) == (0.7, 0.5)
    run = simulated("heater-pi", {"simulation.parameters.gain": 0.5}, duration="2 h")
    assert run["heater"][-1] == pytest.approx(29 / 0.5, abs=0.01)


def test_a_plant_without_a_solution_ends_the_run_and_says_so():
    events = [{"at": 10, "parameters": {"dH_AB": -1e300}}]
    run = simulated("cstr-pi", {"simulation.events": events})
    assert "the simulation ends at 10 s" in run.summary.failure
    assert len(run["time"]) == 11
