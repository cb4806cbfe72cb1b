"""A rig for each law and structure. A new controller type needs one entry in EXAMPLES."""

from dataclasses import dataclass, field

from reactorloop.runtime import load_rig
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
    "mpc": Example(
        "cstr-mpc", "reactor", **CSTR, overrides={"scan.period": 6, "safety.hold_for": 18}
    ),
    "mu": Example("cstr-mu", "reactor", **CSTR),
    "hinf": Example("cstr-hinf", "reactor", **CSTR),
}
