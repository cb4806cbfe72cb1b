"""The Van de Vusse reactor as Amann and Allgöwer control it, eqs. 28 to 31."""

from collections.abc import Mapping

from ..model import Formulas, Model, Names, Parameter, Variable
from .van_de_vusse import VanDeVusse, reactor_balances

_JACKET = {"T_K", "V_R", "k_w", "A_R", "m_K", "C_pK"}


class VanDeVusseDirect(Model):
    """The cyclopentenol CSTR without its jacket: heat goes straight into the contents."""

    time_unit = "h"
    states: Mapping[str, Variable] = {
        name: state for name, state in VanDeVusse.states.items() if name not in _JACKET
    }
    inputs: Mapping[str, Variable] = {
        "F": VanDeVusse.inputs["F"],
        "q_H": Variable(-449.57, "kJ/(L h)"),
    }
    parameters: Mapping[str, Parameter] = {
        name: parameter for name, parameter in VanDeVusse.parameters.items() if name not in _JACKET
    }

    def derivatives(self, x: Names, u: Names, p: Names) -> Formulas:
        return reactor_balances(x, u.F, u.q_H, p)

    def outputs(self, x: Names, p: Names) -> Formulas:
        return {"c_B": x.c_B, "T": x.T}
