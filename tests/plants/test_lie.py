import pytest

from reactorloop.config.errors import InputError
from reactorloop.plants.bundled.registry import find_plant
from reactorloop.plants.equations import Compiled
from reactorloop.plants.lie import output_chain
from reactorloop.plants.model import Model, Variable
from reactorloop.plants.views import Cascaded, Combined


class Chain(Model):
    """y = a², so y′ = 2ab and y″ = 2b² + 2a(c·u − a), per minute."""

    time_unit = "min"
    states = dict.fromkeys("abc", Variable(1.0))
    inputs = dict.fromkeys("uv", Variable(0.0))
    parameters = {}  # noqa: RUF012

    def derivatives(self, x, u, p):
        return {"a": x.b, "b": x.c * u.u - x.a, "c": u.v}

    def outputs(self, x, p):
        return {"y": x.a**2, "c": x.c}


def test_derivatives_and_gain_match_the_closed_form_in_seconds():
    model = Chain()
    chain = output_chain(model, "y", "u")
    values = Compiled([model.equations.x, model.equations.u], [*chain.derivatives, chain.gain])
    assert values([2, 3, 5], [7, 0]) == pytest.approx([4, 12 / 60, 150 / 3600, 20 / 3600])


def test_relative_degrees():
    pmma = find_plant("pmma")()
    loops = [
        (Chain(), "y", "v"),
        (Combined(pmma, "u"), "T", "u"),
        (Combined(pmma, "u"), "T_j", "u"),
        (Cascaded(pmma, "T_j"), "T", "T_j.setpoint"),
        (find_plant("van-de-vusse")(), "c_B", "F"),
        (find_plant("van-de-vusse")(), "c_B", "Q_K"),
    ]
    assert [output_chain(*loop).relative_degree for loop in loops] == [3, 2, 1, 1, 1, 3]


def test_an_input_that_never_reaches_the_output_is_refused():
    with pytest.raises(InputError, match="'u' never reaches 'c'"):
        output_chain(Chain(), "c", "u")
