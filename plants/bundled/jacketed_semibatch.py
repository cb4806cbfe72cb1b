"""A 2 L glass reactor on a circulator, with a dosing pump. Its numbers are round and invented."""

from collections.abc import Mapping

from casadi import exp, tanh

from ..equations import Expression
from ..model import Formulas, Model, Names, Parameter, Variable

_R = 8.314e-3  # kJ/(mol K)


class JacketedSemibatch(Model):
    """A + B → C, with A charged and B dosed. What B has not yet reacted is stored heat."""

    time_unit = "min"
    batch = True
    states: Mapping[str, Variable] = {
        "T": Variable(20.0, "degC"),
        "T_j": Variable(20.0, "degC"),
        "n_A": Variable(4.0, "mol", at_least=0),
        "n_B": Variable(0.0, "mol", at_least=0),
        "m": Variable(1000.0, "g", at_least=1),
        "speed": Variable(250.0, "rpm"),
    }
    inputs: Mapping[str, Variable] = {
        "T_set": Variable(20.0, "degC"),  # the circulator's own setpoint
        "feed": Variable(0.0, "g/min"),
        "stirrer": Variable(250.0, "rpm"),
    }
    parameters: Mapping[str, Parameter] = {
        "k_ref": Parameter(0.02, "kg/(mol min)", at_least=0),  # the rate constant at T_ref
        "T_ref": Parameter(60.0, "degC", above=-273.15),
        "E": Parameter(60.0, "kJ/mol", at_least=0),
        "dH": Parameter(-120.0, "kJ/mol"),
        "c_feed": Parameter(5.0, "mol/kg", at_least=0),  # of B
        "c_p": Parameter(2.0, "J/(g K)", above=0),
        "m_0": Parameter(1000.0, "g", above=0),  # the charge: where m starts
        # From the jacket to the batch at 250 rpm; the wetted wall grows with the filling.
        "UA_base": Parameter(2.0, "W/K", at_least=0),
        "UA_fill": Parameter(6.0, "W/(K kg)", at_least=0),
        "UA_loss": Parameter(0.2, "W/K", at_least=0),
        "T_room": Parameter(20.0, "degC", above=-273.15),  # and of the feed
        "tau_j": Parameter(2.0, "min", above=0),  # the circulator's lag
        "rate_j": Parameter(2.0, "K/min", above=0),  # and the fastest that it heats or cools
        "tau_s": Parameter(0.05, "min", above=0),  # the stirrer's lag
        "pump_gain": Parameter(1.0, at_least=0),  # what is delivered, over what is set
        "stirrer_gain": Parameter(1.0, at_least=0),  # 0 is a stall
    }
    derived_units: Mapping[str, str] = {"Q_r": "W", "MTSR": "degC"}

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        super().__init__(parameters)
        self.states = {**self.states, "m": Variable(self.values["m_0"], "g", at_least=1)}

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        r, flow = _reaction_rate(x, p), p.pump_gain * u.feed
        mixing = 0.3 + 0.7 * tanh(x.speed / 100) / tanh(2.5)
        UA = (p.UA_base + p.UA_fill * x.m / 1000) * mixing
        watts = _heat_release(x, p) + UA * (x.T_j - x.T) + p.UA_loss * (p.T_room - x.T)
        return {
            "T": 60 * watts / (x.m * p.c_p) + flow * (p.T_room - x.T) / x.m,
            "T_j": p.rate_j * tanh((u.T_set - x.T_j) / (p.tau_j * p.rate_j)),
            "n_A": -r,
            "n_B": p.c_feed * flow / 1000 - r,
            "m": flow,
            "speed": (p.stirrer_gain * u.stirrer - x.speed) / p.tau_s,
        }

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"T": x.T, "T_j": x.T_j, "dosed": x.m - p.m_0, "speed": x.speed}

    def derived(self, x: Names, p: Names) -> Formulas:
        # Where T goes if the cooling fails and all B reacts. A is in excess for the first 800 g.
        MTSR = x.T - 1000 * p.dH * x.n_B / (x.m * p.c_p)
        return {"Q_r": _heat_release(x, p), "MTSR": MTSR}


def _reaction_rate(x: Names, p: Names) -> Expression:
    """Return mol/min."""
    k = p.k_ref * exp(-p.E / _R * (1 / (x.T + 273.15) - 1 / (p.T_ref + 273.15)))
    return k * x.n_A * x.n_B / (x.m / 1000)


def _heat_release(x: Names, p: Names) -> Expression:
    """Return W."""
    return -1000 * p.dH * _reaction_rate(x, p) / 60
