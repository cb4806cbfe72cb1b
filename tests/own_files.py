"""A user's own model, controller and rig."""

from support import write_rig

MODEL = """\
from reactorloop.plants import Model, Parameter, Variable, exp

class Tank(Model):
    states = {"c": Variable(1.0, "mol/L"), "T": Variable(20.0, "degC")}
    inputs = {"Q": Variable(0.0, "kW")}
    parameters = {"k": Parameter(0.0, "1/s", at_least=0), "C": 50.0, "UA": 1.0}

    def derivatives(self, x, u, p):
        rate = p.k * exp(x.T / 50) * x.c
        return {"c": -rate, "T": (u.Q + 100 * rate - p.UA * (x.T - 20)) / p.C}

    def outputs(self, x, p):
        return {"T": x.T}
"""

CONTROLLER = """\
class PI:
    def __init__(self, period, gain, integral_time=30.0):
        self.gain, self.share = gain, period / integral_time

    def start(self, known, applied):
        self.bias = applied[0]

    def demand(self, known):
        return self.bias + self.gain * (known.setpoints[0] - known.readings[0])

    def advance(self, applied):
        self.bias += self.share * (applied[0] - self.bias)
"""

RIG = """\
plant = { model = "tank.py:Tank", uncertainty = { C = "20 %", UA = 0.2 } }
sensors.T = { trip_above = 90 }
actuators.Q = { range = [0, 40], safe = 0 }
setpoints.T = [[0, 20], [10, 20], [10, 40]]
simulation = { duration = 120, noise = { T = 0.02 } }

[loops.temperature]
period = 1
measures = ["T"]
drives = ["Q"]
controller = { type = "pi.py:PI", gain = 4, integral_time = "1 min" }
"""

LOOP_SHAPING = {"type": "gmc", "method": "loop-shaping", "weight_gain": 0.1, "weight_zero": 0.02}


def own_rig(model=MODEL, controller=CONTROLLER):
    """Write the three files to the folder `lab`, and return the rig's path."""
    write_rig(model, "lab/tank.py")
    write_rig(controller, "lab/pi.py")
    return write_rig(RIG, "lab/tank.toml")
