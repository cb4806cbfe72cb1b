"""What every controller promises, checked through the real loop."""

import numpy as np
import pytest
from law_examples import EXAMPLES

from reactorloop.controllers.laws.registry import CONTROLLERS
from reactorloop.runtime import Command

every_example = pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)


def test_every_registered_controller_has_an_example():
    covered = {example.load().loops[example.loop].controller.type for example in EXAMPLES.values()}
    # A thermostat neither fades in nor settles, so it is tested with the switches.
    assert covered == set(CONTROLLERS) - {"on-off"}


@every_example
def test_first_output_in_auto_equals_the_applied_one(example):
    rig = example.load()
    switch = 20 * rig.settings.loops[example.loop].period
    moves = {name: a.range[0] + 0.37 * np.ptp(a.range) for name, a in rig.actuators.items()}
    script = [(0, Command("output", name, float(value))) for name, value in moves.items()]
    script += [(switch, Command("mode", loop, "auto")) for loop in rig.loops]
    _, run = example.run(example.reachable, 2 * switch, script=script, auto=False)

    assert run.at(switch, f"{example.loop}.mode") == "auto"
    for name in rig.actuators:
        assert run.at(switch, name) == run.at(switch - rig.period, name)
    assert any(run[name][-1] != run.at(switch, name) for name in rig.actuators)


@every_example
def test_ten_times_longer_at_the_limit_does_not_slow_the_recovery(example):
    def recovery(stay):
        points = [[0, example.unreachable], [stay, example.unreachable], [stay, example.reachable]]
        sensor, run = example.run(points, stay + example.settling)
        assert not run.summary.trips
        true = run[f"true.{example.load().sensors[sensor].signal}"]
        error = abs(true - example.reachable)[run["time"] >= stay]
        distance = abs(example.unreachable - example.reachable)
        assert 0.05 * distance < error[0] < 0.95 * distance, "the loop must have been at a limit"
        assert error[-1] < 0.05 * error[0], "the loop must recover"
        return error.sum(), np.flatnonzero(error > 0.1 * error[0])[-1]

    (area, scans), (area_after_long, scans_after_long) = map(
        recovery, (example.settling, 10 * example.settling)
    )
    assert area_after_long <= 1.03 * area
    assert scans_after_long <= 1.03 * scans + 1


@every_example
def test_outputs_are_finite_in_range_and_keep_their_rate_except_to_safe(example):
    rig, third = example.load(), example.settling / 3
    rates = {name: float(np.ptp(a.range)) / 200 for name, a in rig.actuators.items()}
    sensor = rig.settings.loops[example.loop].measures[0]
    far, near = example.unreachable, example.reachable
    changes = {f"actuators.{name}.rate": rate for name, rate in rates.items()} | {
        f"simulation.noise.{sensor}": 0.01 * abs(far - near),
        "simulation.events": [
            {"at": third / 2, "fault": "sensor-bad", "signal": sensor, "lasts": rig.period},
            {"at": 3 * third, "fault": "sensor-bad", "signal": sensor},
        ],
    }
    points = [[0, far], [third, far], [third, near], [2 * third, near], [2 * third, far]]
    _, run = example.run(points, 3 * third + 20 * rig.watchdog, changes)

    safe = run[f"{example.loop}.mode"] == "safe"
    assert safe[-1] and not safe[run["time"] < 3 * third].any()
    at_rate = False
    for name, actuator in rig.actuators.items():
        output, travel = run[name], rates[name] * rig.period
        assert np.isfinite(run[f"{name}.demand"]).all()
        assert ((actuator.range[0] <= output) & (output <= actuator.range[1])).all()
        assert (abs(np.diff(output[~safe])) <= travel * (1 + 1e-9)).all()
        assert (output[safe] == actuator.safe).all()
        at_rate |= (abs(np.diff(output[~safe])) > 0.999 * travel).any()
    assert at_rate, "the rate limit must have been reached"
