"""Small nonlinear plants for the tests of designs, and rigs around them."""

from reactorloop.plants import Model, Parameter, Variable, exp, sqrt, tanh


class Titration(Model):
    """A mixed tank with an S-shaped reading. `load` moves it along the curve, and `width` bends it.

    At rest c = u − load, and the reading is 7 + c/2 + 2 tanh(c / width).
    """

    states = {"c": Variable(0.0), "probe": Variable(7.0)}  # noqa: RUF012
    inputs = {"u": Variable(5.0)}  # noqa: RUF012
    parameters = {"load": 5.0, "width": 1.0, "delay": Parameter(6.0, "s")}  # noqa: RUF012
    delays = {"u": "delay"}  # noqa: RUF012

    def derivatives(self, x, u, p):
        reading = 7 + x.c / 2 + 2 * tanh(x.c / p.width)
        return {"c": (u.u - p.load - x.c) / 40, "probe": (reading - x.probe) / 8}

    def outputs(self, x, p):
        return {"y": x.probe}


class Buffered(Model):
    """`feed` changes no derivative of the equations. It only moves `b`, which sets the gain."""

    states = {"b": Variable(1.0), "y": Variable(7.0)}  # noqa: RUF012
    inputs = {"u": Variable(5.0)}  # noqa: RUF012
    parameters = {"feed": 1.0, "delay": Parameter(8.0, "s")}  # noqa: RUF012
    delays = {"u": "delay"}  # noqa: RUF012

    def derivatives(self, x, u, p):
        return {"b": (p.feed - x.b) / 50, "y": ((u.u - 5) / x.b + 7 - x.y) / 30}

    def outputs(self, x, p):
        return {"y": x.y}


class Batch(Model):
    """An exothermic A → P behind a jacket. The product only grows, so nothing ever rests."""

    states = {"A": 1.0, "P": 0.0, "T": 50.0, "T_j": 50.0}  # noqa: RUF012
    inputs = {"u": 50.0}  # noqa: RUF012
    parameters = {"heat": 40.0, "transfer": 0.01}  # noqa: RUF012

    def derivatives(self, x, u, p):
        rate = 5e-4 * exp((x.T - 60) / 15) * x.A
        heating = p.heat * rate + p.transfer * (x.T_j - x.T)
        return {"A": -rate, "P": rate, "T": heating, "T_j": (u.u - x.T_j) / 30}

    def outputs(self, x, p):
        return {"y": x.T}


class Tanks(Model):
    """Each pump sends a `share` to its own tank, and the rest to the other through a third.

    The relative gain is share² / (2 share − 1).
    """

    states = {"a": 4.0, "b": 4.0, "to_a": 1.0, "to_b": 1.0}  # noqa: RUF012
    inputs = {"u": 2.0, "v": 2.0}  # noqa: RUF012
    parameters = {"share": 0.7, "pump": 1.0}  # noqa: RUF012

    def derivatives(self, x, u, p):
        first, second = p.pump * u.u, u.v
        return {
            "a": (p.share * first + sqrt(x.to_a) - sqrt(x.a)) / 10,
            "b": (p.share * second + sqrt(x.to_b) - sqrt(x.b)) / 10,
            "to_a": ((1 - p.share) * second - sqrt(x.to_a)) / 10,
            "to_b": ((1 - p.share) * first - sqrt(x.to_b)) / 10,
        }

    def outputs(self, x, p):
        return {"a": x.a, "b": x.b}


def single_loop(model, controller, setpoint, uncertainty, span=(0, 10), period=2, **parameters):
    loop = {"period": period, "measures": ["y"], "drives": ["u"], "controller": controller}
    return {
        "plant": {"model": model, "parameters": parameters, "uncertainty": uncertainty},
        "sensors": {"y": {}},
        "actuators": {"u": {"range": list(span), "safe": span[0]}},
        "loops": {"main": loop},
        "setpoints": {"y": setpoint},
        "simulation": {"duration": 1800 * period},
    }
