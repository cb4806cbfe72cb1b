import numpy as np
import pytest
from scipy import signal

from reactorloop.config.errors import InputError
from reactorloop.controllers.gmc_reference import Reference
from reactorloop.runtime import load_rig
from support import simulated

CONTROLLER = "loops.temperature.controller"
QUIET = {"simulation.noise": {}}

EMPTY = QUIET | {"plant.uncertainty": {}, "plant.parameters.c_A0": 0}
EMPTY |= {"sensors.T.frozen_after": False}  # without noise, a settled reading stands still


def gmc(**keys):
    return {CONTROLLER: {"type": "gmc", **keys}}


def ideal_step(tau, xi, time):
    """Lee and Sullivan's closed loop."""
    return signal.step(([2 * xi * tau, 1], [tau**2, 2 * xi * tau, 1]), T=time)[1]


def test_with_an_exact_model_the_batch_follows_the_reference_system():
    start = {
        "simulation.initial": {"T": 80, "T_s": 133.3, "F_c": 5.04},  # at rest
        "setpoints.T": [[0, 80], [10, 80], [10, 85]],
    }
    settings = QUIET | start | gmc(tau=20, xi=0.7) | {"loops.temperature.period": 0.05}
    run = simulated("batch-gmc", settings, duration=150)
    after = run["time"] >= 10
    expected = 80 + 5 * ideal_step(20, 0.7, run["time"][after] - 10)
    assert run["true.T"][after] == pytest.approx(expected, abs=0.02)


def test_two_outputs_are_decoupled_and_each_has_its_own_tuning():
    settings = {
        "plant.parameters.T_0": 110,  # a cold feed, with which the zero dynamics are stable
        "simulation.initial": {"c_A": 2.56664, "c_B": 1.05995, "T": 112.56},
        "estimator.initial.c_A": 2.56664,
        "loops.reactor.period": 0.1,
        "loops.reactor.controller": {"type": "gmc", "tau": [200, 40], "xi": [1, 2]},
        "setpoints": {"c_B": 1.05995, "T": [[0, 112.56], [5, 112.56], [5, 112.76]]},
    }
    run = simulated("cstr-mu", settings, duration=100)
    after = run["time"] >= 5
    expected = 112.56 + 0.2 * ideal_step(40, 2, run["time"][after] - 5)
    assert run["true.T"][after] == pytest.approx(expected, abs=0.003)
    assert run["true.c_B"] == pytest.approx(1.05995, abs=2e-5)


def test_k_opt_runs_as_its_transfer_function():
    settings = gmc(method="loop-shaping", weight_gain=0.05, weight_zero=0.05) | {
        "simulation.initial": {"T": 80, "T_s": 133.3, "F_c": 5.04},
        "setpoints.T": [[0, 80], [10, 80], [10, 85]],
        "loops.temperature.period": 0.05,
    }
    run = simulated("batch-gmc", QUIET | settings, duration=150)
    after = run["time"] >= 10
    # K∞ from the descriptor form of McFarlane and Glover's controller, for k = z = 1.
    above = np.polymul([1, 1], [1.45243, 0.61803])
    closed = above, np.polyadd(above, [1, 0.89765, 0, 0])
    expected = 80 + 5 * signal.step(closed, T=0.05 * (run["time"][after] - 10))[1]
    assert run["true.T"][after] == pytest.approx(expected, abs=0.02)


def test_a_limit_winds_nothing_up():
    settings = EMPTY | gmc(tau=20, xi=1) | {"setpoints.T": [[0, 140], [900, 140], [900, 95]]}
    run = simulated("batch-gmc", settings, duration=1100)
    assert run.at(899, "T_s") == 150
    assert run.at(900, "T_s") < 145
    assert run["true.T"][-1] == pytest.approx(95, abs=0.02)


