"""What every controller promises, checked through the real loop.

A new controller type needs one entry in EXAMPLES.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest

from reactorloop.controllers.laws.registry import CONTROLLERS
from reactorloop.runtime import Command, load_rig
from support import simulated


@dataclass(frozen=True)
class Example:
    rig: str
    loop: str
    reachable: float  # a setpoint for the loop's first sensor
    unreachable: float  # one that pins the loop at a limit, without a trip
    settling: float  # seconds in which the plant settles at that limit, or recovers from it
    overrides: dict = field(default_factory=dict)

    def load(self, changes=None):
        return load_rig(self.rig, self.overrides | (changes or {}))

    def run(self, setpoint, duration, changes=None, **options):
        sensor = self.load().settings.loops[self.loop].measures[0]
        changes = self.overrides | {f"setpoints.{sensor}": setpoint} | (changes or {})
        return sensor, simulated(self.rig, changes, duration=duration, **options)


HEATER = {"loop": "temperature", "reachable": 50, "unreachable": 140, "settling": 1800}
CSTR = {"reachable": 0.85, "unreachable": 1.3, "settling": 2400}
CONTROLLER = "loops.temperature.controller"
PID = {"type": "pid", "gain": 2, "integral_time": 120, "derivative_time": 20}
LAGGED_PI = {"type": "linear", "numerator": [270, 1.8], "denominator": [750, 150, 0]}
SLOW_CSTR = {"loops.concentration.period": 5, "loops.temperature.period": 5}
BATCH = {"loop": "temperature", "reachable": 70, "unreachable": 130, "settling": 400}
GMC = {"type": "gmc", "tau": 200, "xi": 2}
# With a cold feed the CSTR can be inverted.
COLD_CSTR = {
    "plant.parameters.T_0": 110,
    "simulation.initial": {"c_A": 2.57, "c_B": 1.06, "T": 112.56},
    "setpoints.T": 112.56,
    "loops.reactor.controller": GMC,
}
# Without noise a settled reading stands still, and these loops are kept from their setpoints.
NEVER_FROZEN = {"sensors.T.frozen_after": "30 d"}
PATIENT_PMMA = NEVER_FROZEN | {
    "sensors.T_j.frozen_after": "30 d",
    "sensors.T.trip_deviation": False,
}
GMC_CASCADE = PATIENT_PMMA | {
    CONTROLLER: GMC,
    "simulation.initial.C_i": 0,
    "estimator.initial.C_i": 0,
    "simulation.noise": {"T": 0, "T_j": 0},
    "sensors.T_j.setpoint_range": [30, 65],
}
# Without a charge, the batch is the same after a short and a long stay at a limit.
EMPTY_BATCH = NEVER_FROZEN | {"plant.parameters.c_A0": 0, "simulation.noise.T": 0}
SPLIT_BATCH = {
    "loops.temperature.input": False,
    "loops.temperature.split": {"T_s": [0, 100], "F_c": [0, -100]},
}
PMMA = {"loop": "temperature", "reachable": 30, "unreachable": -5, "settling": 4000}
PLACED = {"type": "io-linearizing", "poles": [-0.004, -0.01]}
# Without initiator nothing reacts, so a stay at a limit leaves no trace.
INERT = {"simulation.initial.C_i": 0, "estimator.initial.C_i": 0, "simulation.noise": {}}
INERT |= PATIENT_PMMA
SLOW_PMMA = INERT | {"loops.temperature.period": 6}
PLACED_PMMA = SLOW_PMMA | {f"{CONTROLLER}.poles": [-0.01, -0.02, -0.02]}
SPLIT_PMMA = {
    "loops.temperature.input": False,
    "loops.temperature.split": {"heater": [0, 100], "coolant": [0, -100]},
}
CASCADED_PMMA = {
    CONTROLLER: PLACED,
    "loops.jacket.period": 6,
    "sensors.T_j.setpoint_range": [-9, 85],
}

EXAMPLES = {
    "gstc": Example("cstr-gstc", "concentration", **CSTR, overrides=SLOW_CSTR),
    "gain-scheduled": Example("cstr-gain-scheduled", "concentration", **CSTR, overrides=SLOW_CSTR),
    "smith": Example("heater-smith", **HEATER),
    "smith, override": Example("heater-smith", **HEATER, overrides={"sensors.T.keep_below": 70}),
    "pi": Example("heater-pi", **HEATER),
    "pi, override": Example("heater-pi", **HEATER, overrides={"sensors.T.keep_below": 70}),
    "pid": Example("heater-pi", **HEATER, overrides={CONTROLLER: PID | {"setpoint_weight": 0.6}}),
    "pid, slower than the scan": Example(
        "heater-pi",
        **HEATER,
        overrides={CONTROLLER: PID, "scan.period": 2, "loops.temperature.period": 6},
    ),
    "linear": Example("heater-pi", **HEATER, overrides={CONTROLLER: LAGGED_PI}),
    "gmc": Example("batch-gmc", **BATCH, overrides=EMPTY_BATCH),
    "gmc, override": Example(
        "batch-gmc", **BATCH, overrides=EMPTY_BATCH | {"sensors.T.keep_below": 90}
    ),
    "gmc, split range": Example("batch-gmc", **BATCH, overrides=EMPTY_BATCH | SPLIT_BATCH),
    "gmc, cascade": Example("pmma-cascade", "temperature", 50, 74, 2000, GMC_CASCADE),
    "gmc, two by two": Example("cstr-mu", "reactor", 1.03, 0.5, 1200, COLD_CSTR),
    "io-linearizing": Example(
        "heater-pi", **HEATER, overrides={CONTROLLER: PLACED | {"poles": [-0.004, -0.004]}}
    ),
    "io-linearizing, mu and override": Example(
        "pmma-mu", **PMMA, overrides=INERT | {"sensors.T_j.keep_above": 12}
    ),
    "io-linearizing, split range": Example(
        "pmma-conventional", **PMMA, overrides=PLACED_PMMA | SPLIT_PMMA
    ),
    "io-linearizing, cascade": Example("pmma-cascade", **PMMA, overrides=SLOW_PMMA | CASCADED_PMMA),
    "mu": Example("cstr-mu", "reactor", **CSTR),
    "hinf": Example("cstr-hinf", "reactor", **CSTR),
}
every_example = pytest.mark.parametrize("example", EXAMPLES.values(), ids=EXAMPLES)


def test_every_registered_controller_has_an_example():
    covered = {example.load().loops[example.loop].controller.type for example in EXAMPLES.values()}
    assert covered == set(CONTROLLERS)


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
