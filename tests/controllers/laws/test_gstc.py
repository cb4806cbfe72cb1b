import control
import numpy as np
import pytest

from reactorloop.runtime import Command, InputError, load_rig
from support import simulated

E_12 = 9758.3
PLANTS = {
    "nominal": {},
    "thin feed": {"c_A0": 4.5},
    "rich feed": {"c_A0": 5.7},
    "E + 2 %": {"E_12": 1.02 * E_12},
    "E - 2 %": {"E_12": 0.98 * E_12},
}


def steps(first, second):
    return [[0, 0.9], [720, 0.9], [720, first], [2520, first], [2520, second]]


def final_errors(run):
    return [abs(run.at(end, "true.c_B") - run.at(end, "c_B.setpoint")) for end in (2519, 4320)]


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
@pytest.mark.parametrize("period", [1, 10])
def test_each_step_of_the_reference_scenario_ends_within_tolerance(plant, period):
    periods = {f"loops.{loop}.period": period for loop in ("concentration", "temperature")}
    run = simulated("cstr-gstc", {"simulation.parameters": plant} | periods)
    assert max(final_errors(run)) <= 0.002
    assert abs(run["true.T"] - 134.14).max() < 3


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
@pytest.mark.parametrize("setpoints", [(0.95, 0.7), (0.75, 0.88), (0.93, 0.81)])
def test_other_setpoints_end_within_tolerance(plant, setpoints):
    run = simulated(
        "cstr-gstc", {"simulation.parameters": plant, "setpoints.c_B": steps(*setpoints)}
    )
    assert max(final_errors(run)) <= 0.002


@pytest.mark.parametrize("feed", [4.5, 5.7])
def test_a_step_in_the_feed_is_rejected(feed):
    events = [{"at": "12 min", "parameters": {"c_A0": feed}}]
    run = simulated("cstr-gstc", {"setpoints.c_B": 0.9, "simulation.events": events}, duration=2520)
    assert abs(run["true.c_B"] - 0.9).max() > 0.02
    assert run["true.c_B"][-1] == pytest.approx(0.9, abs=0.002)


def test_at_constant_temperature_the_nominal_trajectory_is_that_of_eq_31():
    run = simulated(
        "cstr-gstc",
        {
            "plant.parameters": {"C_p": 1e9, "T_0": 134.14},  # the temperature cannot move
            "loops.temperature": False,
            "loops.concentration.period": 0.1,
            "setpoints.c_B": [[0, 0.9], [10, 0.9], [10, 0.85]],
        },
        duration=400,
    )
    flat = (run["true.c_B"] / (5.1 - run["true.c_A"]))[100:]
    k_1, k_3, w = 50.61, 6.742, 0.85
    c_A = _steady_c_A(k_1, k_3, w)
    target = w / (5.1 - c_A)
    hours = (run["time"][100:] - 10) / 3600
    shape = control.step_response(control.tf([3125], [1, 100, 3125]), hours).outputs
    assert flat == pytest.approx(flat[0] + (target - flat[0]) * shape, abs=3e-5)


def _steady_c_A(k_1, k_3, c_B):
    # From eq. 20, F = k_1 (c_A − c_B)/c_B; put into eq. 19, that leaves a quadratic.
    return np.roots([k_1 + k_3 * c_B, -k_1 * 5.1, k_1 * 5.1 * c_B]).min()


@pytest.mark.parametrize(("setpoint", "limit"), [(1.2, 35), (50, 35), (0.1, 5), (-1, 5)])
def test_an_unreachable_setpoint_saturates(setpoint, limit):
    run = simulated("cstr-gstc", {"setpoints.c_B": setpoint}, duration="30 min")
    assert np.isfinite(run["F.demand"]).all()
    assert run["F"][-1] == limit
    assert not run.summary.trips


def test_a_setpoint_that_only_the_true_plant_can_reach_is_reached():
    changes = {"setpoints.c_B": 1.12, "simulation.parameters.c_A0": 5.7}
    assert simulated("cstr-gstc", changes)["true.c_B"][-1] == pytest.approx(1.12, abs=0.002)


def test_the_model_follows_the_plant_in_manual():
    script = [(0, Command("output", "F", 11.4)), (0, Command("mode", "temperature", "auto"))]
    script += [(3000, Command("mode", "concentration", "auto"))]
    run = simulated("cstr-gstc", {"setpoints.c_B": 0.7}, script, auto=False)
    assert abs(run["F"][3000:] - 11.4).max() < 0.05


def test_it_starts_an_empty_reactor():
    changes = {"simulation.initial": {"c_A": 0, "c_B": 0, "F": 5}, "setpoints.c_B": 0.9}
    assert simulated("cstr-gstc", changes)["true.c_B"][-1] == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("characteristic", [1, -100, 3125], "not a stable polynomial"),
        ("characteristic", [1, 50], "order 2"),
        ("gain", [-0.9, 12], "changes sign"),
        ("held", {"c_A": 1}, "unknown state"),
        ("feedforward_range", [0, 30], "exceeds"),
    ],
)
def test_settings_that_cannot_work_are_refused(key, value, complaint):
    with pytest.raises(InputError, match=f"controller.{key}.*{complaint}"):
        load_rig("cstr-gstc", {f"loops.concentration.controller.{key}": value})


def test_a_model_without_a_linearizing_output_is_refused():
    settings = {"type": "gstc", "gain": [1], "reset_rate": [1], "characteristic": [1, 1]}
    with pytest.raises(InputError, match="needs a linearizing output"):
        load_rig("heater-pi", {"loops.temperature.controller": settings})
