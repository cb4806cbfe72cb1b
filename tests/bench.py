"""A scan on a rig with no model, whose readings a test sets by hand."""

import json
import math

from reactorloop.runtime import load_rig
from reactorloop.runtime.command_text import parse_line
from reactorloop.runtime.scan.scan import Scan
from reactorloop.runtime.signals import GOOD, Readings

LAB = {
    "scan": {"period": 1},
    "sensors": {"T": {"unit": "degC"}, "speed": {}, "mass": {"unit": "g"}},
    "actuators": {
        "heater": {"range": [0, 100], "safe": 0},
        "feed": {"unit": "g/min", "range": [0, 60], "safe": 0},
        "stirrer": {"range": [0, 600], "safe": "hold"},
    },
}
LOOP = {
    "period": 1,
    "measures": ["T"],
    "drives": ["heater"],
    "controller": {"type": "pid", "gain": 2, "integral_time": 20},
}


def lab(overrides=None):
    return load_rig(json.loads(json.dumps(LAB)), json.loads(json.dumps(overrides or {})))


class Bench:
    """`reads` holds the readings, with NaN for a bad one. The feed adds to the mass."""

    def __init__(self, overrides=None, *, auto=True, pump_gain=1.0, **options):
        self.rig, self.pump_gain = lab(overrides), pump_gain
        self.scan = Scan(self.rig, auto=auto, **options)
        self.reads = {"T": 20.0, "speed": 250.0, "mass": 0.0}
        self.outputs = {"heater": 0.0, "feed": 0.0, "stirrer": 250.0}
        self.fed, self.tick, self.events, self.history = 0.0, -1, [], []
        self.spoil = lambda mass: mass

    def step(self, *commands, scans=1, **reads):
        self.reads |= reads
        for _ in range(scans):
            self.tick += 1
            shown = self.reads | {"mass": self.spoil(self.reads["mass"])}
            values = [shown.get(name, math.nan) for name in self.rig.sensors]
            readings = Readings(values, [GOOD] * len(values), list(self.outputs.values()))
            given, commands = [parse_line(line) for line in commands], ()
            self.sample = self.scan.step(self.tick, self.tick * self.rig.period, readings, given)
            self.scan.written(self.sample)
            self.values = dict(zip(self.rig.sensors, readings.values, strict=True))
            self.outputs = dict(zip(self.rig.actuators, self.sample.outputs, strict=True))
            self.events += self.sample.events
            self.history.append(self.outputs)
            flow = self.pump_gain * self.outputs["feed"] * self.rig.period / 60
            self.fed += abs(flow)
            self.reads["mass"] += flow
        return self.outputs

    def ask(self, command):
        self.step(command)
        return self.scan.verdicts[0]

    def finish(self, most=5000):
        while not self.scan.board.complete and self.tick < most:
            self.step()
        assert self.scan.board.complete, self.messages("alarm")

    def resumed(self, overrides, gap, held_for=10.0):
        """Return the next run, as after a kill. The PLC kept the outputs for `held_for`."""
        progress = json.loads(json.dumps(self.scan.board.progress(), allow_nan=False))
        resume = progress | {"gap": gap, "held_for": min(held_for, 10.0)}
        after = Bench(overrides, auto=False, pump_gain=self.pump_gain, resume=resume)
        flow = self.pump_gain * self.outputs["feed"] * min(gap, held_for) / 60
        after.fed, after.reads = (
            self.fed + abs(flow),
            self.reads | {"mass": self.reads["mass"] + flow},
        )
        after.outputs = self.outputs | ({"feed": 0.0, "heater": 0.0} if gap > held_for else {})
        return after

    def trace(self, actuator):
        return [outputs[actuator] for outputs in self.history]

    def messages(self, kind):
        return [event.message for event in self.events if event.kind == kind]
