"""The PMMA batch reactor of Sampath et al. (2002), eqs. 25 to 31, with its misprints corrected.

The moments of the chain length and the actuators are not in the paper.
See docs/methods/io-linearizing.md.
"""

from collections.abc import Mapping

from casadi import exp, fmax, sqrt

from ..equations import Expression
from ..model import CombinedInput, Formulas, Model, Names, Parameter, Variable

_R = 8.345  # kJ/(kmol K): the value with which the activation energies were fitted
_WATER = 4200 / 60_000  # kW per K, for a flow of 1 L/min
_TRACE = 1e-30  # keeps roots and ratios finite where a quantity has run out, or not yet formed


def _expansion(p: Names) -> Expression:
    """Return ε, the relative change of volume at full conversion."""
    return p.C_m0 * p.M_m / p.rho_m * (p.rho_m / p.rho_p - 1)


def _conversion(x: Names, p: Names) -> Expression:
    return (p.C_m0 - x.C_m) / (p.C_m0 + _expansion(p) * x.C_m)


def _kinetics(x: Names, p: Names) -> Names:
    """Return the rate constants under the gel and glass effects, and the live chains ξ₀."""
    kelvin = x.T + 273.15

    def arrhenius(factor: Expression, energy: Expression) -> Expression:
        return factor * exp(-energy / (_R * kelvin))

    k_t0, k_p0 = arrhenius(p.Z_t0, p.E_t0), arrhenius(p.Z_p0, p.E_p0)
    k_i, k_fm = arrhenius(p.Z_i, p.E_i), arrhenius(p.Z_fm, p.E_fm)
    k_theta_t = p.C_i0 * arrhenius(p.Z_theta_t, p.E_theta_t)
    k_theta_p = arrhenius(p.Z_theta_p, p.E_theta_p)

    conversion, mass = _conversion(x, p), p.C_m0 * p.M_m
    polymer, liquid = mass * conversion / p.rho_p, mass * (1 - conversion) / p.rho_m + p.phi_s0
    free = liquid / (liquid + polymer)
    # The correlation has a pole some 150 K either side of the glass point; the floor avoids it.
    D = exp(2.3 * free / fmax(0.168 - 8.21e-6 * (kelvin - 387.2) ** 2 + 0.03 * free, 0.02))

    initiation = 2 * p.f * k_i * fmax(x.C_i, _TRACE)
    b = initiation / (2 * D * k_theta_t)
    xi_0 = b + sqrt(b**2 + initiation / k_t0)
    k_t = 1 / (1 / k_t0 + xi_0 / (D * k_theta_t))
    k_p = 1 / (1 / k_p0 + xi_0 / (D * k_theta_p))
    k_pn = 112.0242 + 444.0225 * (1 - exp(-1.3 * x.C_m))  # eq. 30
    k_p = p.k_p_factor * (k_p + p.fitted_k_p * (k_pn - k_p))
    return Names(k_i=k_i, k_fm=k_fm, k_t=k_t, k_p=k_p, xi_0=xi_0)


