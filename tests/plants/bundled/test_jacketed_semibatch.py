"""Against values computed independently from the equations, and the balances that must close."""

import pytest

from reactorloop.plants.bundled.registry import find_plant
from reactorloop.plants.equations import Compiled
from reactorloop.plants.integrator import Integrator

Semibatch = find_plant("jacketed-semibatch")


def run(model, stretches):
    """Yield all values at the end of each stretch, given as minutes and inputs."""
    e = model.equations
    plant, observe = Integrator(e.x, e.u, e.p, e.rates), Compiled([e.x, e.p], e.observable.values())
    plant.load(model.start_state, [], model.parameter_vector)
    for minutes, inputs in stretches:
        plant.load([], inputs, [])
        for _ in range(minutes):
            plant.advance(60)
        yield dict(zip(e.observable, observe(plant.state, plant.parameters), strict=True))


def test_a_day_in_open_loop():
    heat, dose, cool = [60, 0, 250], [60, 10, 250], [20, 0, 250]
    day = [(15, heat), (25, heat), (20, dose), (20, dose), (40, heat), (30, cool)]
    at_15, _, at_60, at_80, _, at_150 = run(Semibatch(), day)
    for found, (states, derived) in [
        (at_15, ([41.5294, 49.9733, 4, 0], [0, 41.529])),
        (at_60, ([65.3645, 60, 3.4951, 0.4951], [81.301, 90.118])),
        (at_80, ([65.2311, 60, 2.6945, 0.6945], [74.737, 94.996])),
        (at_150, ([21.1366, 20.0135, 2.1043, 0.1043], [0.359, 25.608])),
    ]:
        assert [found[n] for n in ("T", "T_j", "n_A", "n_B")] == pytest.approx(states, abs=6e-5)
        assert [found["Q_r"], found["MTSR"]] == pytest.approx(derived, abs=6e-4)
    assert at_150["dosed"] == pytest.approx(400)


def test_without_cooling_the_batch_ends_at_its_mtsr():
    adiabatic = Semibatch({"UA_base": 0, "UA_fill": 0, "UA_loss": 0})
    dosed, reacted = run(adiabatic, [(30, [20, 10, 250]), (600, [20, 0, 250])])
    assert dosed["MTSR"] > dosed["T"] + 50
    assert reacted["T"] == pytest.approx(dosed["MTSR"], abs=1e-3)


def test_another_charge_a_weak_pump_and_a_stalled_stirrer():
    model = Semibatch({"m_0": 800, "pump_gain": 0.9, "stirrer_gain": 0})
    (end,) = run(model, [(10, [20, 10, 250])])
    assert [end["m"], end["dosed"], end["speed"]] == pytest.approx([890, 90, 0], abs=1e-6)