def test_a_full_integral_does_not_hold_a_limit_against_the_error():
    # The integral makes up for weak steam. Once that is mended, it asks for more than full heating
    # even at the highest temperature that the batch can reach.
    settings = EMPTY | gmc(tau=20, xi=0.7) | {"setpoints.T": [[0, 60], [500, 60], [500, 98]]}
    settings |= {
        "simulation.parameters": {"U_j": 0.35},
        "simulation.events": [{"at": 500, "parameters": {"U_j": 1.16}}],
    }
    run = simulated("batch-gmc", settings, duration=1600)
    assert run["true.T"].max() > 99
    assert run["true.T"][-1] == pytest.approx(98, abs=0.01)


def test_a_split_range_is_inverted_through_its_corners():
    loop = {
        "period": 1,
        "measures": ["T"],
        "drives": ["T_s", "F_c"],
        "split": {"T_s": [10, 100], "F_c": [-10, -100]},
        "controller": {"type": "gmc", "tau": 140, "xi": 7, "feedforward": True},
    }
    settings = QUIET | {"loops.temperature": loop, "setpoints.T.end": 42}
    run = simulated("batch-gmc", settings, duration=1800)
    late = run["time"] >= 300
    assert run["T_s"][late].max() > 100
    assert run["F_c"][late].max() > 5
    assert abs(run["true.T"] - run["T.setpoint"])[late].max() < 0.05


def test_it_leads_a_cascade():
    outer = {"type": "gmc", "tau": 300, "xi": 1.5, "feedforward": True}
    run = simulated("pmma-cascade", QUIET | {CONTROLLER: outer}, duration=1800)
    assert run.summary.succeeded
    assert abs(run["true.T"] - run["T.setpoint"])[run["time"] >= 900].max() < 0.3


@pytest.mark.parametrize("delay", [0, 3, 12])
def test_the_stability_test_agrees_with_the_sampled_poles(delay):
    verdicts = []
    for tau in np.geomspace(0.4, 100, 20):
        for xi in np.geomspace(0.03, 20, 15):
            late = np.r_[1, -2, 1, np.zeros(delay)]
            poles = np.roots(np.polyadd(late, [2 * xi / tau, 1 / tau**2 - 2 * xi / tau]))
            verdicts.append(Reference.standard(tau, xi).is_stable(1.0, delay))
            assert verdicts[-1] == (abs(poles).max() < 1), (tau, xi)
    assert 0 < sum(verdicts) < len(verdicts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tau": 140}, 'xi: the method "given" needs this key'),
        ({"tau": 140, "xi": 0}, r"xi\[0\]: 0 does not fit"),
        ({"tau": [140, 100], "xi": 7}, "tau: there are 2 values, and the loop measures 1"),
        ({"tau": 5, "xi": 7}, "tau: with a period of 1 s, this tau and xi make T unstable"),
        ({"tau": 1e-6, "xi": 7}, "unstable"),
        ({"tau": 140, "xi": 7, "parameters": {"A10": 0}}, "parameters.A10: .* 'A_10'"),
        ({"tau": 140, "xi": 7, "run_file": "a"}, 'run_file: .* set method = "closed-loop"'),
        ({"method": "nu-gap", "tau": 140}, 'tau: .* set method = "given"'),
        ({"method": "nu-gap", "weight_gain": 0.1}, "weight_zero: .* needs this key"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_rig("batch-gmc", gmc(**keys))


def test_an_output_that_the_inputs_move_only_indirectly_is_refused():
    with pytest.raises(InputError, match=r"does not depend on Q_K directly. Use io-linearizing"):
        load_rig("cstr-gstc", gmc(tau=100, xi=1))


def test_a_plant_with_unstable_zero_dynamics_is_refused():
    settings = {"loops.concentration.controller": {"type": "gmc", "tau": 200, "xi": 2}}
    with pytest.raises(InputError, match="the zero dynamics of c_B are unstable"):
        load_rig("cstr-gstc", settings)
