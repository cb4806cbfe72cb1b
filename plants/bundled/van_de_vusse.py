"""The Van de Vusse reactor of Klatt and Engell (1998), eqs. 19 to 23 and Table 1."""

from collections.abc import Mapping

from casadi import exp

from ..equations import Expression
from ..model import Formulas, Model, Names, Parameter, Variable


def reactor_balances(x: Names, F: Expression, q_H: Expression, p: Names) -> Formulas:
    """Return the rates of c_A, c_B and T per hour, for a heat input q_H in kJ/(L h)."""
    k_1 = k_2 = p.k0_12 * exp(-p.E_12 / (x.T + 273.15))
    k_3 = p.k0_3 * exp(-p.E_3 / (x.T + 273.15))
    r_1, r_2, r_3 = k_1 * x.c_A, k_2 * x.c_B, k_3 * x.c_A**2
    reaction_heat = -(r_1 * p.dH_AB + r_2 * p.dH_BC + r_3 * p.dH_AD)
    return {
        "c_A": F * (p.c_A0 - x.c_A) - r_1 - r_3,
        "c_B": -F * x.c_B + r_1 - r_2,
        "T": F * (p.T_0 - x.T) + (reaction_heat + q_H) / (p.rho * p.C_p),
    }


class VanDeVusse(Model):
    """A jacketed CSTR that makes cyclopentenol: A → B → C, and 2 A → D."""

    time_unit = "h"
    # The steady state of the main operating point.
    states: Mapping[str, Variable] = {
        "c_A": Variable(1.2348265, "mol/L"),
        "c_B": Variable(0.9000066, "mol/L"),
        "T": Variable(134.140355, "degC"),
        "T_K": Variable(128.954286, "degC"),
    }
    inputs: Mapping[str, Variable] = {
        "F": Variable(18.83, "1/h"),  # feed flow over reactor volume
        "Q_K": Variable(-4495.7, "kJ/h"),  # heat into the coolant
    }
    parameters: Mapping[str, Parameter] = {
        "c_A0": Parameter(5.1, "mol/L", at_least=0),
        "T_0": Parameter(130.0, "degC", above=-273.15),
        "k0_12": Parameter(1.287e12, "1/h", at_least=0),  # k_1 and k_2 are one parameter
        "k0_3": Parameter(9.043e9, "L/(mol h)", at_least=0),
        "E_12": Parameter(9758.3, "K", at_least=0),  # activation energy over R
        "E_3": Parameter(8560.0, "K", at_least=0),
        "dH_AB": Parameter(4.2, "kJ/mol"),
        "dH_BC": Parameter(-11.0, "kJ/mol"),
        "dH_AD": Parameter(-41.85, "kJ/mol"),
        "rho": Parameter(0.9342, "kg/L", above=0),
        "C_p": Parameter(3.01, "kJ/(kg K)", above=0),
        "V_R": Parameter(10.0, "L", above=0),  # the paper's "10.01" is 10.0 l
        "k_w": Parameter(4032.0, "kJ/(h m2 K)", at_least=0),
        "A_R": Parameter(0.215, "m2", at_least=0),
        "m_K": Parameter(5.0, "kg", above=0),
        "C_pK": Parameter(2.0, "kJ/(kg K)", above=0),
    }

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        wall_heat = p.k_w * p.A_R * (x.T_K - x.T)
        return {
            **reactor_balances(x, u.F, wall_heat / p.V_R, p),
            "T_K": (u.Q_K - wall_heat) / (p.m_K * p.C_pK),
        }

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"c_B": x.c_B, "T": x.T}

    def linearizing_outputs(self, x: Names, p: Names) -> Formulas:
        return {"F": x.c_B / (p.c_A0 - x.c_A)}  # eq. 28