class Pmma(Model):
    """A jacketed batch reactor that polymerizes methyl methacrylate, with the gel effect."""

    batch = True
    states: Mapping[str, Variable] = {
        "C_m": Variable(6.01, "kmol/m3", at_least=0),  # monomer
        "C_i": Variable(0.13, "kmol/m3", at_least=0),  # initiator
        "T": Variable(60.0, "degC"),
        "T_j": Variable(60.0, "degC"),
        # Moments of the dead chains' length, per volume of the charge.
        "m_0": Variable(0.0, "kmol/m3", at_least=0),
        "m_1": Variable(0.0, "kmol/m3", at_least=0),
        "m_2": Variable(0.0, "kmol/m3", at_least=0),
    }
    inputs: Mapping[str, Variable] = {
        "heater": Variable(0.0, "kW"),
        "coolant": Variable(0.0, "L/min"),
    }
    combined_inputs: Mapping[str, CombinedInput] = {
        "u": CombinedInput(("heater", "coolant"), "kW"),  # net heat into the jacket
    }
    parameters: Mapping[str, Parameter] = {
        # Each rate constant is Z exp(−E/RT).
        "Z_t0": Parameter(9.8e7, "m3/(kmol s)", above=0),  # termination
        "E_t0": Parameter(2944.2, "kJ/kmol", at_least=0),
        "Z_p0": Parameter(4.9167e5, "m3/(kmol s)", above=0),  # propagation
        "E_p0": Parameter(18283.0, "kJ/kmol", at_least=0),
        "Z_i": Parameter(1.0533e15, "1/s", above=0),  # decay of the initiator
        "E_i": Parameter(128770.0, "kJ/kmol", at_least=0),
        "Z_fm": Parameter(4.661e9, "m3/(kmol s)", at_least=0),  # transfer to monomer
        "E_fm": Parameter(74479.0, "kJ/kmol", at_least=0),
        "Z_theta_t": Parameter(1.454e20, "m3/(kmol s)", above=0),  # gel effect
        "E_theta_t": Parameter(145840.0, "kJ/kmol", at_least=0),
        "Z_theta_p": Parameter(3.0233e13, "1/s", above=0),  # glass effect
        "E_theta_p": Parameter(117000.0, "kJ/kmol", at_least=0),
        "f": Parameter(0.58, above=0),  # efficiency of the initiator
        "k_p_factor": Parameter(1.0, at_least=0),  # multiplies k_p, glass effect included
        "fitted_k_p": Parameter(0.0, at_least=0),  # 1 replaces k_p by the fit of eq. 30
        # The charge. A rig that changes it gives the same values as the starting state.
        "C_m0": Parameter(6.01, "kmol/m3", above=0),
        "C_i0": Parameter(0.13, "kmol/m3", above=0),
        "phi_s0": Parameter(0.3, at_least=0),  # volume fraction of solvent
        "V_0": Parameter(1.34e-3, "m3", above=0),
        "mass": Parameter(1.257, "kg", above=0),
        "c_p": Parameter(2.2, "kJ/(kg K)", above=0),
        "dH": Parameter(57800.0, "kJ/kmol"),  # heat released
        "M_m": Parameter(100.12, "kg/kmol", above=0),
        "rho_m": Parameter(915.1, "kg/m3", above=0),
        "rho_p": Parameter(1200.0, "kg/m3", above=0),
        # Heat transfer. The first two hold at zero conversion.
        "alpha_1": Parameter(3.8e-3, "1/s", at_least=0),  # jacket to batch
        "alpha_2": Parameter(8e-4, "1/s", at_least=0),  # batch to jacket
        "fouling": Parameter(1.0, at_least=0),  # 0 keeps those two constant
        "alpha_3": Parameter(3.7e-4, "1/s", at_least=0),  # room to jacket
        "alpha_4": Parameter(0.0664, "K/kJ", above=0),  # 1 / the jacket's heat capacity
        "T_room": Parameter(20.05, "degC", above=-273.15),
        "T_water": Parameter(6.55, "degC", above=-273.15),
    }

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        k, epsilon, conversion = _kinetics(x, p), _expansion(p), _conversion(x, p)
        volume = 1 + epsilon * conversion
        R_m = -x.C_m * k.xi_0 * (k.k_p + k.k_fm)
        heating = p.dH * p.V_0 * volume * k.k_p * k.xi_0 * x.C_m / (p.mass * p.c_p)
        fouled = volume * (0.2 + 0.8 * exp(-7 * conversion**3))  # eqs. 26 and 28
        driving = (1 + p.fouling * (fouled - 1)) * (x.T_j - x.T)
        stopping = k.k_fm * x.C_m + k.k_t * k.xi_0
        length = k.k_p * x.C_m / stopping
        return {
            "C_m": (1 + epsilon * x.C_m / p.C_m0) * R_m,
            "C_i": (-k.k_i + epsilon * R_m / p.C_m0) * x.C_i,
            "T": heating + p.alpha_1 * driving,
            "T_j": -p.alpha_2 * driving + p.alpha_3 * (p.T_room - x.T_j) + p.alpha_4 * u.u,
            "m_0": volume * k.xi_0 * stopping,
            "m_1": -volume * R_m,
            "m_2": volume * k.xi_0 * stopping * (1 + length) * (1 + 2 * length),
        }

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"T": x.T, "T_j": x.T_j}

    def derived(self, x: Names, p: Names) -> Formulas:
        return {
            "conversion": _conversion(x, p),
            "M_n": p.M_m * x.m_1 / fmax(x.m_0, _TRACE),
            "M_w": p.M_m * x.m_2 / fmax(x.m_1, _TRACE),
        }

    def combine(self, x: Names, u: Names, p: Names) -> Formulas:
        return {"u": u.heater - _WATER * u.coolant * (x.T_j - p.T_water)}

    def split(self, x: Names, u: Names, p: Names) -> Formulas:
        # No flow cools a jacket that is as cold as the water: the valve then opens fully.
        cooling = _WATER * fmax(x.T_j - p.T_water, 1e-3)
        return {"heater": fmax(u.u, 0), "coolant": fmax(-u.u, 0) / cooling}
