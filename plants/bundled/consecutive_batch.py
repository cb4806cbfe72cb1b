"""The batch reactor of Sibarani, Samyudia and Lee, eqs. 2 to 7, with its misprints corrected."""

from collections.abc import Mapping

from casadi import exp, fmax

from ...config.errors import InputError
from ..equations import Expression
from ..model import CombinedInput, Formulas, Model, Names, Parameter, Variable

R = 8.314  # J/(mol K)
_FILM = 4550 / 60_000**0.8  # the coil's film coefficient in kW/(m2 K), at 1 L/min


class ConsecutiveBatch(Model):
    """A → B → C in a batch with a steam jacket and a cooling coil. B is the product."""

    batch = True
    states: Mapping[str, Variable] = {
        "c_A": Variable(1.0, "mol/L", at_least=0),
        "c_B": Variable(0.0, "mol/L", at_least=0),
        "c_C": Variable(0.0, "mol/L", at_least=0),
        "T": Variable(25.0, "degC"),
    }
    inputs: Mapping[str, Variable] = {
        "T_s": Variable(70.0, "degC"),  # of the steam
        "F_c": Variable(19.86, "L/min"),  # coolant flow
    }
    # 0 is full cooling, and 1 is full heating.
    combined_inputs: Mapping[str, CombinedInput] = {
        "u": CombinedInput(("T_s", "F_c"), range=(0.0, 1.0))
    }
    parameters: Mapping[str, Parameter] = {
        "c_A0": Parameter(1.0, "mol/L", at_least=0),  # the charge: where c_A starts
        "A_10": Parameter(1.1, "L/(mol s)", at_least=0),
        "A_20": Parameter(172.2, "1/s", at_least=0),
        "E_1": Parameter(2.09e4, "J/mol", at_least=0),
        "E_2": Parameter(4.18e4, "J/mol", at_least=0),
        "dH_1": Parameter(-4.18e4, "J/mol"),
        "dH_2": Parameter(-8.36e4, "J/mol"),
        "rho_C_p": Parameter(1000.0, "kJ/(m3 K)", above=0),
        "U_j": Parameter(1.16, "kW/(m2 K)", above=0),
        "A_j": Parameter(30.0, "m2/m3", above=0),  # areas are per volume of the batch
        "A_c": Parameter(17.0, "m2/m3", at_least=0),
        "U_wall": Parameter(10.8, "kW/(m2 K)", above=0),  # of the coil, at an endless flow
        "T_c": Parameter(25.0, "degC", above=-273.15),
        # Where u = 0 and u = 1 put the real inputs.
        "T_s_min": Parameter(70.0, "degC", above=-273.15),
        "T_s_max": Parameter(150.0, "degC", above=-273.15),
        "F_c_min": Parameter(2.88, "L/min", at_least=0),
        "F_c_max": Parameter(19.86, "L/min", above=0),
    }

    def __init__(self, parameters: Mapping[str, object] | None = None) -> None:
        super().__init__(parameters)
        self.states = {**self.states, "c_A": Variable(self.values["c_A0"], "mol/L", at_least=0)}
        for low, high in (("T_s_min", "T_s_max"), ("F_c_min", "F_c_max")):
            if self.values[low] >= self.values[high]:
                problem = f"{self.values[low]:g} is not below {high}, {self.values[high]:g}"
                raise InputError(problem, "Swap or correct the two.", (low,))

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        r_1 = p.A_10 * exp(-p.E_1 / (R * (x.T + 273.15))) * x.c_A**2
        r_2 = p.A_20 * exp(-p.E_2 / (R * (x.T + 273.15))) * x.c_B
        cooling, heating = _extreme_heats(x, p)
        heat = -p.dH_1 * r_1 - p.dH_2 * r_2 + cooling + (heating - cooling) * u.u  # eq. 6
        return {"c_A": -r_1, "c_B": r_1 - r_2, "c_C": r_2, "T": heat / p.rho_C_p}

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"T": x.T}

    def derived(self, x: Names, p: Names) -> Formulas:
        return {"yield": x.c_B / fmax(x.c_A + x.c_B + x.c_C, 1e-12)}

    def combine(self, x: Names, u: Names, p: Names) -> Formulas:
        # The u that gives the same heat, so eq. 6 also holds where T_s and F_c are set apart.
        cooling, heating = _extreme_heats(x, p)
        return {"u": (_heat(x, u.T_s, u.F_c, p) - cooling) / (heating - cooling)}

    def split(self, x: Names, u: Names, p: Names) -> Formulas:
        U_c = _coil(p.F_c_max, p) + (_coil(p.F_c_min, p) - _coil(p.F_c_max, p)) * u.u  # eq. 5
        film = U_c * p.U_wall / (p.U_wall - U_c)
        return {
            "T_s": p.T_s_min + (p.T_s_max - p.T_s_min) * u.u,
            "F_c": (fmax(film, 0.0) / _FILM) ** 1.25,
        }


def _coil(F_c: Expression, p: Names) -> Expression:
    """Return U_c. The floor keeps its slope finite when the coolant stands still."""
    film = _FILM * fmax(F_c, 1e-12) ** 0.8
    return film * p.U_wall / (film + p.U_wall)


def _heat(x: Names, T_s: Expression, F_c: Expression, p: Names) -> Expression:
    """Return what the jacket and the coil add, in kW/m3."""
    return p.U_j * p.A_j * (T_s - x.T) - _coil(F_c, p) * p.A_c * (x.T - p.T_c)


def _extreme_heats(x: Names, p: Names) -> tuple[Expression, Expression]:
    return _heat(x, p.T_s_min, p.F_c_max, p), _heat(x, p.T_s_max, p.F_c_min, p)
