import numpy as np
import pytest

from reactorloop.config.errors import InputError
from reactorloop.runtime import hil, load_rig
from reactorloop.runtime.simulation.plant import SimulatedPlant, truth_names
from support import Trace, simulated

NOISY = {"simulation.process_noise": {"T": 0.237}}


def path(settings, times, state="T", seed=0):
    rig = load_rig("batch-gmc-standard", settings)
    plant, index, values = SimulatedPlant(rig, seed), truth_names(rig).index(state), []
    for time in times:
        plant.advance(float(time))
        values.append(plant.measure().truth[index])
    return np.array(values)


@pytest.mark.parametrize("period", [0.25, 1])
def test_the_variance_is_that_of_a_lag_driven_by_white_noise(period):
    settings = NOISY | {"simulation.parameters.c_A0": 0, "loops.temperature.period": period}
    T = path(settings, np.arange(200, 20_000, 5))
    # The nudges come at the scans, so this is the variance of a sampled first-order lag.
    assert T.var() == pytest.approx(0.237**2 * period / -np.expm1(-2 * 0.1099 * period), rel=0.1)


def test_the_path_depends_on_the_seed_and_not_on_the_reads():
    seldom, often = path(NOISY, range(0, 101, 10)), path(NOISY, np.arange(1001) / 10)
    assert often[::100] == pytest.approx(seldom, abs=1e-6)
    assert abs(path(NOISY, range(0, 101, 10), seed=1) - seldom).max() > 0.1


def test_a_concentration_is_never_nudged_below_zero():
    c_B = path({"simulation.process_noise.c_B": 0.05}, range(1, 200), "c_B")
    assert c_B.min() == 0
    assert c_B.max() > 0.05


async def test_lockstep_gives_the_path_of_a_simulation():
    rig = load_rig("batch-gmc-standard", NOISY)
    over_modbus = Trace.of(await hil(rig, over="modbus", lockstep=True, duration=150, seed=3))
    in_process = simulated("batch-gmc-standard", NOISY, duration=150, seed=3)
    assert over_modbus["true.T"] == pytest.approx(in_process["true.T"], abs=1e-3)


def test_an_unknown_state_is_refused():
    with pytest.raises(InputError, match=r"simulation\.process_noise\.T_s: unknown state"):
        load_rig("batch-gmc", {"simulation.process_noise.T_s": 1})
